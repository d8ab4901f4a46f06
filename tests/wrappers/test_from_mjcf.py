"""A user's own MJCF file, against closed forms and the env's real step."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipagents import BPTT
from clipenvs._jacobians import pack

mujoco = pytest.importorskip("mujoco")

PUCK = """<mujoco><option timestep="0.1" gravity="0 0 0"/><worldbody>
<body><joint name="x" type="slide" axis="1 0 0"/><geom size=".1" mass="2"/></body></worldbody>
<actuator><motor name="push" joint="x" ctrlrange="-1 1"/></actuator></mujoco>"""
TOP = """<mujoco><option timestep="0.01" integrator="RK4"/><worldbody>
<body pos="0 0 1"><joint name="hip" type="ball" damping=".1"/>
<geom type="box" size=".05 .1 .3" pos="0 0 .3"/></body></worldbody><actuator>
<general joint="hip" gear="9 0 0" ctrlrange="-1 1" dyntype="filter" dynprm=".05"/>
<motor joint="hip" gear="0 9 4" ctrlrange="0 2"/></actuator></mujoco>"""
BALL = """<mujoco><option timestep="0.01"/><worldbody><geom type="plane" size="1 1 1"/>
<body name="goal" mocap="true"><site name="goal"/></body>
<body name="ball" pos="0 0 1"><joint name="z" type="slide"/><geom size=".1" mass="1"/>
<site name="skin" size=".2"/></body>
<body pos="3 0 2"><joint name="swing" axis="0 1 0"/><geom size=".1" pos="0 0 1" mass="1"/>
<site name="tip" pos="0 0 1"/></body></worldbody>
<actuator><motor joint="z" ctrlrange="-1 1"/><motor joint="swing" ctrlrange="-1 1"/></actuator>
<sensor><framepos name="goal" objtype="site" objname="goal"/><touch name="touch" site="skin"/>
<framepos name="tip" objtype="site" objname="tip"/><clock name="clock"/></sensor>
<keyframe><key name="high" qpos="2 0.3" qvel="1 0" mpos="0 0 5"/></keyframe></mujoco>"""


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


def test_a_position_that_is_paid_for_but_not_observed_is_not_guessed(make):
    with pytest.raises(ValueError, match="its reward depends on"):
        make(PUCK, unobserved=[0], reward=lambda x, u: x[0]).model_jacobians([1], [0])
    assert make(PUCK, unobserved=[0]).model_jacobians([1], [1]).next_obs == pytest.approx(1.05)


@pytest.mark.parametrize("is_inside", [lambda x: x[0] < 1, lambda x: x[0] ** 3 <= 1])
def test_a_reward_for_being_inside_is_paid_for_the_part_of_the_last_step_that_is(make, is_inside):
    env = make(
        PUCK,
        reward=lambda x, u: np.where(is_inside(x), 1.0, 0.0),
        boundaries={"wall": lambda x: 1 - x[0]},
    )
    jac = env.model_jacobians([0.95, 2.0], [0.0])
    assert_allclose([jac.reward, *jac.r_x], [0.25, -5, -0.125], rtol=1e-6)


@pytest.mark.parametrize(("clip", "share"), [(True, 0.25), (False, 1)])
def test_each_boundary_pays_its_own_terminal_reward(make, clip, share):
    walls = {"left": lambda x: 1 + x[0], "right": lambda x: 1 - x[0]}
    env = make(PUCK, boundaries=walls, terminal_reward={"right": lambda x: 5 * x[1]}, clip=clip)
    for side, prize in ((1, 10 * 0.99**share if clip else 10), (-1, 0)):
        env.reset(options={"state": [0.95 * side, 2.0 * side]})
        assert env.step([0])[1] == env.model_jacobians().reward == pytest.approx(share + prize)


@pytest.mark.parametrize("form", [str, mujoco.MjModel.from_xml_string, mujoco.MjSpec.from_string])
def test_any_form_of_model_is_taken_and_left_as_it_was(form):
    given = form("\n" + PUCK.replace("<body>", '<body name="puck">'))
    env = clipenvs.from_mjcf(given, reward=lambda x, u: 0, parameters={"body/puck/mass": 4})
    assert pickle.loads(pickle.dumps(env)).model_jacobians([0, 0], [1]).next_obs[1] == 0.025
    if form is mujoco.MjModel.from_xml_string:
        assert given.body("puck").mass == 2


def test_the_model_may_still_be_given_as_file_which_a_copy_does_not_need(tmp_path):
    (file := tmp_path / "puck.xml").write_text(PUCK)
    env = clipenvs.from_mjcf(file=file, reward=lambda x, u: 0)
    env.reset(seed=0)
    file.unlink()
    assert_array_equal(pickle.loads(pickle.dumps(env)).step([1])[0], env.step([1])[0])


@pytest.mark.parametrize(
    "start",
    [
        ([1, -3], [2, -3]),
        lambda rng: [rng.uniform(1, 2), -3],
        lambda rng, count: np.column_stack([rng.uniform(1, 2, count), np.full(count, -3)]),
    ],
)
def test_starts_come_from_a_box_or_a_function(make, start):
    env = make(PUCK, start=start)
    places, speeds = np.array([env.reset(seed=seed)[0] for seed in range(30)]).T
    assert 1 <= places.min() < 1.2 < 1.8 < places.max() <= 2
    assert_array_equal(speeds, -3)
    assert env.reset(seed=3)[0][0] == places[3]


def test_a_keyframe_sets_the_joints_and_the_mocap_bodies_for_the_env_and_its_learners(make):
    env = make(
        BALL, reward=lambda x, u, s: s["goal"][2], start="high", start_noise=0, max_episode_steps=1
    )
    assert env.model_jacobians(np.zeros(4), [0, 0]).reward == 5
    assert env.reset()[0].tolist() == [2, 0.3, 1, 0]
    assert env.step([0, 0])[1] == -BPTT(env, seed=0).evaluate(episodes=1)["cost"][0] == 5


def test_sensors_are_read_at_the_state_and_the_last_step_stops_where_they_say(make):
    given = {"start": "high", "frame_skip": 5}
    by_sensor = make(
        BALL,
        reward=lambda x, u, s: s["tip"][0],
        boundaries={"low": lambda x, s: s["tip"][2] - 2.5},
        terminal_reward=lambda x, s: s["tip"][0] ** 2,
        **given,
    )
    by_formula = make(
        BALL,
        reward=lambda x, u: 3 + np.sin(x[1]),
        boundaries={"low": lambda x: np.cos(x[1]) - 0.5},
        terminal_reward=lambda x: (3 + np.sin(x[1])) ** 2,
        **given,
    )
    by_sensor.reset(seed=0), by_formula.reset(seed=0)
    terminated = False
    while not terminated:
        obs, reward, terminated, *_ = by_sensor.step([0, 0.3])
        assert_allclose(
            np.append(obs, reward), np.append(*by_formula.step([0, 0.3])[:2]), atol=1e-11
        )
    assert obs[1] == pytest.approx(np.pi / 3, abs=1e-11)
    assert_allclose(
        pack(by_sensor.model_jacobians()), pack(by_formula.model_jacobians()), atol=1e-6
    )

    rows, which = by_sensor._start_rows([0]), np.array([0])
    events, angle = by_sensor._event_functions(), rows[0, 1]
    assert events.heights(rows) == pytest.approx(np.cos(angle) - 0.5)
    assert_allclose(
        np.append(*events.touch(rows, which)),
        [-((3 + np.sin(angle)) ** 2), 0, -np.sin(angle), 0, 0],
        atol=1e-8,
    )


def test_a_touch_ends_the_episode_at_the_moment_of_contact_which_has_a_slope(make):
    env = make(BALL, boundaries={"hit": lambda x, s: 0.5 - s["touch"]})
    jac = env.model_jacobians([-0.89, 0, -3, 0], [0, 0])
    move = 0.01 * (3 + 0.01 * 9.81)
    assert_allclose([jac.next_obs[0], jac.fraction], [-0.9, 0.01 / move], rtol=1e-9)
    assert jac.fraction_x[0] == pytest.approx(1 / move, rel=1e-5)


def test_trajectories_name_their_states_after_the_joints(make):
    [path] = BPTT(make(TOP, max_episode_steps=2), seed=0).trajectories(episodes=1)
    turns = [f"hip_{each}" for each in ("qw", "qx", "qy", "qz", "wx", "wy", "wz")]
    assert list(path.states) == [*turns, "actuator0_activation"]
    [path] = BPTT(make(BALL, max_episode_steps=2, unobserved=[0]), seed=0).trajectories(episodes=1)
    assert list(path.states) == ["swing", "z_velocity", "swing_velocity"]


def test_an_assignment_takes_effect_or_is_refused(make):
    env = make(PUCK)
    env.unwrapped.start, env.unwrapped.start_noise = [3, 4], 0
    assert env.reset()[0].tolist() == [3, 4]
    with pytest.raises(AttributeError, match="call from_mjcf again"):
        env.unwrapped.reward = lambda x, u: 2


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (PUCK.replace(' ctrlrange="-1 1"', ""), {}, "actuator push of .* has no limits"),
        (PUCK.partition("<actuator>")[0] + "</mujoco>", {}, "no <actuator>"),
        (PUCK, {"start": [0]}, r"start must have shape \(2,\)"),
        (BALL, {"start": "hig"}, "did you mean 'high'"),
        (PUCK, {"start": "home"}, "no named <key>"),
        (PUCK, {"start": lambda rng: [0]}, r"start\(rng\) must have shape"),
        (PUCK, {"action_bounds": (2, 3)}, "overlap"),
        (PUCK, {"action_bounds": ([0, 0], 1)}, "each one number or 1"),
        (PUCK, {"terminal_reward": 3}, "there is none"),
        (BALL, {"reward": lambda x, u, s: s["tips"][0]}, "did you mean 'tip'"),
        (PUCK, {"reward": lambda x, u, s: s["tip"][0]}, "named <sensor>"),
        (BALL, {"reward": lambda x, u, s: s["clock"]}, "is a clock"),
        (PUCK.replace("<motor ", '<motor delay=".2" nsample="3" '), {}, "has delays"),
        (PUCK, {"unobserved": [1]}, "unobserved"),
        (PUCK, {"reward": lambda x, u: np.log(x[0] - 5)}, "reward is NaN"),
        (PUCK, {"reward": lambda x, u: x}, "reward must return one number"),
    ],
)
def test_a_mistake_is_named(make, text, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(text, **keywords)
