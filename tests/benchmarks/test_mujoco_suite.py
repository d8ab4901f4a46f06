"""`clipenvs compare --suite mujoco`: its rules on made-up curves, and one small real study."""

import csv

import gymnasium as gym
import numpy as np
import pytest

from clipbench._cli import main
from clipbench._mujoco import plan, study, tables
from clipbench._mujoco.scoring import Curve
from clipbench._runner import Outcome, worker

pytest.importorskip("mujoco")


def ended(steps, score, seconds=1.0):
    curve = {"steps": [steps], "return": [score], "wall_seconds": [seconds]}
    return {"curve": curve | {"probes": [0], "cpu_seconds": [seconds]}, "peak_megabytes": 1}


def test_a_score_is_the_stock_envs_mean_return_and_a_run_stops_at_its_goal():
    settings = {"env": "InvertedPendulum-v5", "episodes": 3, "spacing": 10, "budget": 99}
    env, steps = gym.make(settings["env"]), 0
    for episode in range(3):
        env.reset(seed=10**6 + episode)
        while not env.step(np.zeros(1))[2]:
            steps += 1
    for goal, goes_on in ((steps / 3, False), (steps / 3 + 1, True)):
        curve = Curve(settings | {"goal": goal})
        assert curve.record(12, 0, lambda: lambda obs: np.zeros((len(obs), 1))) == goes_on
        assert (curve.is_due(19), curve.is_due(20)) == (False, True)


def test_both_arms_have_equal_budgets_and_a_miss_counts_as_the_latest_run():
    clipped, unclipped, ppo = plan.plan([], "Hopper-v5", 3, quick=False)
    clipped.results = {
        1000: ended(300_001, 3100),
        1001: ended(50_000, 3000),
        1002: ended(99_000, 3001),
    }
    assert {run.settings["budget"] for run in clipped.runs() + unclipped.runs()} == {294_912}
    assert tables.learning([clipped])[0][2] == "2 of 3"
    assert clipped.timed_run(threads=2).seed == 1002
    clipped.timed, ppo.timed = ended(99_000, 3001, 10), ended(600_000, 2000, 45)
    assert tables.race([clipped, ppo]) == [["Hopper", "10.0", "over 45.0", "over 4.5"]]


def test_a_timed_run_repeats_the_median_one(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")

    def in_this_process(runs, out, **_):
        return Outcome([worker.execute(run).result for run in runs], [])

    small = plan.Problem("InvertedPendulum-v5", 1000, 1024, 512, 1, 2048, 1)
    monkeypatch.setattr(plan, "PROBLEMS", [small])
    monkeypatch.setattr(plan, "EPISODES", 2)
    monkeypatch.setattr(study, "run_all", in_this_process)
    assert main(["compare", "--suite", "mujoco", "--out", str(tmp_path)]) == 0
    with (tmp_path / "mujoco.csv").open() as file:
        last = {(row["learner"], row["is_timed"]): row for row in csv.DictReader(file)}
    for learner in ("SHAC", "PPO"):
        first, again = last[learner, "False"], last[learner, "True"]
        assert [first[k] for k in ("steps", "return")] == [again[k] for k in ("steps", "return")]
        assert (float(first["probes"]) > 0) == (learner == "SHAC")
    assert "SHAC, unclipped" in (tmp_path / "report.html").read_text()
