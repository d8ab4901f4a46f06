import base64
import csv
import re
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from clipagents import BPTT
from clipbench._cli import main
from clipbench._lander_optimum import optimal_cost
from clipbench._report import folder_for
from clipbench._reproduce import claims, experiments, measurements, mechanism
from clipbench._reproduce.experiments import CARTPOLE, LANDER
from clipbench._reproduce.measurements import Comparison, Curves
from clipbench._reproduce.straight_line import HEADINGS
from clipbench._starts import paper_starts

TINY = [replace(each, iterations=10, seeds=2) for each in experiments.EXPERIMENTS]
BRIEF = [replace(each, episodes=16, horizon=30) for each in mechanism.POLICIES[3:4]]


def reproduce(out, *flags, chosen=TINY):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(experiments, "EXPERIMENTS", chosen)
        patch.setattr(mechanism, "POLICIES", BRIEF)
        return main(["reproduce", "--out", str(out), "--jobs", "1", *flags])


def rows(path, **wanted):
    with path.open(newline="") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce")
    assert reproduce(folder) == 0
    return folder


def test_the_report_holds_its_figures_and_every_claim_and_fetches_nothing(out):
    page = (out / "report.html").read_text()
    embedded = {
        base64.b64decode(data) for data in re.findall('"data:image/png;base64,(.*?)"', page)
    }
    assert len(embedded) == 5
    assert embedded == {path.read_bytes() for path in out.glob("*.png")}
    assert not re.search(r'<script|<link|url\(|(src|href)="(?!data:|#)', page)
    for row in rows(out / "claims.csv"):
        assert page.count(row["claim"].replace("'", "&#39;")) >= 2


def test_ten_iterations_of_two_seeds_settle_only_the_claims_that_need_no_learning(out):
    verdicts = {(row["problem"], row["verdict"]) for row in rows(out / "claims.csv")}
    assert verdicts == {
        ("Straight line", "holds"),
        ("Lander", "inconclusive"),
        ("Cart-pole", "inconclusive"),
        ("Why", "holds"),
    }


def test_a_row_of_the_table_gives_the_result_of_its_own_claim_alone(out):
    [row] = rows(out / "claims.csv", claim="Unclipped BPTT never does")
    assert row["result"] == "0 of 2 runs balanced"


def test_the_estimates_of_both_arms_are_written_with_intervals(out):
    quantity = {"substeps": "10", "quantity": "Model gradient, weight 4"}
    clipped, unclipped = rows(out / "estimates.csv", **quantity)
    assert 0 < float(clipped["low"]) < float(clipped["value"]) < float(clipped["high"])
    assert (unclipped["clip"], float(unclipped["high"])) == ("False", 0)


def test_the_unclipped_straight_line_matches_its_closed_form(out):
    found = rows(out / "straight-line.csv", y_weight="1.0", dt="0.1", clip="False")
    distance = np.ceil(100 / np.cos(HEADINGS)) / 10
    np.testing.assert_allclose([float(r["cost"]) for r in found], distance * (1 + np.cos(HEADINGS)))
    np.testing.assert_allclose([float(r["gradient"]) for r in found], -distance * np.sin(HEADINGS))


def test_an_unclipped_run_is_scored_on_the_clipped_env_against_the_optimum(out):
    starts, judge = paper_starts(LANDER), gym.make(LANDER)
    agent = BPTT(gym.make(LANDER, clip=False), seed=1, starts=starts, preset="paper").learn(10)
    cost = 0
    for start in starts:
        (obs, _), terminated = judge.reset(options={"state": start}), False
        while not terminated:
            obs, reward, terminated, _, _ = judge.step(agent.predict(obs)[0])
            cost -= reward / 5
    [row] = rows(out / "final.csv", experiment="lander-bptt", clip="False", seed="1")
    assert float(row["cost"]) == pytest.approx(cost)
    optimum = np.mean([optimal_cost(start) for start in starts])
    assert float(row["excess_percent"]) == pytest.approx(100 * (cost - optimum) / optimum)


def test_a_quick_run_goes_beside_a_full_report_and_not_over_it(out, tmp_path, capsys):
    copy = shutil.copytree(out, tmp_path / "copy")
    before = contents(copy)
    assert reproduce(copy, "--quick", chosen=[replace(each, iterations=100) for each in TINY]) == 0
    printed = capsys.readouterr()
    assert contents(copy) == before
    assert str(copy / "quick" / "report.html") in printed.out
    assert "Reusing" in printed.err
    assert 'class="notice"' in (copy / "quick" / "report.html").read_text()
    assert folder_for(copy / "quick", "clipenvs reproduce", quick=False) == copy / "quick"


def test_another_programs_report_is_not_replaced(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert reproduce(tmp_path) == 1
    assert "would be lost" in capsys.readouterr().err
    assert contents(tmp_path) == {"report.html": b"mine"}


def test_a_failed_run_leaves_the_earlier_report_alone(out, tmp_path, capsys):
    copy = shutil.copytree(out, tmp_path / "copy")
    broken = replace(TINY[0], env={"gravity": -1}, seeds=1)
    assert reproduce(copy, chosen=[broken, *TINY[1:]]) == 1
    assert re.search(r"2 of \d+ runs failed.*gravity", capsys.readouterr().err)
    assert contents(copy) == contents(out)


@pytest.mark.parametrize(
    ("module", "name", "changed"),
    [(experiments, "settings_of", {"learning_rate": 0.123}), (measurements, "learners_source", "")],
)
def test_a_run_made_under_other_defaults_is_not_reused(monkeypatch, module, name, changed):
    [default] = [each for each in TINY if not each.options]
    before = measurements._learning_run(replace(default), True, 0)
    monkeypatch.setattr(module, name, lambda *_: changed)
    assert measurements._learning_run(replace(default), True, 0).key != before.key


def test_the_papers_runs_are_found_under_the_names_that_the_first_release_gave_them():
    presets = [each for each in experiments.EXPERIMENTS if each.options]
    assert {each.name: measurements._learning_run(each, True, 0).key for each in presets} == {
        "lander-bptt": "learn-seed0-9a3d46639014dbf5bc4e",
        "lander-dhp": "learn-seed0-4ff51f91ce4ca5e07aa3",
        "lander-hdp": "learn-seed0-87d971ffe666da0a4c25",
        "lander-small-dt": "learn-seed0-46d9e5d37c48014fb92e",
        "cartpole-bptt": "learn-seed0-2740a977ba8fd343f54c",
        "cartpole-dhp": "learn-seed0-d81cdb31511e51f69fbb",
        "cartpole-dhp-swapped": "learn-seed0-f2c453cac56e8dfd0c32",
    }


def test_a_run_that_diverges_is_a_result():
    wild = replace(TINY[0], options={"preset": "paper", "learning_rate": 1e308})
    result = experiments.learn(measurements._learning_run(wild, True, 0).settings, 0)
    assert result["diverged"]
    assert len(result["cost"]) == len(wild.checkpoints())
    assert np.isfinite(result["cost"]).all()


def comparison(env_id, cost, ended):
    curves = Curves(*[np.array(cost, float)] * 2, np.array(ended), np.zeros(1), np.zeros(1))
    experiment = replace(TINY[0], env_id=env_id, iterations=4)
    return Comparison(experiment, {True: curves, False: curves}, optimum=100)


def test_a_setback_is_a_late_rise_above_the_best_so_far():
    runs = comparison(LANDER, [[100, 500, 130, 120, 110], [900, 900, 104, 111, 101]], [])
    np.testing.assert_allclose(claims.setback(runs, True), [0, 7])


def test_a_run_solves_the_cart_pole_once_no_start_fails():
    runs = comparison(CARTPOLE, [], [[5, 5, 0, 1, 0], [5, 1, 1, 1, 1], [5, 5, 5, 5, 0]])
    assert claims.first_solved(runs, True).tolist() == [2, 4]
