import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import KNOWN_IDS, Puck, wrap_puck, wrap_quietly
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipenvs._jacobians import pack

pytestmark = pytest.mark.filterwarnings("ignore:.*observation is not its state")
PUCK = EnvSpec("Puck-v0", "foreign_envs:Puck", max_episode_steps=20)


@pytest.fixture(params=[*KNOWN_IDS, "Puck"])
def env(request):
    return wrap_puck(gym.make(PUCK)) if request.param == "Puck" else wrap_quietly(request.param)


@pytest.mark.filterwarnings("ignore::UserWarning")  # of wrappers, and of the stock envs' spaces
def test_gymnasiums_checker_passes(env):
    check_env(env, skip_render_check=True)


def test_jacobians_are_those_of_the_step_to_the_last(env):
    result = clipenvs.check_gradients(env, episodes=6)
    assert result.passed, result
    assert (result.last_steps > 0) == bool(env.boundary_names)


def test_an_episode_has_plain_types_and_stays_in_its_space(env):
    env.reset(seed=0)
    types, is_over = set(), False
    while not is_over:
        obs, reward, terminated, truncated, info = env.step(env.action_space.high)
        assert obs in env.observation_space
        types.add(tuple(map(type, (reward, terminated, truncated, *info.values()))))
        is_over = terminated or truncated
    [kinds] = types
    assert kinds[:3] == (float, bool, bool)
    assert set(kinds[3:]) == {float, int}
    with pytest.raises(ResetNeeded, match="reset"):
        env.step([0])


def test_copies_carry_on_the_episode(env):
    env.reset(seed=0)
    env.step([0.1])
    env.model_jacobians()
    copies = [copy.copy(env), copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    obs = env.step([0.1])[0]
    for other in copies:
        assert_array_equal(other.step([0.1])[0], obs)
        assert_array_equal(pack(other.model_jacobians()), pack(env.model_jacobians()))


def test_threads_that_share_an_env_get_what_one_would(env):
    obs, _ = env.reset(seed=0)
    actions = np.linspace(-0.9, 0.9, 12)
    expected = [pack(env.model_jacobians(obs, [u])) for u in actions]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            found = list(pool.map(lambda u: pack(env.model_jacobians(obs, [u])), actions))
    finally:
        sys.setswitchinterval(interval)
    assert_array_equal(found, expected)


def test_an_edit_to_an_array_reaches_the_model_within_the_episode():
    class Windy(Puck):
        def __init__(self):
            self.wind = np.zeros(2)

        def move(self, action):
            self.state += 0.1 * action + self.wind

    env = wrap_puck(Windy())
    env.reset(options={"state": [0, 0]})
    env.model_jacobians([0, 0], [0])
    env.unwrapped.wind[:] = 0.2, 0.3
    assert_allclose(env.model_jacobians([0, 0], [0]).next_obs, [0.2, 0.3])


@pytest.mark.parametrize("id", KNOWN_IDS)
def test_a_known_env_is_remade_from_json(id):
    remade = gym.make(EnvSpec.from_json(wrap_quietly(id, gamma=0.9, clip=False).spec.to_json()))
    assert (remade.gamma, remade.clip) == (0.9, False)


def test_a_spec_keeps_functions_except_in_json():
    spec = wrap_puck(gym.make(PUCK)).spec
    remade = gym.make(pickle.loads(pickle.dumps(spec)))
    assert remade.model_jacobians([0.85, 0], [0]).reward == pytest.approx(0.5)
    with pytest.raises(TypeError, match="JSON does not keep"):
        gym.make(EnvSpec.from_json(spec.to_json()))


def test_it_runs_in_a_worker_process():
    env = wrap_puck()
    workers = gym.vector.AsyncVectorEnv([lambda: env], context="spawn")
    workers.reset(options={"state": [0.85, 0]})
    assert workers.step([[0]])[1] == pytest.approx([0.5])
    assert workers.call("model_jacobians")[0].r_x[0] == pytest.approx(-1 / 0.3)
    workers.close()


def test_nothing_returned_shares_memory_with_the_env():
    env, start, action = wrap_puck(), np.zeros(2), np.array([0.5])
    env.reset(options={"state": start})[0][:] = 9
    obs = env.step(action)[0]
    expected = pack(env.model_jacobians())
    assert_array_equal(start, 0)
    obs[:], action[:], env.model_jacobians().f_x[:], env.state[:] = 9, 9, 9, 9
    assert_array_equal(pack(env.model_jacobians()), expected)
    assert_allclose(env.step([0])[0], [0.65, 0.1])


def test_calls_out_of_order_say_what_to_do():
    env = wrap_puck()
    with pytest.raises(ResetNeeded, match="reset"):
        env.step([0])
    env.reset(seed=0)
    env.step([0])
    env.reset()
    with pytest.raises(RuntimeError, match="call step"):
        env.model_jacobians()


@pytest.mark.parametrize("action", [[np.nan], [np.inf], [0, 0], "left", None])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = wrap_puck(gym.wrappers.TimeLimit(Puck(), 2))
    env.reset(options={"state": [0, 0]})
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    obs, _, _, truncated, _ = env.step([0])
    assert (obs.tolist(), truncated) == ([0.3, 0], False)


@pytest.mark.parametrize("action", [[1], (1.0,), 1.0, np.array([1]), np.ones(1, np.float32)])
def test_any_spelling_of_an_action_is_the_same(action):
    env = wrap_puck()
    env.reset(options={"state": [0, 0]})
    assert env.step(action)[0].tolist() == [0.4, 0.2]


def test_reset_options_reach_the_env_and_misspelt_ones_are_named():
    pendulum = wrap_quietly("Pendulum-v1")
    assert pendulum.reset(options={"x_init": 0, "y_init": 0})[0].tolist() == [0, 0]
    with pytest.raises(ValueError, match="did you mean 'x_init'"):
        pendulum.reset(options={"xinit": 0})
    with pytest.raises(ValueError, match="did you mean 'state'"):
        wrap_puck().reset(options={"states": [0, 0]})
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        pendulum.reset(options={"state": [1, 0, 0]})


@pytest.mark.parametrize("rows", [[], [[2, 0]]])
def test_a_batch_with_no_live_row_has_the_usual_shapes(rows):
    jac = wrap_puck().model_jacobians(np.reshape(rows, (-1, 2)), [0])
    assert jac.f_u.shape == (len(rows), 2, 1)
    assert jac.terminated.all()


def test_probes_draw_nothing_and_frames_still_come():
    env = clipenvs.wrap(gym.make("MountainCarContinuous-v0", render_mode="rgb_array"))
    env.reset(seed=0)
    frame = env.render()
    env.model_jacobians([0.3, 0], [0])
    assert_array_equal(env.render(), frame)
    env.close()


def test_wrapping_and_probing_import_nothing_heavy():
    code = (
        "import sys, clipenvs;"
        "clipenvs.wrap('MountainCarContinuous-v0').model_jacobians([[0.44, 0.05]], [0]);"
        "print(sorted({'numba', 'torch', 'mujoco', 'pygame'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout == "[]\n"
