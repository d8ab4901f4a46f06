"""What every env promises to the code around it: the built-in ones and a registered System."""

import copy
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from numpy.testing import assert_array_equal
from user_systems import (
    FIELDS,
    PAPER_IDS,
    assert_same_jacobians,
    disc,
    distinct_ids,
    registered_ids,
)

import clipenvs

clipenvs.register("ContractDisc-v0", disc())
clipenvs.register("ContractTimedDisc-v0", disc(end_time=0.95))
OWN_IDS = ["ContractDisc-v0", "ContractTimedDisc-v0"]
IDS, ALL_IDS = [*distinct_ids(), "Ledge-v0", *OWN_IDS], [*registered_ids(), *OWN_IDS]
# For tests that compile each env once more.
some_envs = pytest.mark.parametrize("env_id", [*PAPER_IDS, "Ledge-v0", "ContractTimedDisc-v0"])


@pytest.fixture(params=IDS)
def env_id(request):
    return request.param


@pytest.fixture(params=["single", "vector"])
def make(request):
    """`gym.make` or `gym.make_vec`."""
    if request.param == "single":
        return gym.make
    return lambda env_id, **keywords: gym.make_vec(env_id, 3, **keywords)


def started(env):
    env.reset(seed=1)
    return env


def push(env, size=0.25):
    return np.full(env.action_space.shape, size)


def test_the_registry_holds_the_papers_envs():
    assert set(PAPER_IDS) <= set(registered_ids())


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("env_id", ALL_IDS)
def test_gymnasium_and_sb3_find_nothing_to_warn_of(env_id, clip):
    sb3_checker = pytest.importorskip("stable_baselines3.common.env_checker")
    pytest.importorskip("pygame")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, clip=clip).unwrapped, skip_render_check=not clip)
        sb3_checker.check_env(gym.make(env_id, clip=clip))


@pytest.mark.parametrize("scaled", [True, False])
@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("env_id", ALL_IDS)
def test_an_episode_yields_plain_types_inside_the_spaces(env_id, clip, scaled):
    env = gym.make(env_id, clip=clip, scaled=scaled)
    assert (env.observation_space.dtype, env.action_space.dtype) == (np.float64, np.float32)
    env.action_space.seed(0)
    assert env.reset(seed=0)[0] in env.observation_space
    terminated = truncated = False
    while not (terminated or truncated):
        obs, reward, terminated, truncated, info = env.step(env.action_space.sample())
        # At the shuttle's dt, RK4 can diverge in the dense air past its boundaries.
        assert obs in env.observation_space or (terminated and not clip and "Shuttle" in env_id)
        results = (reward, terminated, truncated, info["fraction"], info["boundary"])
        assert list(map(type, results)) == [float, bool, bool, float, int]
        assert np.isfinite([reward, *info.pop("violations", {}).values(), *info.values()]).all()
        assert terminated == (info["boundary"] >= 0)
        assert info["fraction"] == 1 or (clip and terminated and 0 <= info["fraction"] < 1)
        assert info["fraction"] > 0 or env_id == "RobotArm-v0"  # which starts on its goal


def arrays_in(value):
    if isinstance(value, clipenvs.Jacobians):
        value = [getattr(value, name) for name in FIELDS]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [array for item in value for array in arrays_in(item)]
    return [value] if isinstance(value, np.ndarray) else []


def test_scribbling_on_arguments_and_results_changes_nothing_else(env_id, make):
    def results(env, scribble):
        state, kept = started(env).unwrapped.state, []

        def keep(value, *arguments):
            kept.append(copy.deepcopy(arrays_in(value)) if scribble else arrays_in(value))
            for array in arrays_in([value, arguments]) if scribble else ():
                array[...] = 7
            if scribble and isinstance(value, tuple):
                value[-1].clear()

        keep(env.reset(options={"state": state}), state)
        for _ in range(2):
            action = push(env)
            keep(env.step(action), action)
            keep(env.unwrapped.state)
            keep(env.unwrapped.model_jacobians())
            keep(env.unwrapped.model_jacobians())
        return kept

    assert data_equivalence(results(make(env_id), True), results(make(env_id), False), exact=True)


def test_calls_out_of_order_say_what_to_do(env_id, make):
    env = make(env_id).unwrapped
    for too_early in (lambda: env.step(push(env)), lambda: env.state):
        with pytest.raises(ResetNeeded, match=r"reset\(\)"):
            too_early()
    for _ in range(2):
        with pytest.raises(RuntimeError, match=r"step\(\)"):
            env.model_jacobians()
        started(env).step(push(env))
        env.reset()


def test_a_step_after_the_end_says_to_reset():
    env = gym.make("StraightLine-v0", dt=20)
    assert started(env).step([0])[2]
    with pytest.raises(ResetNeeded, match=r"reset\(\)"):
        env.step([0])
    assert env.get_wrapper_attr("model_jacobians")().fraction == 0.5


def test_a_bad_action_is_refused_and_nothing_is_lost(env_id, make):
    env, twin = started(make(env_id)), started(make(env_id))
    good = push(env)
    env.step(good), twin.step(good)
    shapes = [np.zeros((*good.shape, 2)), np.zeros(17), np.zeros(0)]
    values = [good * np.nan, good * np.inf, (good * -np.inf).tolist(), good * 1j]
    for bad in (*shapes, *values, None, "left", [[0], [0, 0]], {"force": 1}):
        with pytest.raises(ValueError, match="action"):
            env.step(bad)
    assert_same_jacobians(env.unwrapped.model_jacobians(), twin.unwrapped.model_jacobians())
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


def test_any_form_of_an_action_is_the_clean_array(env_id, make):
    env = make(env_id)
    clean = push(env, 1.0)
    forms = [clean.astype(kind) for kind in (int, np.float32, np.float16, np.longdouble, ">f8")]
    forms += [clean.tolist(), tuple(clean.tolist()), np.broadcast_to(1.0, clean.shape)]
    if clean.shape[-1] == 1:
        forms += [clean[..., 0], clean[..., 0].tolist()]
    expected = started(env).step(clean)
    for form in forms:
        assert data_equivalence(started(env).step(form), expected, exact=True), repr(form)


def test_a_float64_action_is_not_rounded(make):
    env = make("VerticalLander-v0", scaled=False)
    env.reset(options={"state": [50, 0, 1]})
    assert (env.step(push(env, 0.1))[0][..., 2] == 1 - 0.1).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dt": 0}, "dt must be a finite number above 0"),
        ({"dt": float("nan")}, "dt must be a finite number"),
        ({"dt": "0.1"}, "dt must be a finite number"),
        ({"dt": [0.1]}, "dt must be a finite number"),
        ({"gamma": 1.5}, "gamma must be a finite number above 0 and at most 1"),
        ({"gamma": 0}, "gamma must be a finite number above 0"),
        ({"gamma": True}, "gamma must be a finite number"),
        ({"clip": "no"}, "clip must be True or False"),
        ({"scaled": 1}, "scaled must be True or False"),
        ({"gama": 0.9}, "unknown keyword 'gama'.*did you mean 'gamma'.*allowed: clip, scaled"),
    ],
)
def test_a_bad_keyword_is_named_with_what_is_allowed(env_id, make, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(env_id, **keywords)


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("VerticalLander-v0", {"mass": -1}, "mass must be a finite number above 0"),
        ("DurationCartPole-v0", {"reward": "time"}, "reward must be one of 'failure', 'survival'"),
        ("StraightLine-v0", {"render_mode": "ansi"}, "render_mode must be one of None, 'human'"),
    ],
)
def test_a_bad_constant_is_named_with_what_is_allowed(make, name, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(name, **keywords)


def test_numpy_scalars_are_good_keywords(make):
    env = make("VerticalLander-v0", dt=np.float32(0.5), mass=np.int64(3), clip=np.False_)
    assert (env.unwrapped.system.dt, env.unwrapped.clip) == (0.5, False)


def test_a_bad_reset_is_refused_and_the_episode_goes_on(env_id, make):
    env, twin = started(make(env_id)), started(make(env_id))
    state = env.unwrapped.state
    for options, message in (
        ({"stat": state}, "unknown reset option 'stat'.*did you mean 'state'"),
        ({"state": np.zeros(11)}, "state must have shape"),
        ({"state": state * np.nan}, "state must be finite"),
    ):
        with pytest.raises(ValueError, match=message):
            env.reset(seed=5, options=options)
    assert data_equivalence(env.step(push(env)), twin.step(push(env)), exact=True)
    assert_array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@some_envs
def test_a_copy_carries_on_alike_and_apart(env_id, make, duplicate):
    env = started(make(env_id, gamma=0.9))
    env.step(push(env))
    twin = duplicate(env)
    assert_same_jacobians(twin.unwrapped.model_jacobians(), env.unwrapped.model_jacobians())
    ours, theirs = ([each.step(push(env)), each.reset()] for each in (env, twin))
    assert data_equivalence(ours, theirs, exact=True)


def test_a_shallow_copy_can_look_ahead(env_id, make):
    env = started(make(env_id)).unwrapped
    before, ahead = env.state, copy.copy(env)
    ahead.step(push(env))
    assert np.array_equal(env.state, before)
    assert not np.array_equal(ahead.state, before)


@pytest.mark.filterwarnings("ignore:.*not within the observation space")  # the rocket at this dt
def test_a_spec_survives_json(env_id):
    env = gym.make(env_id, clip=False, dt=0.25, max_episode_steps=7)
    text = env.spec.to_json()
    assert json.loads(text)["kwargs"]["dt"] == 0.25
    twin = gym.make(EnvSpec.from_json(text))
    assert (twin.unwrapped.clip, twin.spec.max_episode_steps) == (False, 7)
    assert data_equivalence(started(env).step(push(env)), started(twin).step(push(env)), exact=True)


@some_envs
def test_a_vector_spec_survives_json(env_id):
    envs = gym.make_vec(env_id, 3, dt=0.25, autoreset_mode="SameStep", max_episode_steps=1)
    twin = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert data_equivalence(*(started(each).step(push(envs)) for each in (envs, twin)), exact=True)


def test_seeds_repeat_and_differ(make):
    env = make("VerticalLander-v0")
    first, again, other = (env.reset(seed=seed)[0] for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first != other).any()
    assert (env.reset()[0] != other).any()


@pytest.mark.parametrize(("limit", "steps"), [(None, 4), (2, 2), (6, 6), (-1, None)])
def test_the_horizon_is_a_time_limit_that_callers_can_change(limit, steps):
    system = disc(horizon=4, dt=0.01)
    clipenvs.register(f"Horizon{steps}-v0", system)
    for env in (
        clipenvs.ClippedEnv(system, max_episode_steps=limit),
        gym.make(f"Horizon{steps}-v0", max_episode_steps=limit),
        gym.make_vec(f"Horizon{steps}-v0", **({"max_episode_steps": limit} if limit else {})),
    ):
        started(env)
        assert next((t for t in range(1, 9) if env.step(push(env))[3]), None) == steps
