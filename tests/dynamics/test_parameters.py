"""Named parameters: their derivatives, their draws, and what a mistake in them gets."""

import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import stats
from user_systems import FIELDS

import clipenvs
from clipenvs._compiler.native import cache
from clipenvs._dynamics import physics

STILL = np.zeros(1)


def ball(**changes):
    fields = {
        "state": {"h": (-9, 9), "v": (-20, 20)},
        "action": {"push": (-1, 1)},
        "parameters": {"g": 9.0, "floor": (0.0, 0.5), "e": (0.5, 0.9)},
        "dynamics": lambda x, u, p: [x[1], u[0] - p["g"]],
        "cost": lambda x, u: 1.0,
        "terminal_cost": lambda x, p: p["e"] * x[1] ** 2,
        "boundaries": {"floor": lambda x, p: x[0] - p["floor"]},
        "start": [2, 0],
        "scale": [0.3, 0.7],
        "dt": 1.0,
        "integrator": "rk4",
    }
    return clipenvs.System(**fields | changes)


@pytest.fixture(params=["dense", "reverse"])
def mode(request, monkeypatch):
    if request.param == "reverse":
        monkeypatch.setattr(physics, "LARGEST_DENSE", 0)


@pytest.fixture
def vector():
    clipenvs.register("Ball-v0", ball(dt=0.25))
    yield gym.make_vec("Ball-v0", 11)
    del gym.registry["Ball-v0"]


def test_a_fall_has_its_closed_form(mode):
    env, (g, floor, e) = clipenvs.ClippedEnv(ball(), scaled=False), (9.0, 0.25, 0.5)
    env.reset(options={"parameters": {"floor": floor, "e": e}})
    obs, reward, terminated, _, _ = env.step(STILL)
    drop = 2 - floor
    time, speed = np.sqrt(2 * drop / g), np.sqrt(2 * drop * g)
    assert terminated
    assert_allclose([*obs, reward], [floor, -speed, -time - e * speed**2])
    found, by_time = env.parameter_jacobians(), np.array([-time / (2 * g), -time / (2 * drop), 0])
    assert found.names == ("g", "floor", "e")
    assert_allclose(found.fraction_p, by_time, atol=1e-12)
    assert_allclose(found.f_p, [[0, 1, 0], [-speed / (2 * g), speed / (2 * drop), 0]], atol=1e-12)
    assert_allclose(found.r_p, -by_time - [2 * e * drop, -2 * e * g, speed**2])
    assert env.parameters == {"g": g, "floor": floor, "e": e}


@pytest.mark.parametrize("end_time", [None, 5.0])
def test_a_bounce_has_its_closed_form(mode, end_time):
    floor = clipenvs.Jump(lambda x, p: x[0] - p["floor"], lambda x, p: [x[0], -p["e"] * x[1]])
    system = ball(boundaries={}, terminal_cost=None, surfaces={"floor": floor}, end_time=end_time)

    def after_a_second(g, floor, e):
        time = np.sqrt(2 * (2 - floor) / g)
        speed, rest = e * g * time, 1 - time
        return np.array([floor + speed * rest - g * rest**2 / 2, speed - g * rest])

    env, p = clipenvs.ClippedEnv(system, scaled=False), np.array([9.0, 0.25, 0.75])
    env.reset(options={"parameters": dict(zip(system.parameters, p, strict=True))})
    assert_allclose(env.step(STILL)[0][:2], after_a_second(*p))
    by_complex_step = [after_a_second(*p + 1e-30j * each).imag / 1e-30 for each in np.eye(3)]
    assert_allclose(env.parameter_jacobians().f_p[:2], np.transpose(by_complex_step), rtol=1e-9)


def test_a_parameter_gives_what_the_same_constant_gives():
    values = {"gravity": 7.0, "pole_mass": 0.3, "max_force": 8.0, "theta_limit": 0.1}
    fixed = gym.make("DurationCartPole-v0", **values).unwrapped
    ranged = gym.make("DurationCartPole-v0", **{k: (v / 2, 2 * v) for k, v in values.items()})
    fixed.reset(options={"state": [0, 0, 0.05, 0]})
    ranged.reset(options={"state": [0, 0, 0.05, 0], "parameters": values})
    terminated = False
    while not terminated:
        terminated = fixed.step([0.3])[2]
        assert ranged.step([0.3])[2] == terminated
        for name in FIELDS:
            one, other = (
                getattr(each.unwrapped.model_jacobians(), name) for each in (fixed, ranged)
            )
            assert_allclose(one, other, rtol=1e-11, atol=1e-13)


def test_each_episode_draws_uniformly_whatever_starts_a_value_bars():
    system = ball(start=([0, 0], [0.6, 0]), dt=10.0)
    clipenvs.register("Low-v0", system)
    envs, env = gym.make_vec("Low-v0", 2000, autoreset_mode="SameStep"), gym.make("Low-v0")
    del gym.registry["Low-v0"]
    envs.reset(seed=0), env.reset(seed=0)
    first = envs.parameters["floor"]
    assert envs.step(np.zeros((2000, 1)))[2].all()
    assert (envs.state[:, 0] > envs.parameters["floor"]).all()
    singly = [env.reset() and env.unwrapped.parameters["floor"] for _ in range(500)]
    assert not np.isin(first, envs.parameters["floor"]).any()
    for drawn in (first, envs.parameters["floor"], singly):
        assert stats.kstest(drawn, stats.uniform(0, 0.5).cdf).pvalue > 0.001


def test_a_start_may_read_them():
    def start(rng, count, p):
        return np.column_stack([p["floor"] + 1, np.zeros(count)])

    env = clipenvs.ClippedEnv(ball(start=start))
    env.reset(seed=1)
    assert env.state[0] == env.parameters["floor"] + 1


def test_the_copies_of_a_vector_env_step_as_single_envs_with_their_own_values(vector):
    gravities = np.linspace(5, 15, 11)
    vector.reset(seed=0, options={"parameters": {"g": gravities, "e": 0.6}})
    assert_equal([vector.parameters["g"], vector.parameters["e"]], [gravities, np.full(11, 0.6)])
    singles = [clipenvs.ClippedEnv(vector.system) for _ in range(11)]
    for i, env in enumerate(singles):
        env.reset(options={"parameters": {k: v[i] for k, v in vector.parameters.items()}})
    for _ in range(2):
        before = vector.state * [0.3, 0.7]
        obs, *_ = vector.step(np.full((11, 1), 0.5))
        assert_allclose(obs, [env.step([0.5])[0] for env in singles], rtol=1e-13)
        expected = [env.parameter_jacobians().f_p for env in singles]
        assert_allclose(vector.parameter_jacobians().f_p, expected, atol=1e-12)
        assert_allclose(vector.parameter_jacobians(before, [0.5]).f_p, expected, atol=1e-12)
    with pytest.raises(ValueError, match="copies differ in parameter 'g'"):
        vector.model_jacobians(before[0], [0.5])


def test_a_new_value_or_range_compiles_nothing(vector, monkeypatch):
    vector.reset(seed=0), vector.step(np.zeros((11, 1)))
    gym.make_vec("DurationCartPole-v0", 3, half_length=(0.3, 0.7))
    monkeypatch.setattr(cache, "write", lambda *_: pytest.fail("it compiled"))
    vector.set_wrapper_attr("g", 3.0)
    other = gym.make_vec("Ball-v0", 11, parameters={"g": (1, 2), "floor": -4})
    other.reset(seed=0)
    for envs in (vector, other):
        speeds = envs.state[:, 1] - 0.25 * envs.parameters["g"]
        assert_allclose(envs.step(np.zeros((11, 1)))[0][:, 1], 0.7 * speeds)
    assert set(vector.parameters["g"]) == {3.0}
    assert 1 <= min(other.parameters["g"]) < max(other.parameters["g"]) <= 2
    gym.make_vec("DurationCartPole-v0", 3, half_length=(0.2, 0.9))


@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 3)])
def test_a_built_in_keyword_can_be_set_or_pinned_after_the_env_is_made(make):
    env = make("VerticalLander-v0")
    idle = -np.ones(env.action_space.shape)
    env.reset(options={"state": [50, 0, 30]})
    env.set_wrapper_attr("gravity", 0.5)
    env.step(idle)
    assert_allclose(env.unwrapped.state[..., 1], -0.5)
    env.reset(options={"state": [0.1, -2, 30], "parameters": {"mass": 10}})
    assert_allclose(env.step(idle)[1], -10 * (2 + 0.5 * 0.05) ** 2 / 2)
    env.reset()
    assert_allclose(env.get_wrapper_attr("mass"), 2)
    assert_allclose(env.get_wrapper_attr("gravity"), 0.5)
    with pytest.raises(ValueError, match="gravity must be a finite number above 0"):
        env.set_wrapper_attr("gravity", -1)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"flor": 0.1}, r"unknown parameter 'flor' \(did you mean 'floor'"),
        ({"g": np.nan}, "parameter 'g' must be finite"),
        ({"g": "9"}, "parameter 'g' must be an array of numbers"),
        ({"e": [0.1, 0.2, 0.3]}, "parameter 'e' must be one number"),
        ({"e": None}, "parameter 'e'"),
    ],
)
def test_a_bad_value_is_named_and_changes_nothing(vector, given, cause):
    for env in (clipenvs.ClippedEnv(vector.system), vector):
        env.reset(seed=0)
        untouched = copy.deepcopy(env)
        with pytest.raises(ValueError, match=cause):
            env.reset(seed=1, options={"parameters": {"floor": 0.2} | given})
        for each in (env, untouched):
            each.step(np.zeros(each.action_space.shape))
        assert_equal([env.state, env.parameters], [untouched.state, untouched.parameters])
        assert_equal([env.reset(), env.parameters], [untouched.reset(), untouched.parameters])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dynamics": lambda x, u, p: [x[1], p["gg"]]}, "dynamics .* unknown parameter 'gg'"),
        ({"parameters": {}}, "unknown parameter 'g': this System has no parameters"),
        ({"parameters": {"g": np.inf}}, "parameter 'g' must be a finite number"),
        ({"parameters": {"g": (2, 1)}}, "parameter 'g' must be .* low <= high"),
        ({"parameters": {"g": (1, 2, 3)}}, "parameter 'g' must be a number or a range"),
        ({"parameters": ["g"]}, "parameters must be a dict"),
    ],
)
def test_a_mistake_in_the_system_names_the_parameter(changes, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        ball(**changes)


def test_an_argument_with_a_default_is_not_taken_for_the_parameters():
    env = clipenvs.ClippedEnv(ball(cost=lambda x, u, weight=3.0: weight, dt=0.1))
    env.reset(seed=0)
    assert_allclose(env.step(STILL)[1], -0.3)


def test_a_copy_carries_on_alike_and_can_be_checked_and_drawn():
    system = dataclasses.replace(ball(dt=0.25), noise=lambda x, u, p: [0, p["e"]])
    env = clipenvs.ClippedEnv(system, render_mode="rgb_array")
    env.reset(seed=0), env.step(STILL)
    assert_array_equal(pickle.loads(pickle.dumps(env)).step(STILL)[0], env.step(STILL)[0])
    poles = gym.make("DurationCartPole-v0", x_limit=(1, 3), render_mode="rgb_array")
    poles.reset(seed=0)
    assert env.render().shape == poles.render().shape == (400, 640, 3)
    assert clipenvs.check_gradients(env, episodes=4)
    assert env.system is system


def test_pytorch_passes_gradients_to_them(mode):
    torch = pytest.importorskip("torch")
    from clipenvs.torch import rollout, step

    env = clipenvs.ClippedEnv(ball(dt=0.25, noise=lambda x, u, p: [0, p["e"]]))
    obs = torch.tensor([[0.6, 0.0], [0.15, -1.0]], dtype=torch.float64)
    given = [
        torch.tensor(each, dtype=torch.float64, requires_grad=True) for each in (8, [0.1, 0.3], 0.7)
    ]

    def policy(x):
        return torch.tanh(x[:, :1])

    def outcomes(*values):
        parameters = dict(zip(["g", "floor", "e"], values, strict=True))
        torch.manual_seed(0)
        episodes = rollout(env, policy, obs, parameters=parameters)
        one = step(env, obs, policy(obs), parameters=parameters, draws=torch.ones_like(obs))
        return episodes.returns, episodes.durations, one.next_obs, one.reward

    assert torch.autograd.gradcheck(outcomes, given)
    assert len(set(rollout(env, policy, obs[:1].expand(5, 2)).returns.tolist())) == 5
    for wrong, cause in [({"G": 1}, "unknown parameter 'G'"), ({"e": torch.nan}, "parameter 'e'")]:
        with pytest.raises(ValueError, match=cause):
            step(env, obs, policy(obs), parameters=wrong)


def test_a_rollout_does_not_draw_afresh_what_its_starts_depend_on():
    torch = pytest.importorskip("torch")
    from clipenvs.torch import rollout

    def above_the_floor(rng, count, p):
        return np.column_stack([p["floor"] + 4.5, np.zeros(count)])

    for start in (([0, 0], [2, 0]), above_the_floor):
        envs = clipenvs.ClippedVectorEnv(ball(start=start, dt=0.3), 5)
        arguments = envs, lambda obs: 0 * obs[:, :1], torch.tensor(envs.reset(seed=0)[0])
        with pytest.raises(ValueError, match="the starts depend on parameter 'floor'"):
            rollout(*arguments)
    assert_allclose(rollout(*arguments, parameters=envs.parameters).durations, 1 / 0.3)


def test_assigning_to_one_sets_it_and_a_misspelt_one_is_refused():
    for env in (clipenvs.ClippedEnv(ball()), clipenvs.ClippedVectorEnv(ball(), 2)):
        env.g = 3.0
        env.reset(seed=0)
        assert np.all(env.parameters["g"] == env.g)
        with pytest.raises(AttributeError, match="unknown parameter 'flor'"):
            env.set_wrapper_attr("flor", 0.1)
    with pytest.raises(AttributeError, match="did you mean 'half_length'"):
        gym.make("DurationCartPole-v0").set_wrapper_attr("half_lenght", 1)


def test_a_default_that_would_hide_them_is_refused():
    with pytest.raises(TypeError, match="remove the default"):
        ball(cost=lambda x, u, p={"g": 1.0}: p["g"])


def test_a_built_in_keyword_keeps_its_limits_and_its_bounds_follow_it():
    env = gym.make("DurationCartPole-v0")
    with pytest.raises(ValueError, match="half_length must be"):
        env.reset(options={"parameters": {"half_length": -1}})
    assert not env.unwrapped.parameters
    env.set_wrapper_attr("x_limit", 20.0)
    assert all(env.reset(seed=seed)[0] in env.observation_space for seed in range(9))
