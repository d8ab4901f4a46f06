"""Which stored runs a study finds again, and which it must not."""

import pytest

from clipbench import _agents
from clipbench._classics import plan as classics
from clipbench._compare import plan as paper
from clipbench._mujoco import plan as mujoco
from clipbench._runner import worker
from clipbench._study import Request


def first_run(suite, learner, problem):
    for module in ["stable_baselines3"] * ("BPTT" not in learner) + ["mujoco"] * (suite is mujoco):
        pytest.importorskip(module)
    return suite.plan(Request(learners=[learner], problem=problem, seeds=1))[0].runs[0]


@pytest.mark.parametrize(
    ("suite", "learner", "problem", "key"),
    [
        (paper, "PPO", "lander", "train-seed100000-5030728b7c19f5b49c03"),
        (paper, "A2C", "lander", "train-seed100000-9fe263274df35c9f2e02"),
        (paper, "DQN", "lander", "train-seed100000-c49427718721947e53bf"),
        (paper, "TD3", "lander", "train-seed100000-62c41a396de3a1a55391"),
        (paper, "PLAIN-BPTT", "lander", "train-seed100000-56ef39d20af0a1fcf6a6"),
        (classics, "PPO", "Zermelo-v0", "ppo-seed0-d560822437ea6e7b2950"),
        (mujoco, "PPO", "Hopper-v5", "ppo-seed1000-d8ddcb0a67bd72372932"),
    ],
)
def test_sb3_and_presets_keep_the_names_they_were_stored_under(suite, learner, problem, key):
    assert first_run(suite, learner, problem).key == key


@pytest.mark.parametrize(
    "case",
    [(paper, "BPTT", "lander"), (classics, "BPTT", "Zermelo-v0"), (mujoco, "SHAC", "Hopper-v5")],
)
def test_a_run_is_neither_reused_nor_made_by_other_code(monkeypatch, case):
    before = first_run(*case)
    monkeypatch.setattr(_agents, "learners_source", lambda: "other")
    assert first_run(*case).key != before.key
    assert "not the one that planned" in worker.execute(before).message


def test_the_fingerprint_follows_code_but_not_prose(tmp_path):
    def of(source):
        (tmp_path / "a.py").write_text(source)
        return _agents.fingerprint(tmp_path)

    code = 'def f(x):\n    """One."""\n    return x[1:] - 0.5, "a", None\n'
    assert of(code) == of("# Note\n\n" + code.replace("One", "Two").replace(" - ", "-"))
    edits = [("0.5", "0.6"), ("-", "+"), ("x[1:]", "x[:1]"), ('"a"', '"b"'), ("None", "0")]
    assert len({of(code), *(of(code.replace(*edit)) for edit in edits)}) == len(edits) + 1
