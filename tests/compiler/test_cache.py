"""The disk cache of compiled code, as a series of new processes meets it."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import gymnasium as gym
import pytest

import clipagents
import clipenvs
from clipenvs import _sources
from clipenvs._compiler.graph import Program, variables
from clipenvs._compiler.kernels.batches import BatchFunction
from clipenvs._compiler.loops import Routine, compiled
from clipenvs._compiler.native import background, cache

PROJECT = {
    "project/__init__.py": "",
    "project/factor.py": """
from clipenvs._compiler.loops import compiled

@compiled
def factor():
    return 2
""",
    "project/entry.py": """
from clipenvs._compiler.loops import compiled
from .factor import factor

@compiled
def scaled(x):
    return factor() * x
""",
    "main.py": """
import json, clipenvs, gymnasium
from clipenvs._compiler.loops import Routine
from clipenvs._compiler.native import cache
from project.entry import scaled

SPEED = 3
clipenvs.register("Drift-v0", clipenvs.System(
    state={"x": (0, 99)}, action={"u": (-1, 1)}, start=([0], [0]), dt=1,
    dynamics=lambda x, u: [SPEED],
))
written, write = [], cache.write
cache.write = lambda *entry: written.append(write(*entry))
print("ready", flush=True)
input()
envs = gymnasium.make_vec("Drift-v0", 1)
envs.reset()
found = {"scaled": Routine("", scaled, like=[0])(10), "moved": envs.step([[0]])[0].item()}
print(json.dumps(found | {"compiled": bool(written)}))
""",
}
FRESH, REUSED = ({"scaled": 20, "moved": 3, "compiled": each} for each in (True, False))


def run_together(folder, count, meanwhile=lambda: None):
    """What each of `count` processes found. They wait for each other before they compile."""
    environment = os.environ | {"CLIPENVS_CACHE_DIR": str(folder / "cache")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        runs = []
        for _ in range(count):
            run = subprocess.Popen(
                [sys.executable, "-B", folder / "main.py"], env=environment, **pipes
            )
            runs.append(stack.enter_context(run))
            stack.callback(run.kill)
        assert [run.stdout.readline() for run in runs] == ["ready\n"] * count
        meanwhile()
        for run in runs:
            print(file=run.stdin, flush=True)
        assert [run.wait(timeout=300) for run in runs] == [0] * count
        return [json.load(run.stdout) for run in runs]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    (folder / "project").mkdir()
    for name, source in PROJECT.items():
        (folder / name).write_text(source)
    found = {"first": run_together(folder, 4), "next": run_together(folder, 1)}
    files = sorted((folder / "cache").iterdir())
    assert len(files) >= 3
    for file, damage in zip(files, [b"", files[1].read_bytes()[:-9], files[0].read_bytes()] * 9):  # noqa: B905
        file.write_bytes(damage)
    found |= {"damaged": run_together(folder, 1), "mended": run_together(folder, 1)}

    def edit():
        for name, old, new in [("project/factor.py", "2", "5"), ("main.py", "= 3", "= 7")]:
            (folder / name).write_text(PROJECT[name].replace(old, new))

    return found | {"outlived": run_together(folder, 1, edit), "edited": run_together(folder, 1)}


def test_four_processes_that_start_on_an_empty_cache_all_succeed(runs):
    assert all(run in (FRESH, REUSED) for run in runs["first"])
    assert FRESH in runs["first"]


def test_the_next_run_uses_what_they_cached(runs):
    assert runs["next"] == [REUSED]


def test_a_file_that_is_empty_cut_short_or_anothers_is_rebuilt(runs):
    assert (runs["damaged"], runs["mended"]) == ([FRESH], [REUSED])


def test_a_process_that_outlives_an_edit_runs_what_it_imported(runs):
    assert runs["outlived"][0]["scaled"] == 20


def test_there_is_no_key_once_a_file_has_changed_even_if_it_is_changed_back(tmp_path):
    (file := tmp_path / "rule.py").write_text("rate = 1")
    _sources.watch(str(tmp_path))
    assert cache.key_of([str(tmp_path)]) not in (None, cache.key_of([]))
    (tmp_path / "draft").write_text("rate = 1")
    (tmp_path / "draft").replace(file)
    assert cache.key_of([str(tmp_path)]) is None


def test_each_python_has_keys_of_its_own(monkeypatch):
    key = cache.key_of([])
    monkeypatch.setattr(sys, "version", "3.99.0")
    assert cache.key_of([]) != key


def test_what_a_function_encloses_is_part_of_its_key():
    def times(factor):
        @compiled
        def scaled(x):
            return factor * x

        return Routine("", scaled, like=[0])

    assert (times(2)(10), times(3)(10)) == (20, 30)


def test_both_packages_are_watched_from_their_import():
    script = "import clipagents, clipenvs; print(*clipenvs._sources._at_import, sep='\\n')"
    watched = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert [Path(each).resolve() for each in watched] == [
        Path(each.__path__[0]).resolve() for each in (clipenvs, clipagents)
    ]


def test_a_changed_function_in_another_file_is_picked_up(runs):
    assert runs["edited"][0]["scaled"] == 50


def test_a_changed_constant_in_a_users_system_is_picked_up(runs):
    assert runs["edited"][0]["moved"] == 7


def test_code_goes_to_the_cache_folder_and_not_into_the_installed_packages(monkeypatch, tmp_path):
    def installed():
        files = (each for p in (clipenvs, clipagents) for each in Path(p.__path__[0]).rglob("*.*"))
        return {each for each in files if ".pyc" not in each.name}

    monkeypatch.setenv("CLIPENVS_CACHE_DIR", str(tmp_path))
    before = installed()
    clipagents.BPTT(gym.make("StraightLine-v0", wall=9.875), seed=0).learn(1)
    assert installed() == before
    assert list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="each platform has a folder of its own")
def test_the_default_folder_is_the_users_cache(monkeypatch, tmp_path):
    monkeypatch.delenv("CLIPENVS_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.folder() == tmp_path / "clipenvs"


def test_it_drops_what_was_used_longest_ago_and_no_other_file(monkeypatch, tmp_path):
    monkeypatch.setenv("CLIPENVS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "LARGEST_CACHE", 3500)
    (tmp_path / "notes.txt").write_bytes(bytes(10_000))
    for age, key in enumerate("abc"):
        cache.write(key, bytes(1000))
        os.utime(next(tmp_path.glob(f"{key}.*")), (age, age))
    cache.read("a")
    cache.write("d", bytes(1000))
    assert sorted(each.stem for each in tmp_path.iterdir()) == ["a", "c", "d", "notes"]


def test_a_systems_key_is_plain_data_with_no_address_in_it():
    for env_id in ("BouncingBall-v0", "Lifeguard-v0", "GoddardRocket-v0"):
        assert "<" not in repr(gym.make(env_id).unwrapped._model.graph)


def test_a_long_compilation_says_so_and_a_cached_one_does_not(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("CLIPENVS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(background, "_PATIENCE", 0.0)

    def slow_program():
        time.sleep(0.3)
        return Program(x := variables(1), [2 * x[0]])

    for _ in range(2):
        BatchFunction(slow_program, [1], 1, "the test's code", str(tmp_path))
    assert capsys.readouterr().err.count("compiling the test's code") == 1
