import base64
import csv
import json
import pkgutil
import re
import shutil
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from clipbench._cli import main
from clipbench._compare import model_based, plan, scoring, summary
from clipbench._compare.discrete_actions import DiscreteActions
from clipbench._curve import LearningCurve
from clipbench._lander_optimum import optimal_cost
from clipbench._runner.run import Finished
from clipbench._runner.store import Store
from clipbench._study import MOST_SEEDS, Request
from clipbench._verdicts import seeds_needed

pytest.importorskip("stable_baselines3")

from clipbench._compare import model_free

LANDER, CARTPOLE = plan.PROBLEMS["lander"], plan.PROBLEMS["cartpole"]
DOCS = Path(__file__).parents[2] / "docs"
SUMMARY = DOCS / "figures" / "comparison.csv"
FEW_STARTS = {"starts": 4, "starts_seed": 5, "checkpoints": 2}
MODEL_FREE = [name for name, entry in plan.STUDY["learners"].items() if "shared" in entry]


def small(learner, problem, budget, *, clip=True):
    settings = plan.settings_of(learner, problem, clip=clip)
    return settings | {"budget": budget, "scoring": settings["scoring"] | FEW_STARTS}


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_arms_differ_only_in_clipping_and_no_seed_was_tuned_on():
    rows = [each for each in plan.plan(Request()) if not each.is_control]
    assert len(rows) == 2 * 10
    for clipped, unclipped in (pair for each in rows for pair in zip(*each.arms, strict=True)):
        assert clipped.settings["clip"] is True
        assert clipped.settings | {"clip": False} == unclipped.settings
        assert clipped.seed == unclipped.seed >= 100_000


def test_a_control_sets_the_clipped_runs_against_others_that_differ_only_in_their_seeds():
    row, control = plan.plan(Request(learners=["A2C"], problem="lander", seeds=MOST_SEEDS))
    assert control.arms[0] == row.arms[0]
    assert all(run.settings == row.runs[0].settings for run in control.runs)
    assert len({run.seed for run in control.runs}) == 2 * MOST_SEEDS


@pytest.mark.parametrize("learner", MODEL_FREE)
@pytest.mark.parametrize("problem", [LANDER, CARTPOLE], ids=lambda problem: problem.name)
def test_each_baseline_learned_in_its_pilot_and_has_the_seeds_that_it_calls_for(learner, problem):
    entry = plan.STUDY["learners"][learner]
    pilot = np.array(entry["pilot"][problem.name])
    assert len(pilot) >= 20
    assert problem.has_learned(pilot).mean() >= 19 / 20
    assert entry["seeds"][problem.name] >= seeds_needed(pilot, problem.margin)


def test_the_landers_optimum_is_that_of_the_held_out_starts():
    starts = scoring.held_out_starts(gym.make(LANDER.env).unwrapped.system, plan.STUDY["scoring"])
    assert np.mean([optimal_cost(start) for start in starts]) == pytest.approx(LANDER.optimum)


@pytest.mark.parametrize("problem", [LANDER, CARTPOLE], ids=lambda problem: problem.name)
def test_the_score_is_that_of_single_clipped_envs(problem):
    def policy(obs):
        return np.tanh(obs[..., 1:2] + obs[..., 2:3] - 0.5)

    env, totals = gym.make(problem.env), {"cost": 0.0, "duration": 0.0}
    for start in scoring.held_out_starts(env.unwrapped.system, FEW_STARTS):
        (obs, _), discount, is_over = env.reset(options={"state": start}), 1.0, False
        while not is_over:
            obs, reward, terminated, truncated, info = env.step(policy(obs))
            totals["cost"] -= discount * reward / 4
            totals["duration"] += info["fraction"] / 4
            discount, is_over = discount * env.unwrapped.gamma, terminated or truncated
    for measure, expected in totals.items():
        found = scoring.score(policy, FEW_STARTS | {"measure": measure}, problem.env)
        assert found == pytest.approx(expected, rel=1e-9)


def test_the_clocks_stop_while_a_policy_is_scored(monkeypatch):
    now = np.zeros(1)
    for clock in ("perf_counter", "process_time"):
        monkeypatch.setattr(time, clock, now.item)
    curve = LearningCurve(lambda: np.add(now, 100, out=now).item())
    for steps in (10, 20):
        now[0] += 1
        curve.record(steps, finish=lambda: np.add(now, 0.5, out=now))
    monkeypatch.undo()
    assert curve.columns()["wall_seconds"] == curve.columns()["cpu_seconds"] == [1.5, 2.5]


def test_discrete_actions_reach_both_bounds():
    env = DiscreteActions(gym.make_vec(LANDER.env, 3), 3)
    env.reset(options={"state": [50, 0, 30]})
    env.step(np.array([0, 1, 2]))
    assert env.unwrapped.state[:, 2].tolist() == [30, 29.5, 29]
    with pytest.raises(ValueError, match="from 0 to 2"):
        env.step(np.array([0, -1, 2]))


@pytest.mark.parametrize("learner", MODEL_FREE)
@pytest.mark.parametrize("problem", [LANDER, CARTPOLE], ids=lambda problem: problem.name)
def test_every_shipped_setting_trains_a_stock_algorithm(learner, problem):
    model = model_free.build(small(learner, problem, 5600, clip=False), seed=0)
    assert type(model).__module__.startswith("stable_baselines3")
    assert model.env.get_attr("clip", 0) == [False]
    before = model.policy.parameters_to_vector()
    after = model.learn(5600).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert not np.array_equal(before, after)


@pytest.mark.parametrize(
    ("trainer", "learner", "budget"), [(model_free, "A2C", 3072), (model_based, "PLAIN-BPTT", 5)]
)
def test_a_runs_scores_follow_from_its_seed_and_its_arm(trainer, learner, budget):
    first, again, other_seed, other_arm = (
        trainer.train(small(learner, LANDER, budget, clip=clip), seed)["score"]
        for seed, clip in [(0, True), (0, True), (1, True), (0, False)]
    )
    assert first == again != other_seed
    assert first[0] == other_arm[0]  # both arms start from one policy, and meet one judge
    assert first[-1] != other_arm[-1]


def test_the_tables_report_what_the_stored_runs_hold(tmp_path, capsys):
    store = Store(tmp_path, print)
    for run in plan.runs_of(plan.plan(Request(learners=["PPO"], problem="cartpole", seeds=5))):
        scores = [20, 240, 290 + run.seed % 10] if run.settings["clip"] else [20, 21, 22]
        times = {"wall_seconds": [0, 3, 6], "cpu_seconds": [0, 1 + run.seed % 10, 9]}
        store.save(Finished(run, {"steps": [0, 10, 100], "score": scores, **times}, {}))
    kept = summary.read(merged := Path(shutil.copy(SUMMARY, tmp_path / "all.csv")))
    line = f"compare --learner ppo --problem cartpole --seeds 5 --out {tmp_path} --merge {merged}"
    assert main(line.split()) == 0
    [changed] = [new for new, old in zip(summary.read(merged), kept, strict=True) if new != old]
    assert (changed["learner"], changed["clipped_iqm"]) == ("PPO", 292)
    assert (tmp_path / "all.png").exists()
    assert re.search(r"PPO +5 +292.0 +22.0 +\+270.0 .* 0, 5 +sensitive", capsys.readouterr().out)
    [row] = rows_of(tmp_path / "comparison.csv")
    assert (row["verdict"], float(row["difference"])) == ("sensitive", 270)
    assert 268 <= float(row["interval_low"]) < 270 < float(row["interval_high"]) <= 272
    assert float(row["clipped_steps_to_learn"]) == 10
    assert float(row["clipped_cpu_seconds_to_learn"]) == 3
    assert float(row["unclipped_steps_to_learn"]) == np.inf
    assert len(rows_of(tmp_path / "comparison-curves.csv")) == 2 * 5 * 3

    page = (tmp_path / "report.html").read_text()
    [figure] = re.findall('"data:image/png;base64,(.*?)"', page)
    assert base64.b64decode(figure) == (tmp_path / "comparison.png").read_bytes()
    assert "<td>PPO</td><td>5</td><td>292.0</td><td>22.0</td>" in page
    assert not re.search(r'<script|<link|url\(|(src|href)="(?!data:|#)|class="notice"', page)


def test_the_manual_has_the_rows_that_its_figure_is_drawn_from():
    page = (DOCS / "comparison.md").read_text("utf-8")
    assert summary.as_markdown(summary.read(SUMMARY)) in page


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("seeds", "mine", "columns"), ("\n1,", "\n2,", "upgrade"), ("DQN", "SAC", "unknown")],
)
def test_a_table_that_is_no_summary_is_refused_before_any_run(tmp_path, capsys, old, new, cause):
    (path := tmp_path / "a.csv").write_text(SUMMARY.read_text().replace(old, new))
    assert main(["compare", "--out", str(tmp_path), "--merge", str(path)]) == 1
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("has_term", "said"), [(True, "near-miss term"), (False, "clipping alone")]
)
def test_a_row_says_what_its_clipped_arm_includes(monkeypatch, has_term, said):
    monkeypatch.setattr(plan, "recorded", lambda *_: {"defaults": {"near_misses": has_term}})
    default, control = plan.plan(Request(learners=["BPTT", "PLAIN-BPTT"], problem="lander"))
    assert default.clipped_arm.endswith(said)
    assert control.clipped_arm == "clipping alone"


def test_the_report_of_another_command_is_not_replaced(tmp_path, capsys):
    theirs = '<meta name="generator" content="clipenvs reproduce">'
    (tmp_path / "report.html").write_text(theirs)
    assert main(["compare", "--learner", "BPTT", "--out", str(tmp_path)]) == 1
    assert "would be lost" in capsys.readouterr().err
    assert (tmp_path / "report.html").read_text() == theirs


def test_the_settings_of_a_stored_run_of_format_1_still_train():
    [path] = (Path(__file__).parents[1] / "data" / "run-format-1").iterdir()
    record = json.loads(path.read_text())
    settings = record["settings"] | {"budget": 1}
    found = pkgutil.resolve_name(record["function"])(settings, record["seed"])
    assert found["score"][0] == pytest.approx(record["result"]["score"][0], rel=1e-4)


def test_a_quick_study_reports_a_failed_learner_and_the_others_too(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(plan.STUDY, "scoring", FEW_STARTS)
    monkeypatch.setattr(
        plan,
        "recorded",
        lambda name, *_: {"hyperparameters": {"no_such_keyword": 1} if name == "DHP" else {}},
    )
    (tmp_path / "comparison.csv").write_text("from the full study")
    line = "compare --quick --problem lander --learner BPTT --learner DHP --jobs 1"
    assert main([*line.split(), "--out", str(tmp_path)]) == 1
    last_line = capsys.readouterr().err.splitlines()[-1]
    assert "4 of 8 runs failed" in last_line
    assert "no_such_keyword" in last_line
    rows = rows_of(tmp_path / "quick" / "comparison.csv")
    assert [(row["learner"], row["reason"]) for row in rows] == [("BPTT", "too few seeds")]
    with Image.open(tmp_path / "quick" / "comparison.png") as image:
        assert np.asarray(image).std() > 0
    assert "raised an error: DHP, lander" in (tmp_path / "quick" / "report.html").read_text()
    assert (tmp_path / "comparison.csv").read_text() == "from the full study"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--learner PPQ", "PPQ"),
        ("--problem moon", "moon"),
        ("--seeds 0", "--seeds"),
        ("--seeds 1001", "seeds"),
        ("--quick --seeds 3", "--quick or --seeds"),
        ("--quick --merge a.csv", "--quick or --merge"),
        ("--suite mujoco --merge a.csv", "paper suite"),
        ("--merge a.png", "end in .csv"),
        ("--learner PPO --jobs 1 --scheduler x", "--jobs or --scheduler"),
    ],
)
def test_bad_flags_get_one_line(flags, cause, tmp_path, capsys):
    assert main(["compare", "--out", str(tmp_path), *flags.split()]) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_only_sb3s_learners_need_its_extra(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert main(["compare", "--out", str(tmp_path)]) == 1
    assert 'pip install ".[sb3]"' in capsys.readouterr().err
    assert len(plan.plan(Request(learners=["BPTT"]))) == 2
