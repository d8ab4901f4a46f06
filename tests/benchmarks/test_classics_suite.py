"""`clipenvs compare --suite classics`."""

import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import clipenvs
from clipbench._classics import plan, runs, study
from clipbench._cli import main
from clipbench._study import Request, Study

BRACHISTOCHRONE = "Brachistochrone-v0"
SOLVED = json.loads((Path(__file__).parents[1] / "dynamics/optimal_controls.json").read_text())
ONE_POINT = {"score": [0], "steps": [0], "cpu_seconds": [0]}


def only_run(learner, problem):
    [entry] = plan.plan(Request(learners=[learner], problem=problem, seeds=1))
    return entry, entry.runs[0]


def test_the_command_scores_each_run_against_the_optimum(tmp_path, capsys):
    chosen = ["--learner", "bptt", "--problem", BRACHISTOCHRONE, "--quick", "--jobs", "1"]
    assert main(["compare", "--suite", "classics", "--out", str(tmp_path), *chosen]) == 0
    assert "2 of 2" in capsys.readouterr().out
    with (tmp_path / "quick" / "classics.csv").open(newline="") as file:
        costs = [float(row["cost"]) for row in csv.DictReader(file)]
    assert costs == pytest.approx([1.8016] * 2, abs=1e-3)


def test_ppo_is_scored_on_the_envs_own_rewards():
    pytest.importorskip("stable_baselines3")
    _, run = only_run("PPO", "DubinsCar-v0")
    result = runs.ppo(run.settings | {"budget": 1}, 0)
    assert (result["arrived"], result["cost"]) == (False, pytest.approx(250 * 0.05))


def test_a_miss_is_never_near_the_optimum_however_little_it_costs():
    entry, run = only_run("BPTT", BRACHISTOCHRONE)
    result = {"cost": clipenvs.optima()[BRACHISTOCHRONE], "arrived": False, "cpu_seconds": 1}
    [row] = study.summary([entry], Study(Request(), "", None, {run.key: result})).rows
    assert row[2:5] == ["miss", "miss", "0 of 1"]


def judged(env_id, physical_actions):
    low, high = np.array(list(gym.make(env_id).unwrapped.system.action.values())).T
    actions = 2 * (physical_actions - low) / (high - low) - 1
    steps, judge = iter(range(10**4)), runs.Judge({"env": env_id})
    cost = judge(lambda obs: actions[None, min(next(steps), len(actions) - 1)])
    return judge.result(ONE_POINT | {"score": [cost]})


@pytest.mark.parametrize("env_id", SOLVED)
def test_an_optimal_control_counts_and_one_that_breaks_a_constraint_does_not(env_id):
    optimal = np.transpose(SOLVED[env_id])
    assert study.percent_above(env_id, judged(env_id, optimal)) == pytest.approx(0, abs=0.01)
    weaker = judged(env_id, 0.9 * optimal)
    assert weaker["violation"] > 1
    assert study.percent_above(env_id, weaker | {"arrived": True}) == np.inf


def test_a_violation_is_the_envs_own_over_its_tolerance():
    env, worst = gym.make("VanDerPol-v0", scaled=False), 0.0
    env.reset(seed=0)
    for _ in SOLVED["VanDerPol-v0"][0]:
        worst = max(worst, env.step([0.1])[-1]["violations"]["velocity"])
    allowed = 1e-3 * env.unwrapped.system.constraints["velocity"].scale
    assert judged("VanDerPol-v0", np.array([[0.1]]))["violation"] == pytest.approx(worst / allowed)


def test_a_learner_that_refuses_constraints_is_shown_as_such(tmp_path, capsys, monkeypatch):
    def refuse(learner, *_):
        raise ValueError(f"{learner} cannot meet constraints")

    monkeypatch.setattr(plan, "recorded", refuse)
    line = ["compare", "--suite", "classics", "--learner", "DHP", "--out", str(tmp_path)]
    assert main([*line, "--problem", "VanDerPol-v0"]) == 0
    assert "VanDerPol-v0 DHP refuses" in " ".join(capsys.readouterr().out.split())
    assert main([*line, "--problem", BRACHISTOCHRONE]) == 1


def test_under_noise_the_score_is_the_expected_cost():
    judge = runs.Judge({"env": "Ledge-v0", "scoring": plan.NOISY_SCORING})
    # Walking away at unit speed, x has a mean of -0.1 t before step t, and falls are very rare.
    expected = sum(0.1 * (0.1 + 0.1 * step) for step in range(50))
    at_checkpoint = judge(lambda obs: -np.ones((len(obs), 1)))
    assert at_checkpoint == pytest.approx(expected, abs=0.15)  # 4 standard errors, as below
    assert at_checkpoint != judge.result(ONE_POINT)["cost"] == pytest.approx(expected, abs=0.04)


def test_ppo_is_cut_off_at_bptts_time_and_each_is_timed_to_ppos_best():
    pytest.importorskip("stable_baselines3")
    asked = Request(learners=["BPTT", "DHP", "PPO"], problem="Ledge-v0", seeds=1)
    curves = [([1, 2, 3], [0, -2.1, -2.5]), ([1], [-1.9]), ([2, 4, 8, 9], [0, -1.274, -2, -1])]
    entries, results = plan.plan(asked), {}
    for entry, (seconds, scores) in zip(entries, curves, strict=True):
        last = {"cost": scores[-1], "arrived": True, "cpu_seconds": seconds[-1]}
        results[entry.runs[0].key] = last | {"curve": {"cpu_seconds": seconds, "score": scores}}
    rows = study.under_noise(entries, Study(asked, "", None, results)).rows
    assert [row[-1] for row in rows[:3]] == ["2.00 s", "never", "8.00 s"]
    assert rows[3] == ["PPO, in BPTT's time", "50.0%", "50.0%", "0 of 1", "4.0", ""]


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--suite", "classic"], "paper, classics"),
        (["--suite", "classics", "--problem", "Zermelo"], "Zermelo-v0"),
        (["--suite", "classics", "--learner", "DQN"], "BPTT"),
    ],
)
def test_an_unknown_name_is_refused_with_the_known_ones(flags, advice, capsys):
    assert main(["compare", *flags]) != 0
    assert advice in capsys.readouterr().err
