"""`clipenvs compare --suite mujoco`: its rules on made-up curves, and one small real study."""

import csv

import gymnasium as gym
import numpy as np
import pytest

from clipbench import _study
from clipbench._cli import main
from clipbench._curve import LearningCurve
from clipbench._mujoco import plan, runs, study
from clipbench._runner import Outcome, worker
from clipbench._study import Request, Study

pytest.importorskip("mujoco")


def ended(steps, score, seconds=1.0):
    curve = {"steps": [steps], "return": [score], "wall_seconds": [seconds]}
    return {"curve": curve | {"probes": [0], "cpu_seconds": [seconds]}, "peak_megabytes": 1}


def test_a_score_is_the_stock_envs_mean_return_and_a_run_stops_at_its_goal():
    env, steps = gym.make("InvertedPendulum-v5"), 0
    for episode in range(3):
        env.reset(seed=10**6 + episode)
        while not env.step(np.zeros(1))[2]:
            steps += 1
    score = runs.scorer({"env": env.spec.id, "episodes": 3})
    for goal, is_over in ((steps / 3, True), (steps / 3 + 1, False)):
        curve = LearningCurve(lambda: score(lambda obs: np.zeros((len(obs), 1))), [10, 20], goal)
        curve.record(12)
        assert (curve.is_over, curve.is_due(19), curve.is_due(20)) == (is_over, False, True)


def test_both_arms_have_equal_budgets_and_a_miss_counts_as_the_latest_run():
    pytest.importorskip("stable_baselines3")
    clipped, unclipped, ppo = plan.plan(asked := Request(problem="Hopper-v5", seeds=3))
    results = [ended(300_001, 3100), ended(50_000, 3000), ended(99_000, 3001, 10)]
    results.append(ended(600_000, 2000, 45))
    keys = [run.key for run in [*clipped.runs, ppo.runs[0]]]
    done = Study(asked, "", asked.out, dict(zip(keys, results, strict=True)))
    assert {run.settings["budget"] for run in clipped.runs + unclipped.runs} == {294_912}
    assert study.learning([clipped], done).rows[0][2] == "2 of 3"
    assert clipped.timed_run(done, threads=2).seed == 1002
    assert study.race([(clipped, clipped.runs[2]), (ppo, ppo.runs[0])], done).rows == [
        ["Hopper", "SHAC", "10.0", ""],
        ["Hopper", "PPO", "over 45.0", "over 4.5"],
    ]


def test_a_timed_run_repeats_the_median_one(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")

    def in_this_process(runs, out, **_):
        return Outcome([worker.execute(run).result for run in runs], [])

    entrants = [
        plan.Entrant("SHAC", 1024, 1),
        plan.Entrant("PPO", 1024, 1, {"n_envs": 2, "n_steps": 128, "n_epochs": 2}),
        plan.Entrant("SAC", 20, 1, {"n_envs": 1, "learning_starts": 15}),
    ]
    monkeypatch.setattr(
        plan, "PROBLEMS", [plan.Problem("InvertedPendulum-v5", 1000, 512, entrants)]
    )
    monkeypatch.setattr(plan, "EPISODES", 2)
    monkeypatch.setattr(_study, "run_all", in_this_process)
    line = "compare --suite mujoco --learner shac --learner ppo --learner sac --out"
    assert main([*line.split(), str(tmp_path)]) == 0
    with (tmp_path / "mujoco.csv").open() as file:
        last = {(row["learner"], row["is_timed"]): row for row in csv.DictReader(file)}
    for learner in ("SHAC", "PPO", "SAC"):
        first, again = last[learner, "False"], last[learner, "True"]
        assert [first[k] for k in ("steps", "return")] == [again[k] for k in ("steps", "return")]
        assert (float(first["probes"]) > 0) == (learner == "SHAC")
    assert "SHAC, unclipped" in (tmp_path / "report.html").read_text()
