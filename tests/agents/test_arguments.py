"""Bad settings, presets and starts, and the arguments of `learn`."""

import inspect
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clipagents import BPTT, DHP, GDHP, HDP, SHAC, VGL, Agent

LANDER = "VerticalLander-v0"


@pytest.mark.parametrize(
    ("learner", "name", "value", "error"),
    [
        (BPTT, "seed", -1, ValueError),
        (BPTT, "seed", 1.5, TypeError),
        (BPTT, "threads", 0, ValueError),
        (BPTT, "preset", "Paper", ValueError),
        (BPTT, "hidden", 6, TypeError),
        (BPTT, "hidden", (6, 0), ValueError),
        (BPTT, "hidden", (6, 2.5), TypeError),
        (BPTT, "hidden", (10**6,), ValueError),
        (BPTT, "batch_size", 0, ValueError),
        (BPTT, "batch_size", 10**12, ValueError),
        (BPTT, "batch_size", True, TypeError),
        (BPTT, "optimizer", "rmsprop", ValueError),
        (BPTT, "learning_rate", -0.1, ValueError),
        (BPTT, "learning_rate", np.nan, ValueError),
        (BPTT, "learning_rate", "1e-3", TypeError),
        (BPTT, "half_life", 0, ValueError),
        (HDP, "exploration", -1, ValueError),
        (DHP, "critic_hidden", "6,6", TypeError),
        (DHP, "critic_learning_rate", np.inf, ValueError),
        (DHP, "critic_scale", 0, ValueError),
        (DHP, "bootstrap", "no", TypeError),
        (VGL, "lam", 1.5, ValueError),
        (GDHP, "gradient_weight", -1, ValueError),
    ],
)
def test_a_bad_setting_is_named_with_what_is_allowed(learner, name, value, error):
    with pytest.raises(error, match=rf"\b{name} (must|may) .*, got "):
        learner(LANDER, **{name: value})


@pytest.mark.parametrize(
    ("typed", "meant"), [("learning_rte", "learning_rate"), ("optimiser", "optimizer")]
)
def test_a_misspelt_setting_gets_a_suggestion(typed, meant):
    with pytest.raises(TypeError, match=f"'{typed}' .did you mean '{meant}'"):
        BPTT(LANDER, **{typed: 1})


@pytest.mark.parametrize(
    ("learner", "name"),
    [(BPTT, "critic_learning_rate"), (DHP, "lam"), (VGL, "gradient_weight"), (GDHP, "lam")],
)
def test_another_learners_setting_is_refused(learner, name):
    with pytest.raises(TypeError, match=f"unknown {learner.__name__} setting '{name}'.*allowed"):
        learner(LANDER, **{name: 0.5})


@pytest.mark.parametrize(
    ("learner", "env_id"), [(VGL, LANDER), (HDP, "DurationCartPole-v0"), (BPTT, "StraightLine-v0")]
)
def test_the_paper_preset_is_refused_where_the_paper_has_no_experiment(learner, env_id):
    with pytest.raises(ValueError, match=f"no settings for {learner.__name__} on {env_id}"):
        learner(env_id, preset="paper")


@pytest.mark.parametrize(
    ("starts", "cause"),
    [
        ([5, -4, 30], r"starts must have shape \(count, 3\), got shape \(3,\)"),
        ([[5, -4]], r"got shape \(1, 2\)"),
        (np.empty((0, 3)), r"got shape \(0, 3\)"),
        ([[5, -4, 30], [5, -4]], "starts must be an array of numbers"),
        ("paper", "starts must be an array of numbers"),
        ([[5, -4, 30], [5, np.nan, 30]], r"starts must be finite, got nan at index \[1, 1\]"),
        ([[5, -4, 30], [0, -4, 30]], "h=0.*ground"),
        ([[5, -4, 0]], "fuel=0.*fuel"),
    ],
)
def test_bad_starts_are_named(starts, cause):
    with pytest.raises(ValueError, match=cause):
        BPTT(LANDER, starts=starts)


def test_a_batch_size_that_contradicts_the_starts_is_refused():
    with pytest.raises(ValueError, match="batch_size is the number of starts"):
        BPTT(LANDER, starts=[[5, -4, 30]], batch_size=2)


def test_starts_may_have_any_type_and_layout():
    clean = np.array([[5.0, -4, 30], [60, 3, 6]])
    expected = BPTT(LANDER, seed=0, starts=clean).learn(2).weights
    read_only = np.broadcast_to(clean, clean.shape)
    for starts in (clean.astype(int).tolist(), np.asfortranarray(clean, np.float32), read_only):
        assert_array_equal(BPTT(LANDER, seed=0, starts=starts).learn(2).weights, expected)


def test_each_seed_and_each_unseeded_agent_has_weights_of_its_own():
    assert len({BPTT(LANDER, seed=seed).weights[0] for seed in (0, 1, 2**70, None, None)}) == 5


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("iterations", -1, ValueError),
        ("iterations", 1e3, TypeError),
        ("callback", [print], TypeError),
        ("callback_every", 0, ValueError),
        ("progress_bar", "no", TypeError),
    ],
)
def test_a_bad_argument_of_learn_is_named_before_anything_is_learnt(name, value, error):
    agent = BPTT(LANDER, seed=0)
    with pytest.raises(error, match=f"^{name} must be"):
        agent.learn(**{"iterations": 1, name: value})
    assert agent.iterations == 0


def test_the_base_class_names_the_learners():
    with pytest.raises(TypeError, match=r"make one of .*BPTT"):
        Agent(LANDER)


@pytest.mark.parametrize("learner", [BPTT, DHP, HDP, GDHP, VGL, SHAC])
@pytest.mark.parametrize("starts", [None, [[5, -4, 30]]])
def test_keywords_given_their_defaults_change_nothing(learner, starts, tmp_path):
    """Both the defaults in the signature, and what they come to."""
    shared = {"seed": 0, "starts": starts}
    plain = learner(LANDER, **shared).learn(3 if learner is SHAC else 130)
    plain.save(tmp_path / "agent.npz")
    resolved = json.loads(str(np.load(tmp_path / "agent.npz")["header"]))["settings"]
    _, *parameters = inspect.signature(learner).parameters.values()
    for defaults in (
        {each.name: each.default for each in parameters},
        {each.name: resolved[each.name] for each in parameters if each.name in resolved},
    ):
        agent = learner(LANDER, **defaults | shared).learn(plain.iterations)
        assert_array_equal(agent.history["cost"], plain.history["cost"])


@pytest.mark.parametrize("learner", [BPTT, DHP, HDP, GDHP, VGL, SHAC])
def test_help_explains_every_argument(learner):
    for name, parameter in inspect.signature(learner).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert f"\n    {name}: " in learner.__doc__
