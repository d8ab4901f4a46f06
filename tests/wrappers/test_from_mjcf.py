"""A user's own MJCF file, against closed forms and the env's real step."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import clipenvs
from clipagents import BPTT

pytest.importorskip("mujoco")

PUCK = """<mujoco><option timestep="0.1" gravity="0 0 0"/><worldbody>
<body><joint name="x" type="slide" axis="1 0 0"/><geom size=".1" mass="2"/></body></worldbody>
<actuator><motor name="push" joint="x" ctrlrange="-1 1"/></actuator></mujoco>"""
TOP = """<mujoco><option timestep="0.01" integrator="RK4"/><worldbody>
<body pos="0 0 1"><joint name="hip" type="ball" damping=".1"/>
<geom type="box" size=".05 .1 .3" pos="0 0 .3"/></body></worldbody><actuator>
<general joint="hip" gear="9 0 0" ctrlrange="-1 1" dyntype="filter" dynprm=".05"/>
<motor joint="hip" gear="0 9 4" ctrlrange="0 2"/></actuator></mujoco>"""


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def make(text, **keywords):
        (tmp_path / "own.xml").write_text(text)
        return clipenvs.from_mjcf("own.xml", **{"reward": lambda x, u: 1.0} | keywords)

    return make


def test_a_last_step_matches_its_closed_form_and_survives_a_pickle(make):
    env = make(
        PUCK, reward=lambda x, u: x[0] - np.sum(u**2), boundaries={"wall": lambda x: 1 - x[0]}
    )
    jac = pickle.loads(pickle.dumps(env)).model_jacobians([0.9, 2.0], [0.5])
    move = 0.1 * (2 + 0.1 * 0.5 / 2)  # MuJoCo's Euler step takes the new speed
    share, whole = 0.1 / move, 1 - 0.25  # the reward is read on the wall
    assert_allclose([jac.fraction, jac.reward, jac.next_obs[0]], [share, share * whole, 1])
    assert_allclose(jac.r_x[0], -whole / move, rtol=1e-6)
    assert_allclose(jac.r_u, -share - whole * share / move * 0.005, rtol=1e-6)


def test_a_ball_joint_and_an_actuators_state_pass_the_gradient_check(make):
    env = make(
        TOP,
        reward=lambda x, u: x[0] ** 2 - 0.1 * u @ u,
        boundaries={"fallen": lambda x: 0.1 - x[1] ** 2 - x[2] ** 2},
        frame_skip=3,
    )
    result = clipenvs.check_gradients(env, episodes=2)
    assert result, result
    assert result.last_steps


def test_a_learner_feels_a_position_that_it_does_not_observe(make):
    given = {"reward": lambda x, u: x[0], "start_noise": 0, "max_episode_steps": 3, "gamma": 1}
    env = make(PUCK, unobserved=[0], **given)
    assert env.reset()[0].shape == (1,)
    agent = BPTT(env, hidden=(), warm_start=[0, 0], optimizer="sgd", learning_rate=1, batch_size=1)
    # A steady push u puts it at 0.005 u times 1, 3 and 6.
    assert agent.learn(1).weights[0] == pytest.approx(0.05, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (PUCK.replace(' ctrlrange="-1 1"', ""), {}, "actuator push of .* has no limits"),
        (PUCK.partition("<actuator>")[0] + "</mujoco>", {}, "no <actuator>"),
        (PUCK, {"start": [0]}, r"start must have shape \(2,\)"),
        (PUCK, {"unobserved": [1]}, "unobserved"),
        (PUCK, {"reward": lambda x, u: np.log(x[0] - 5)}, "reward is NaN"),
        (PUCK, {"reward": lambda x, u: x}, "reward must return one number"),
    ],
)
def test_a_mistake_is_named(make, text, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(text, **keywords)
