"""`clipenvs compare --suite classics`."""

import csv

import pytest

import clipenvs
from clipbench._classics import plan, runs, study
from clipbench._cli import main
from clipbench._study import Request, Study

BRACHISTOCHRONE = "Brachistochrone-v0"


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
