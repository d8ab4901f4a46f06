"""Agents saved in each released format still open whole. The files here are never remade."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import clipagents
from clipagents._saving.file import FORMAT_VERSION

DATA = Path(__file__).parents[1] / "data"
FIRST = sorted(DATA.glob("agent-format-[12]/*.npz"))
EACH_KIND = sorted(
    [*DATA.glob("agent-format-2/each-kind/*.npz"), *DATA.glob("agent-format-3/*.npz")]
)


def expected_of(path):
    return json.loads(path.with_name("expected.json").read_text("utf-8"))[path.stem]


def named(path):
    return path.relative_to(DATA).as_posix()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_format_has_files_here(version):
    files = DATA.glob(f"agent-format-{version}/**/*.npz")
    assert {int(np.load(each)["format_version"]) for each in files} == {version}


@pytest.mark.parametrize("path", FIRST, ids=named)
def test_a_stored_agent_acts_as_it_did_and_plain_updates_carry_on_by_the_same_rule(path):
    expected, agent = expected_of(path), clipagents.load(path)
    assert (type(agent).__name__, agent.iterations) == (path.stem.upper(), 3)
    assert_allclose(agent.predict(expected["obs"])[0], expected["action"], rtol=1e-12)
    same = 6 if path.parent.name.endswith("1") else 3  # the others search
    costs = agent.learn(3).history["cost"]
    assert_allclose(costs[:same], expected["costs_of_six_iterations"][:same], rtol=1e-8)


@pytest.mark.parametrize("path", EACH_KIND, ids=named)
def test_a_stored_agent_keeps_its_policy_critic_settings_and_history(path, tmp_path):
    expected, agent = expected_of(path), clipagents.load(path)
    facts = type(agent).__name__, agent.iterations, agent.num_timesteps
    assert facts == (expected["learner"], expected["iterations"], expected["timesteps"])
    assert_allclose(agent.predict(expected["obs"])[0], expected["action"], rtol=1e-12)
    assert_allclose(agent.evaluate(episodes=4)["cost"].mean(), expected["cost"], rtol=1e-8)
    if "critic" in expected:
        assert_allclose(agent.critic(expected["obs"]), expected["critic"], rtol=1e-12)
    agent.save(tmp_path / "again.npz")
    before, after = np.load(path), np.load(tmp_path / "again.npz")
    assert_array_equal(after["history"], before["history"])
    old, new = (json.loads(str(each["header"]))["settings"] for each in (before, after))
    old.pop("is_as_released", None)
    assert old.items() <= new.items()
    again = clipagents.load(tmp_path / "again.npz")
    assert_equal(again.learn(3).history, agent.learn(3).history)


@pytest.mark.parametrize("path", EACH_KIND, ids=named)
def test_a_stored_agent_learns_on(path):
    expected, agent = expected_of(path), clipagents.load(path)
    if "next_costs" in expected:  # plain updates
        assert_allclose(agent.learn(3).history["cost"][-3:], expected["next_costs"], rtol=1e-9)
        assert_allclose(agent.predict(expected["obs"])[0], expected["next_action"], rtol=1e-9)
    elif expected["learner"] == "SHAC":  # this one is too small to gain much
        critic, ages = agent.critic(expected["obs"]), agent._core.progress.state.episodes.ages
        assert ages.any()
        assert 0 < abs(agent.learn(1).critic(expected["obs"]) / critic - 1) < 0.05
    else:
        before = agent.evaluate()["cost"].mean()

        def is_no_better(agent):
            return agent.evaluate()["cost"].mean() >= before

        assert not is_no_better(agent.learn(1000, callback=is_no_better, callback_every=50))
