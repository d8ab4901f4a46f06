import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import study_runs

from clipbench._runner import Run, cluster, run_all

TESTS = Path(__file__).parents[1]
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join([str(TESTS), *sys.path])}


def squares(count=3, **settings):
    return [Run("study_runs:square", {"scale": 2} | settings, seed) for seed in range(count)]


def flights(folder):
    return [Run("study_runs:gated_flight", {"folder": str(folder)}, seed) for seed in range(4)]


def stored(out):
    return sorted((out / "runs").glob("*.json"))


def beginnings(folder, seed):
    """The parent and the process of each attempt at a gated flight."""
    log = folder / f"began-{seed}"
    lines = log.read_text().splitlines() if log.exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def has_ended(pid):
    psutil = pytest.importorskip("psutil")
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start(stack, *arguments):
    process = subprocess.Popen([sys.executable, *arguments], env=ENVIRONMENT)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "gate").touch()
    results = run_all(flights(folder), folder, jobs=1).results
    assert len({result["score"] for result in results}) == 4
    return results


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["killed", "ctrl-c"])
def test_a_study_stopped_midway_resumes_with_the_same_scores(tmp_path, unbroken, stop):
    program = (
        "import signal, sys; from clipbench._runner import Run, run_all\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"run_all({flights(tmp_path)!r}, sys.argv[1], jobs=1)"
    )
    with ExitStack() as stack:
        study = start(stack, "-c", program, str(tmp_path))
        wait_until(lambda: len(stored(tmp_path)) == 2 and beginnings(tmp_path, 2))
        study.send_signal(stop)
        assert study.wait(60) != 0
    [(_, worker)] = beginnings(tmp_path, 2)
    wait_until(lambda: has_ended(worker))

    (tmp_path / "gate").touch()
    outcome = run_all(flights(tmp_path), tmp_path, jobs=1)
    assert (outcome.results, outcome.reused) == (unbroken, 2)
    assert [len(beginnings(tmp_path, seed)) for seed in range(4)] == [1, 1, 2, 1]


def test_a_cluster_that_loses_a_worker_gives_the_same_scores(tmp_path, unbroken):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(1))
        address = stack.enter_context(
            distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback)
        ).scheduler_address
        command = f"-m dask worker {address} --nthreads 1 --no-nanny --no-dashboard"
        command += " --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        workers = {each.pid: each for each in (start(stack, *command.split()) for _ in range(2))}
        study = threads.submit(run_all, flights(tmp_path), tmp_path, scheduler=address)
        wait_until(lambda: beginnings(tmp_path, 2) or study.done())
        [(holder, child)] = beginnings(tmp_path, 2)
        workers[holder].kill()
        wait_until(lambda: has_ended(child))
        (tmp_path / "gate").touch()
        outcome = study.result(180)
    assert (outcome.results, outcome.failures) == (unbroken, [])
    assert len(beginnings(tmp_path, 2)) == 2
    assert len(stored(tmp_path)) == 4


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(OSError, match=f"no Dask scheduler answers at '{address}'"):
            run_all(squares(), tmp_path, scheduler=address)


def test_without_dask_the_error_gives_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ModuleNotFoundError, match=r"pip install .*\[dask\]"):
        run_all(squares(), tmp_path, scheduler="unused")


def test_a_run_that_raises_or_crashes_is_reported_and_loses_no_other(tmp_path, capsys):
    runs = squares(5, raises=[1], crashes=[3])
    outcome = run_all(runs, tmp_path, jobs=2)
    assert outcome.results == [{"value": 0}, None, {"value": 8}, None, {"value": 32}]
    raised, crashed = outcome.failures
    assert (raised.run, crashed.run) == (runs[1], runs[3])
    assert "process died" in crashed.message
    assert "ArithmeticError: seed 1 is [bold]unlucky" in capsys.readouterr().err
    assert "Traceback" in (tmp_path / "runs" / f"{runs[1].key}.failed").read_text()

    again = run_all(runs[:3], tmp_path, jobs=1)
    assert (again.reused, [each.run for each in again.failures]) == (2, [runs[1]])


def test_a_run_with_other_settings_is_never_reused_or_replaced(tmp_path):
    run_all(squares(), tmp_path, jobs=1)
    other = run_all(squares(scale=3), tmp_path, jobs=1)
    assert (other.reused, other.results[2]) == (0, {"value": 12})
    first = run_all(squares(), tmp_path, jobs=1)
    assert (first.reused, first.results[2]) == (3, {"value": 8})


def test_the_key_follows_every_setting_but_not_its_spelling():
    run = Run("a:b", {"x": [1, 2], "deep": {"rate": 0.5}}, 0)
    assert Run("a:b", {"deep": {"rate": np.float64(0.5)}, "x": (1, 2)}, 0).key == run.key
    others = [
        Run("a:b", {"x": [1, 2], "deep": {"rate": 0.25}}, 0),
        Run("c:b", run.settings, 0),
        Run("a:b", run.settings, 1),
    ]
    assert run.key not in {other.key for other in others}


def test_a_run_is_stored_with_its_settings_seed_and_versions(tmp_path):
    run_all(squares()[2:], tmp_path, jobs=1)
    [path] = (tmp_path / "runs").iterdir()
    record = json.loads(path.read_text())
    assert record.pop("versions")["numpy"] == np.__version__
    assert record == {
        "format": 1,
        "function": "study_runs:square",
        "settings": {"scale": 2},
        "seed": 2,
        "result": {"value": 8},
    }


@pytest.fixture
def format_1(tmp_path):
    """A PPO run from the full study, under the name that it was stored with."""
    [source] = (TESTS / "data" / "run-format-1").iterdir()
    record = json.loads(source.read_text())
    (tmp_path / "runs").mkdir()
    path = Path(shutil.copy(source, tmp_path / "runs"))
    return path, record, Run(record["function"], record["settings"], record["seed"])


def test_a_stored_run_of_format_1_is_reused(tmp_path, format_1):
    _, record, run = format_1
    outcome = run_all([run], tmp_path)
    assert (outcome.reused, outcome.results) == (1, [record["result"]])
    assert outcome.versions["stable-baselines3"] == ["2.9.2"]


def test_reuse_across_library_versions_is_pointed_out(tmp_path, format_1, capsys):
    path, record, run = format_1
    path.write_text(json.dumps(record | {"versions": {"numpy": "0.1"}}))
    assert run_all([run], tmp_path).reused == 1
    assert "Stored runs used numpy 0.1" in capsys.readouterr().err


def test_a_newer_format_is_refused_and_left_alone(tmp_path, format_1):
    path, _, run = format_1
    path.write_text('{"format": 2}')
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        run_all([run], tmp_path)
    assert path.read_text() == '{"format": 2}'


def test_damaged_and_misnamed_files_are_set_aside_and_their_runs_repeated(tmp_path, capsys):
    runs = squares(5)
    run_all(runs[:1], tmp_path, jobs=1)
    whole = stored(tmp_path)[0].read_bytes()
    damage = [whole, whole[:40], b"[]", b"\xff\x00\xfe"]
    for run, content in zip(runs[1:], damage, strict=True):
        (tmp_path / "runs" / f"{run.key}.json").write_bytes(content)
    outcome = run_all(runs, tmp_path, jobs=1)
    assert outcome.results == [study_runs.square(run.settings, run.seed) for run in runs]
    assert capsys.readouterr().err.count("is damaged") == 4
    assert [path.read_bytes() for path in sorted(tmp_path.glob("runs/*.damaged"))] == damage


def test_a_folder_that_cannot_hold_runs_is_refused_before_any_work(tmp_path):
    (tmp_path / "runs").touch()
    with pytest.raises(OSError, match="cannot write in the folder"):
        run_all(flights(tmp_path)[:1], tmp_path, jobs=1)
    assert not beginnings(tmp_path, 0)
