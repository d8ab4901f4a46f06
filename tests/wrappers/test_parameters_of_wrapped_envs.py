"""`parameters=` of `wrap` and `from_mjcf`, against models that are built with those values."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import Puck, wrap_puck, wrap_quietly
from gymnasium.envs.registration import EnvSpec
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipagents import BPTT

pytest.importorskip("mujoco")

ROLLER = """<mujoco><option timestep="0.01" gravity="0 0 {gravity}"/><worldbody>
<geom name="floor" type="plane" size="1 1 1" friction="{friction}" priority="1"/>
<body name="roller" pos="0 0 .099"><inertial pos="0 0 0" mass="{mass}" diaginertia=".01 .01 .01"/>
<joint name="x" type="slide" axis="1 0 0" damping="{damping}"/><joint name="z" type="slide"/>
<joint name="spin" axis="0 1 0"/><geom name="tyre" size="{size}"/></body></worldbody>
<actuator><general name="push" joint="x" gainprm="{gain}" ctrlrange="-1 1"/></actuator></mujoco>"""
USUAL = {"gravity": -9.0, "friction": 0.3, "mass": 1.0, "damping": 0.0, "size": 0.1, "gain": 20.0}
PATHS = {
    "gravity": "opt/gravity/2",
    "friction": "geom/floor/friction",
    "mass": "body/roller/mass",
    "damping": "joint/x/damping",
    "size": "geom/tyre/size[0]",
    "gain": "actuator/push/gainprm",
}
MASS = PATHS["mass"]


def roller(built_with=None, **keywords):
    text = ROLLER.format(**USUAL | (built_with or {}))
    return clipenvs.from_mjcf(text, **{"reward": lambda x, u: x[3], "frame_skip": 2} | keywords)


@pytest.mark.parametrize("name", PATHS)
def test_a_parameter_and_its_slopes_are_those_of_models_that_are_compiled_with_it(name):
    ends = {"boundaries": {"fast": lambda x: 0.2 - x[3]}, "terminal_reward": lambda x: x[5]}

    def last_step(env):
        env.reset(options={"state": [0, 0, 0, 0.1, 0, 0]})
        obs, reward, _, _, info = env.step([1.0])
        assert info["fraction"] < 1
        return np.r_[obs, reward, info["fraction"]]

    value = USUAL[name] * 1.01 or 0.5
    env = roller(parameters={PATHS[name]: value}, **ends)
    behind, middle, ahead = (last_step(roller({name: value + h}, **ends)) for h in (-1e-6, 0, 1e-6))
    assert_allclose(last_step(env), middle, atol=1e-12)
    found = env.parameter_jacobians()
    assert found.names == (PATHS[name],)
    assert found.f_p.any()
    assert_allclose(
        np.r_[found.f_p[:, 0], found.r_p, found.fraction_p],
        (ahead - behind) / 2e-6,
        rtol=1e-4,
        atol=1e-6,
    )


def test_an_attribute_of_any_env_is_a_parameter():
    env = wrap_puck(parameters={"speed": (0.2, 0.4)})
    env.reset(options={"state": [0.9, 0], "parameters": {"speed": 0.25}})
    assert env.step([0])[1] == pytest.approx(0.1 / 0.25)
    assert env.parameter_jacobians().r_p == pytest.approx(-0.1 / 0.25**2, rel=1e-5)
    assert Puck.speed == 0.3


@pytest.fixture(params=["MuJoCo", "any other"])
def varied(request):
    """An env of short episodes, and the name of its parameter, which is from 1 to 2."""
    if request.param == "MuJoCo":
        return roller(parameters={MASS: (1, 2)}, max_episode_steps=4), MASS
    return wrap_quietly(gym.make("Pendulum-v1", 4), parameters={"m": (1, 2)}), "m"


def test_a_range_is_drawn_for_each_episode_from_the_seed(varied):
    env, name = varied

    def drawn(env, **how):
        env.reset(**how)
        return env.parameters[name]

    assert env.parameters == {name: 1.5}
    draws = [drawn(env, seed=0), *(drawn(env) for _ in range(40))]
    assert 1 <= min(draws) < 1.2 < 1.8 < max(draws) <= 2
    assert drawn(env, seed=0) == env.unwrapped.parameters[name] == draws[0]
    assert drawn(pickle.loads(pickle.dumps(env))) == draws[1]
    assert clipenvs.check_gradients(env, episodes=1)
    assert drawn(env, seed=0) == draws[0]


def test_a_value_acts_at_once_and_a_range_from_the_next_episode(varied):
    env, name = varied
    env.reset(seed=0)
    env.set_wrapper_attr(name, 5)
    env.set_wrapper_attr(name, (7, 8))
    assert env.get_wrapper_attr(name) == 5
    env.reset()
    assert 7 <= env.parameters[name] <= 8
    with pytest.raises(TypeError, match="set_wrapper_attr"):
        env.parameters[name] = 3


def test_learners_draw_them_and_differentiate_the_episodes_that_the_env_would_play(varied):
    env, name = varied
    obs, _ = env.reset(seed=0)
    agent, own = BPTT(env, seed=0), env.parameters
    assert len(set(agent.evaluate(starts=[obs] * 3)["cost"])) == 3
    [cost] = agent.evaluate(starts=[obs], parameters={name: 3})["cost"]
    assert env.parameters == own

    env.reset(options={"state": obs, "parameters": {name: 3}})
    paid = 0
    for t in range(4):
        obs, reward, *_ = env.step(agent.predict(obs)[0].astype(np.float64))
        paid -= 0.99**t * reward
    assert cost == pytest.approx(paid, rel=1e-6)

    weights, way = agent.weights, np.random.default_rng(0).standard_normal(len(agent.weights))
    ahead, behind = (agent.value_and_grad(weights + h * way, episodes=3)[0] for h in (1e-6, -1e-6))
    assert agent.value_and_grad(episodes=3)[1] @ way == pytest.approx(
        (ahead - behind) / 2e-6, rel=1e-4
    )


def test_a_stock_env_keeps_its_starts_and_its_spec_keeps_the_ranges():
    env = clipenvs.wrap("Hopper-v5", parameters={"body/torso/mass": (3, 5)})
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    for each in (env, again):
        assert_array_equal(each.reset(seed=1)[0], gym.make("Hopper-v5").reset(seed=1)[0])
    assert (
        again.parameters
        == env.parameters
        == {"body/torso/mass": env.unwrapped.model.body("torso").mass[0]}
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"mass": 1}, "must be a path"),
        ({"bodies/roller/mass": 1}, "unknown kind"),
        ({"body/rotor/mass": 1}, "names no body.*roller"),
        ({"body/roller/mas": 1}, "did you mean 'mass'"),
        ({"body/roller/pos": 1}, "pos/0 to pos/2"),
        ({"body/roller/subtreemass": (2, 3)}, "derives from others"),
        ({"opt/timestep": 0.1}, "length of a step"),
        ({MASS: (0, 1)}, "above 0"),
        ({MASS: (2, 1)}, "low <= high"),
        ({"geom/floor/friction": 1, "geom/floor/friction/0": 2}, "the same number"),
    ],
)
def test_a_mistake_is_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        roller(parameters=parameters)


def test_a_misspelt_attribute_is_named():
    with pytest.raises(ValueError, match="did you mean 'speed'"):
        wrap_puck(parameters={"sped": 1})
