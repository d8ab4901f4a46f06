"""`wrap` on Gymnasium's MuJoCo envs, against those envs as they ship."""

import copy
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipenvs.wrappers import ClipAtBoundaries

pytest.importorskip("mujoco")

WHOLE = {"exclude_current_positions_from_observation": False}
CASES = [
    ("Hopper-v5", {}),
    ("Hopper-v5", {"healthy_state_range": (-3, 4), "frame_skip": 2, "healthy_reward": 3, **WHOLE}),
    ("Hopper-v5", {"terminate_when_unhealthy": False, "forward_reward_weight": 2}),
    ("Walker2d-v5", {"healthy_z_range": (1.1, 2), "ctrl_cost_weight": 0.2}),
    ("Walker2d-v5", {"xml_file": "walker2d.xml"}),
    ("HalfCheetah-v5", {}),
    ("Swimmer-v5", {}),
    ("Reacher-v5", {"reward_dist_weight": 3}),
    ("Pusher-v5", {"reward_near_weight": 2}),
    ("Humanoid-v5", {"healthy_reward": 2}),
    (
        "Humanoid-v5",
        {
            "include_cvel_in_observation": False,
            "contact_cost_range": (0.001, 0.01),
            "healthy_reward": 5,
            **WHOLE,
        },
    ),
    ("HumanoidStandup-v5", {"include_cinert_in_observation": False}),
    ("Ant-v5", {}),
    (
        "Ant-v5",
        {
            "include_cfrc_ext_in_observation": False,
            "main_body": "aux_1",
            "healthy_z_range": (0.6, 1),
            "contact_force_range": (-5, 9),
        },
    ),
]


@pytest.fixture(autouse=True)
def _away_from_the_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo logs its warnings to a file there


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize(("id", "keywords"), CASES)
def test_the_env_and_its_model_match_the_stock_env_up_to_a_clipped_last_step(id, keywords, clip):
    stock = gym.make(id, max_episode_steps=50, **keywords)
    env = clipenvs.wrap(gym.make(id, max_episode_steps=50, **keywords), clip=clip)
    assert env.observation_space == stock.observation_space
    assert_array_equal(env.reset(seed=0)[0], stock.reset(seed=0)[0])
    stock.action_space.seed(0)
    for t in range(50):
        action, before = stock.action_space.sample(), stock.unwrapped.state_vector()
        (obs, reward, *flags, info), expected = env.step(action), stock.step(action)
        assert flags == list(expected[2:4])
        if t % 25 == 12 or any(flags):
            jac = env.model_jacobians()
            assert_allclose([*jac.next_obs, jac.reward], [*obs, reward], rtol=1e-6, atol=1e-6)
            assert jac.terminated == flags[0]
        if not (clip and flags[0]):
            assert_array_equal([*obs, reward], [*expected[0], expected[1]])
        else:
            share, whole = info["fraction"], stock.unwrapped.state_vector() - before
            assert 0 < share < 1
            assert_allclose(env.unwrapped.state_vector(), before + share * whole, atol=1e-12)
            assert reward == pytest.approx(
                share * (expected[1] + keywords.get("healthy_reward", 1))
            )
        if any(flags):
            break


@pytest.mark.parametrize(
    "name", ["Hopper", "Walker2d", "HalfCheetah", "Swimmer", "Ant", "Reacher", "Pusher", "Humanoid"]
)
def test_check_gradients_passes(name):
    id, limit = f"{name}-v5", {"Ant": 12, "Humanoid": 2}.get(name, 100)
    result = clipenvs.check_gradients(clipenvs.wrap(gym.make(id, limit)), episodes=1)
    assert result, result


def test_slopes_by_the_observation_are_those_of_the_stock_env():
    stock = gym.make("Ant-v5", contact_force_range=(-500, 500)).unwrapped
    env = clipenvs.wrap(gym.make("Ant-v5", contact_force_range=(-500, 500)))
    env.reset(seed=0)
    for _ in range(20):  # until it stands
        obs = env.step(np.zeros(8))[0]

    def stock_step(point):
        stock.reset()
        stock.set_state(np.append([0, 0], point[:13]), point[13:27])
        seen, reward, *_ = stock.step(point[105:])
        return np.append(seen, reward)

    point, rng = np.append(obs, np.full(8, 0.1)), np.random.default_rng(0)
    jac = env.model_jacobians(obs, point[105:])
    assert jac.f_x[27:].any()  # the contact forces
    slopes = np.block([[jac.f_x, jac.f_u], [jac.r_x, jac.r_u]])
    for way in rng.standard_normal((3, len(point))):
        measured = (stock_step(point + 1e-7 * way) - stock_step(point - 1e-7 * way)) / 2e-7
        assert_allclose(slopes @ way, measured, rtol=1e-4, atol=1e-4)


def test_reachers_slopes_by_its_cosines_and_sines_are_those_of_the_stock_env():
    stock, env = gym.make("Reacher-v5").unwrapped, clipenvs.wrap("Reacher-v5")

    def stock_step(joints):
        stock.reset()
        stock.set_state(joints[:4], np.append(joints[4:], [0, 0]))
        before = stock._get_obs()
        return before, np.append(*stock.step(np.array([0.3, -0.2]))[:2])

    joints = np.array([2.5, -1, 0.1, -0.05, 3, -2])
    jac = env.model_jacobians(stock_step(joints)[0], [0.3, -0.2])
    for way in np.eye(6):
        (obs_ahead, ahead), (obs_behind, behind) = (
            stock_step(joints + h * way) for h in (1e-6, -1e-6)
        )
        moved = np.vstack([jac.f_x, jac.r_x]) @ (obs_ahead - obs_behind)
        assert_allclose(moved, ahead - behind, rtol=1e-5, atol=1e-13)


def test_pushers_observation_tells_its_state_only_in_the_episode_that_gave_it():
    env, action = clipenvs.wrap("Pusher-v5"), np.full(7, 0.5)
    obs, _ = env.reset(seed=0)
    assert_array_equal(env.model_jacobians(obs, action).next_obs, env.step(action)[0])
    with pytest.raises(ValueError, match="leaves out a speed"):
        env.model_jacobians(obs, action)


def test_an_edit_to_the_env_takes_effect_at_once_and_one_to_the_wrapper_is_refused():
    env, still = clipenvs.wrap("Hopper-v5"), np.zeros(3)
    obs, _ = env.reset(seed=0)
    env.model_jacobians(obs, still)
    env.unwrapped.model.opt.gravity[2], env.unwrapped._healthy_z_range = -50, (1.2, 2)
    env.set_wrapper_attr("frame_skip", 30)
    jac, (after, _, terminated, _, info) = env.model_jacobians(obs, still), env.step(still)
    assert_allclose(jac.next_obs, after, atol=1e-12)
    assert (after[0], terminated, env.boundary_names[info["boundary"]]) == (1.2, True, "low")
    with pytest.raises(AttributeError, match=r"env\.unwrapped\.frame_skip"):
        env.frame_skip = 2
    env.unwrapped.model.opt.gravity[2] = -1
    with pytest.raises(ValueError, match="changed since that step"):
        env.model_jacobians()


def test_an_actuator_with_no_limits_is_named_or_takes_action_bounds():
    def stock():
        with pytest.warns(UserWarning, match="maximum and minimum values are equal"):
            return hopper_with(
                'ctrllimited="true" ctrlrange="-1.0 1.0" gear="200.0" joint="leg_joint"',
                'name="knee" ctrllimited="false" ctrlrange="0 0" joint="leg_joint"',
            )

    with pytest.raises(ValueError, match=r"actuator knee .* ctrlrange.* action_bounds"):
        clipenvs.wrap(stock())
    env, plain = clipenvs.wrap(stock(), action_bounds=(-30, 30)), stock()
    assert env.action_space.high.tolist() == [1, 30, 1]
    env.reset(seed=0), plain.reset(seed=0)
    assert_array_equal(env.step([0, 20, 0])[0], plain.step(np.array([0.0, 20, 0]))[0])


def test_a_copy_needs_no_file():
    env = clipenvs.wrap(hopper_with('damping="1"', 'damping="3"'))
    env.reset(seed=0)
    pickled = pickle.dumps(env)
    Path("own.xml").unlink()
    copies = pickle.loads(pickled), copy.copy(env)
    expected = env.step(np.ones(3))[0]
    for other in copies:
        assert_array_equal(other.step(np.ones(3))[0], expected)


def test_an_observation_that_hides_the_state_is_refused_with_a_way_out():
    env, fast = clipenvs.wrap("Hopper-v5"), [0, 1.5, 0, 0, 0, 0, 0, 0, 0, 0, 0, -15]
    obs, _ = env.reset(options={"state": fast})
    with pytest.raises(ValueError, match=r"speed as 10.*ClipAtBoundaries\(env.env\)"):
        env.model_jacobians(obs, np.zeros(3))
    reward = env.step(np.zeros(3))[1]
    assert ClipAtBoundaries(env.env).model_jacobians(fast, np.zeros(3)).reward == pytest.approx(
        reward
    )


def hopper_with(old, new):
    text = Path(gym.make("Hopper-v5").unwrapped.fullpath).read_text()
    Path("own.xml").write_text(text.replace(old, new))
    return gym.make("Hopper-v5", xml_file="./own.xml")


def test_a_hidden_position_matters_if_there_is_anything_to_run_into():
    wall = '<geom type="box" pos="50.1 0 1" size=".06 1 1"/>'
    env = clipenvs.wrap(hopper_with("<worldbody>", "<worldbody>" + wall))
    obs, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match="leaves out a position"):
        env.model_jacobians(obs, np.zeros(3))
    at_wall = np.append([49.995, 1.6], np.zeros(10))
    assert ClipAtBoundaries(env.env).model_jacobians(at_wall, np.zeros(3)).f_x[6, 0] < -1


def described(env):
    def set_joints(env, x):
        env.data.qacc_warmstart = 0
        env.set_state(x[:9], x[9:])

    with pytest.warns(UserWarning, match="not its state"):
        return clipenvs.wrap(
            env, get_state=lambda env: env.state_vector(), set_state=set_joints, boundaries={}
        )


@pytest.mark.parametrize("wrap", [clipenvs.wrap, described])
def test_an_unstable_step_is_an_error_and_the_env_then_carries_on(wrap):
    env, action = wrap(gym.make("HalfCheetah-v5", 20)), np.zeros(6)
    wild = np.append(np.zeros(9), np.full(9, 1e7))
    obs, _ = env.reset(options={"state": wild})
    for take in (lambda: env.model_jacobians(obs, action), lambda: env.step(action)):
        with pytest.raises(ValueError, match=r"simulation is unstable.*MuJoCo says"):
            take()
    assert np.isfinite(env.model_jacobians(env.reset(seed=0)[0], action).f_x).all()


@pytest.mark.parametrize("copier", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_as_the_original_does(copier):
    env, action = clipenvs.wrap("Ant-v5"), np.full(8, 0.3)
    env.unwrapped.model.opt.gravity[2] = -3
    env.reset(seed=0)
    env.step(action)
    env.model_jacobians()
    other = copier(env)
    assert_array_equal(other.model_jacobians().f_u, env.model_jacobians().f_u)
    assert other.step(action)[1] == env.step(action)[1]


def test_its_spec_makes_it_again():
    env = clipenvs.wrap(gym.make("Hopper-v5", frame_skip=2), clip=False, gamma=0.9)
    again = gym.make(env.spec)
    assert (again.clip, again.gamma, again.unwrapped.frame_skip) == (False, 0.9, 2)
    assert_array_equal(again.reset(seed=0)[0], env.reset(seed=0)[0])
