import csv
import dataclasses
import json
import math
import os
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import clipenvs
from clipbench._cli import main
from clipbench._speed import (
    balancing,
    bptt,
    constrained,
    fresh_process,
    jacobians,
    launch,
    peer_cartpole,
    race,
    rows,
    solving,
    tables,
)
from clipbench._speed.agreement import check_equal
from clipbench._speed.balancing import Balancing
from clipbench._speed.mechanisms import mechanism
from clipbench._speed.race import Contender, Effort
from clipbench._speed.results import Result, Timing

BRIEF = Effort(rounds=2, seconds_per_turn=0.0, seeds=1, is_quick=True)
JAX_WAY = {"checkpoint": True, "is_batch_first": True, "is_split": True}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())  # the command sets JAX's variables


class Falling(Balancing):
    """Some of these poles fall, some carts leave the track, and some last."""

    @property
    def starts(self):
        return np.array([[0, 0, 0.2, 2], [2.3, 2, 0, 0], [-2.3, -2, 0, 0], [0, 0, 0.01, 0]], float)


def test_a_ratio_is_of_medians_and_the_best_peer_is_the_fastest_that_finished():
    ours, one_thread = Timing("ours", [2, 100, 1]), Timing("one thread", [3])
    slow, fast = Timing("slow", [30, 10, 50], True), Timing("fast", [8, math.inf, 7], True)
    never = Timing("never", [1, math.inf, math.inf], True)
    result = Result("", "ms", [ours, one_thread, slow, fast, never])
    assert [result.ratio(each) for each in result.timings] == [1, 1.5, 15, 4, None]
    assert result.best_peer is fast
    assert Result("", "ms", [never, fast]).ratio(fast) is None


def test_contenders_take_turns_and_a_peer_is_judged_by_its_fastest_way(monkeypatch):
    now, order = [0.0], []
    monkeypatch.setattr(race.time, "perf_counter", lambda: now[0])

    def contender(name, seconds, needs=None):
        def work():
            order.append(seconds)
            now[0] += seconds
            return 10**9

        def prepare():
            now[0] += 100 * seconds
            return work

        return Contender(name, prepare, needs, note=f"takes {seconds}")

    entered = [contender("ours", 1), *(contender("peer", each, "math") for each in (7, 4, 50))]
    ours, peer = race.race("", entered, BRIEF).timings
    assert order == [1, 7, 4, 50] + [1, 7, 4] * 2  # a warm-up, and two rounds
    assert ours == Timing("ours", [1, 1], False, 100, note="takes 1")
    assert peer == Timing("peer", [4, 4], True, 400, note="best of 3 ways: takes 4")


def test_a_seed_that_never_reaches_the_goal_is_reported_as_such(tmp_path):
    curves = [
        {"wall_seconds": [1, 2, 3], "score": [100, 291, 295]},
        {"wall_seconds": [1, 2, 3], "score": [100, 289.5, 280]},
    ]
    timing = solving.timing_to(290, "clipenvs", curves, first_call=1.0)
    assert timing.samples == [2000, math.inf]
    assert timing.note == "1 of 2 seeds got there; the rest peaked at 289.5"
    tables.write_data(tmp_path / "a.json", {}, {"solve": [Result("", "ms", [timing])]})
    [record] = json.loads((tmp_path / "a.json").read_text())["timings"]
    assert (record["samples"], record["median"], record["ratio"]) == ([2000, None], None, None)


@pytest.mark.parametrize("suffix", [".json", ".csv"])
def test_the_timings_of_a_format_1_file_are_still_written_the_same(tmp_path, suffix):
    kept = Path(__file__).parents[1] / "data/bench-format-1/speed-quick-1.json"
    document = json.loads(kept.read_text())
    records = document["timings"]
    timings = [
        Timing(
            each["name"],
            each["samples"],
            each["is_peer"],
            each["first_call_seconds"],
            note=each["note"],
        )
        for each in records
    ]
    result = Result(records[0]["work"], records[0]["unit"], timings)
    tables.write_data(tmp_path / "new.json", document["machine"], {"single": [result]})
    assert (tmp_path / f"new{suffix}").read_text() == kept.with_suffix(suffix).read_text()


def test_learning_is_timed_to_each_goal_even_without_its_peer(monkeypatch):
    monkeypatch.setattr(solving, "GOALS", (200, 100))
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    higher, lower = solving.measure(BRIEF)
    assert higher.skipped == {"SB3 PPO": "stable_baselines3 is not installed"}
    assert [each.timings[0].note for each in (higher, lower)] == ["1 of 1 seeds got there"] * 2


def test_peers_that_are_not_installed_are_skipped_by_name(monkeypatch, capsys, tmp_path):
    for module in ("gymnax", "envpool"):
        monkeypatch.setitem(sys.modules, module, None)
    assert main(["bench", "--quick", "--only", "vector-64", "--out", "out"]) == 0
    printed = capsys.readouterr().out
    assert "Skipped EnvPool: envpool is not installed" in printed
    assert "the best peer, Gymnasium" in printed

    document = json.loads((tmp_path / "out/speed-quick-1.json").read_text())
    assert document["format"] == 1
    assert document["machine"]["versions"]["numpy"] == np.__version__
    with (tmp_path / "out/speed-quick-1.csv").open() as file:
        ours, peer, *skipped = csv.DictReader(file)
    assert float(peer["ratio"]) == float(peer["median"]) / float(ours["median"])
    assert [each["name"] for each in skipped] == [
        "gymnax inside scan",
        "gymnax from Python",
        "EnvPool",
    ]


def test_a_failed_row_loses_neither_the_other_rows_nor_an_earlier_run(
    monkeypatch, capsys, tmp_path
):
    def broken(effort):
        raise ImportError("no such symbol")

    monkeypatch.setitem(rows.ROWS, "bptt-5", broken)
    (tmp_path / "speed-quick-1.csv").write_text("earlier")
    assert main(["bench", "--quick", "--only", "bptt-5", "--only", "single", "--out", "."]) == 1
    assert capsys.readouterr().err == "clipenvs: bptt-5 failed: no such symbol\n"
    assert (tmp_path / "speed-quick-1.csv").read_text() == "earlier"
    assert "CartPole-v1" in (tmp_path / "speed-quick-2.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--only jacobian", 1, "did you mean 'jacobians'"),
        ("--only", 2, "--only"),
        ("--fast", 2, "--fast"),
        ("--out a-file", 1, "folder a-file"),
    ],
)
def test_a_bad_flag_gets_one_line(flags, status, cause, capsys, tmp_path):
    (tmp_path / "a-file").touch()
    assert main(["bench", *flags.split()]) == status
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_help_names_every_row(capsys):
    assert main(["bench", "--help"]) == 0
    printed = capsys.readouterr().out
    assert [name for name in rows.ROWS if name not in printed] == []


@pytest.mark.parametrize("theirs", [[1.0, 2.000001], [1.0, math.nan], [0.0, 0.0], [[1.0, 2.0]]])
def test_a_result_that_is_not_ours_is_refused(theirs):
    check_equal("it", [1.0, 2.0 + 1e-12], [1.0, 2.0])
    with pytest.raises(RuntimeError, match="ours"):
        check_equal("it", theirs, [1.0, 2.0])


@pytest.mark.parametrize(("library", "way"), [("torch", {"threads": 1}), ("jax", JAX_WAY)])
def test_a_peer_finds_our_gradient_through_clipped_last_steps_too(library, way):
    pytest.importorskip(library)
    job = Falling(batch=4, horizon=20)
    ended = job.agent().evaluate(starts=job.starts)["terminated"]
    assert ended.tolist() == [True, True, True, False]
    assert bptt.checked_peer(library, job, **way)() == 80


def test_a_peer_with_a_wrong_gradient_is_not_timed(monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setattr(peer_cartpole, "GAMMA", 0.9701)
    with pytest.raises(RuntimeError, match="the gradient in torch differs from ours"):
        bptt.checked_peer("torch", Balancing(batch=2, horizon=20), threads=1)


def test_the_timed_policy_must_balance_and_have_a_gradient():
    assert Balancing(batch=1000).our_work()() == 300_000
    with pytest.raises(RuntimeError, match="fell before its 300 steps"):
        Falling(batch=4).our_work()
    with pytest.raises(RuntimeError, match="gradient is zero"):
        Balancing(batch=1000, system=balancing.cartpole()).our_work()


def test_jax_finds_our_jacobians():
    pytest.importorskip("jax")
    [result] = jacobians.measure(128, BRIEF)
    assert result.best_peer.name == "JAX"


def test_the_check_of_jacobians_needs_a_last_step_and_sees_an_unclipped_one():
    env = gym.make("clipenvs:DurationCartPole-v0").unwrapped
    ending, ordinary = (env.model_jacobians([0, 0, theta, 4], [0]) for theta in (0.99, 0))
    with pytest.raises(RuntimeError, match="fraction_x in jax differs"):
        jacobians.check_jacobians(dataclasses.replace(ending, fraction_x=np.zeros(4)), ending)
    with pytest.raises(RuntimeError, match="none of the points is a last step"):
        jacobians.check_jacobians(ordinary, ordinary)


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is known on Linux only")
def test_a_fresh_process_reports_its_own_peak_memory_and_its_error():
    small, large = (fresh_process.run(f"print(len(b'x' * {size}))") for size in (1, 50_000_000))
    assert large.printed == "50000000"
    assert 40 < large.peak_megabytes - small.peak_megabytes < 60
    with pytest.raises(RuntimeError, match="own process: ZeroDivisionError"):
        fresh_process.run("1 / 0")


def test_a_launch_is_timed_with_the_cache_empty_and_full(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    [result] = launch.measure(BRIEF)
    assert [each.name for each in result.timings] == ["clipenvs, cached", "clipenvs, empty cache"]
    assert all(math.isfinite(each.median) for each in result.timings)


@pytest.mark.parametrize("name", ["chain-12", "arm-4"])
def test_a_larger_systems_gradient_is_jaxs(name):
    pytest.importorskip("jax")
    job = dataclasses.replace(mechanism(name), horizon=10, batch=3)
    work = bptt.checked_peer("jax", job, checkpoint=False, is_batch_first=True, is_split=False)
    assert work() == 30


def test_ppo_is_not_charged_for_importing_tensorboard():
    pytest.importorskip("stable_baselines3")
    settings = solving.learners(BRIEF)[0][solving.PPO].settings
    program = launch._PROGRAMS[solving.PPO].format(settings=settings, seed=0, steps=1)
    assert (
        fresh_process.run(f"{program}\nprint('tensorboard' in sys.modules)").printed == "1\nFalse"
    )


def test_a_constrained_problem_counts_as_solved_only_near_its_optimum(monkeypatch):
    assert math.isfinite(constrained.by_bptt("VanDerPol-v0", seed=0)[0])
    monkeypatch.setattr(constrained, "_MOST_ITERATIONS", 1)
    assert constrained.by_bptt("VanDerPol-v0", seed=0)[0] == math.inf


@pytest.mark.parametrize("problem", ["VanDerPol-v0", "RobotArm-v0"])
def test_ipopt_finds_our_optimum_and_says_when_it_ends_elsewhere(problem, monkeypatch):
    pytest.importorskip("casadi")
    assert math.isfinite(constrained.by_ipopt(problem, expands=False)[0])
    monkeypatch.setattr(constrained, "_WITHIN", 0.0)
    seconds, note = constrained.by_ipopt(problem, expands=False)
    assert seconds == math.inf
    cost = float(note.removeprefix("a local optimum of ").split()[0])
    assert cost == pytest.approx(clipenvs.optima()[problem], rel=1e-3)
