"""The native vector env, against Gymnasium's own way of running many envs."""

import copy
import pickle
from itertools import cycle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers
from numpy.testing import assert_allclose, assert_array_equal
from user_systems import DERIVATIVES, assert_same_jacobians, disc, distinct_ids, whirlpool

import clipenvs

clipenvs.register("Whirlpool-v0", whirlpool("rk4"))
COUNT = 11  # more than one block of lanes, and not a whole number of them
CARTPOLE = "DurationCartPole-v0"
every_mode = pytest.mark.parametrize("mode", AutoresetMode)


class Follower(gym.Wrapper):
    """Starts wherever the same env of the native vector env has just started."""

    def __init__(self, env, native, index):
        super().__init__(env)
        self.native, self.index, self.jacobians = native, index, None

    def reset(self, *, seed=None, options=None):
        return self.env.reset(options={"state": self.native.state[self.index]})

    def step(self, action):
        results = self.env.step(action)
        self.jacobians = self.unwrapped.model_jacobians()
        return results


def native_and_sync(env_id, mode, **keywords):
    native = gym.make_vec(env_id, COUNT, autoreset_mode=mode, **keywords)
    makers = [lambda i=i: Follower(gym.make(env_id, **keywords), native, i) for i in range(COUNT)]
    return native, SyncVectorEnv(makers, autoreset_mode=mode)


def assert_same_info(ours, theirs):
    for key in {key for key in ours | theirs if not key.startswith("_")}:
        mask = theirs.get(f"_{key}", np.zeros(COUNT, dtype=bool))
        assert_array_equal(ours[f"_{key}"], mask)
        if key == "episode":  # its entries have no masks of their own, and "t" is wall time
            assert_allclose(*([info[key]["r"], info[key]["l"]] for info in (ours, theirs)))
        elif key in ("final_info", "violations") and mask.any():
            assert_same_info(ours[key], theirs[key])
        elif mask.any():
            assert ours[key].dtype == theirs[key].dtype
            assert_allclose(np.stack(ours[key][mask]), np.stack(theirs[key][mask]), atol=1e-9)


def assert_same_step(ours, theirs):
    for mine, other in zip(ours[:4], theirs[:4], strict=True):
        assert (mine.dtype, mine.shape) == (other.dtype, other.shape)
        assert_allclose(mine, other, rtol=1e-9, atol=1e-9)
    assert_same_info(ours[4], theirs[4])


def run_together(native, sync, mode, steps):
    """Yields each step's results once both envs have been seen to agree on them."""
    rng = np.random.default_rng(0)
    assert_allclose(native.reset(seed=0)[0], sync.reset()[0], atol=1e-9)
    for _ in range(steps):
        actions = rng.uniform(-1.2, 1.2, native.action_space.shape)
        results = native.step(actions)
        assert_same_step(results, sync.step(actions))
        yield results
        is_over = results[2] | results[3]
        if mode is AutoresetMode.DISABLED and is_over.any():
            obs = [env.reset(options={"reset_mask": is_over})[0] for env in (native, sync)]
            assert_allclose(*obs, atol=1e-9)


# One routine resets every System. So the modes take turns, but for each kind of `info` and end.
IN_EVERY_MODE = [(env_id, True) for env_id in ("BouncingBall-v0", "Obstacles-v0", "Whirlpool-v0")]
IN_EVERY_MODE += [(CARTPOLE, True), (CARTPOLE, False), ("Lifeguard-v0", False)]
IN_ONE_MODE = [(env_id, True) for env_id in distinct_ids() if (env_id, True) not in IN_EVERY_MODE]


@pytest.mark.parametrize(
    ("env_id", "clip", "mode"),
    [(*env, mode) for env in IN_EVERY_MODE for mode in AutoresetMode]
    + [(*env, mode) for env, mode in zip(IN_ONE_MODE, cycle(AutoresetMode))],
)
def test_steps_and_jacobians_agree_with_the_sync_vector_env(env_id, clip, mode):
    native, sync = native_and_sync(env_id, mode, clip=clip, max_episode_steps=14)
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )
    assert native.metadata["autoreset_mode"] is mode
    ends = 0
    for _, _, terminated, truncated, _ in run_together(native, sync, mode, 32):
        batch, ends = native.model_jacobians(), ends + (terminated | truncated).sum()
        for row, env in enumerate(sync.envs):
            if env.jacobians is None:  # it spent this step on its reset
                assert batch.terminated[row]
                assert not any(getattr(batch, name)[row].any() for name in ("reward", *DERIVATIVES))
            elif row % 5 == 0 or terminated[row]:
                assert_same_jacobians(batch, env.jacobians, row, tolerance=1e-8)
            env.jacobians = None
    assert ends >= 2 * COUNT


@pytest.mark.parametrize(
    ("mode", "limit", "truncations"),
    [
        (AutoresetMode.NEXT_STEP, 3, [2, 6]),
        (AutoresetMode.SAME_STEP, 3, [2, 5]),
        (AutoresetMode.DISABLED, 3, [2, 5]),
        (AutoresetMode.SAME_STEP, 1, range(8)),
        (AutoresetMode.NEXT_STEP, -1, []),
    ],
)
def test_time_limits_fall_on_the_same_steps(mode, limit, truncations):
    native, sync = native_and_sync("StraightLine-v0", mode, max_episode_steps=limit)
    flags = np.array([results[3] for results in run_together(native, sync, mode, 8)])
    assert (np.isin(range(8), truncations) == flags.T).all()


@pytest.mark.filterwarnings("ignore:.*precision lowered")
@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.RecordEpisodeStatistics,
        wrappers.NormalizeObservation,
        wrappers.NormalizeReward,
        wrappers.ClipAction,
        wrappers.FlattenObservation,
        lambda env: wrappers.RescaleAction(env, 0.0, 2.0),
        lambda env: wrappers.DtypeObservation(env, np.float32),
        lambda env: wrappers.TransformReward(env, np.tanh),
    ],
)
def test_gymnasiums_vector_wrappers_see_no_difference(wrap):
    mode = AutoresetMode.NEXT_STEP
    native, sync = map(wrap, native_and_sync(CARTPOLE, mode))
    assert sum(results[2].sum() for results in run_together(native, sync, mode, 30)) > COUNT


@every_mode
def test_infos_become_the_same_lists(mode):
    native, sync = map(wrappers.DictInfoToList, native_and_sync("StraightLine-v0", mode, dt=30))
    native.reset(), sync.reset()
    ours, theirs = (env.step(np.zeros((COUNT, 1)))[-1] for env in (native, sync))
    np.testing.assert_equal(ours, theirs)


def test_a_mask_resets_only_its_envs_and_their_clocks():
    envs = gym.make_vec("StraightLine-v0", 3, max_episode_steps=2, scaled=False)
    envs.reset()
    envs.step(np.zeros((3, 1)))
    options = {"reset_mask": np.array([False, True, False]), "state": [[9, 99], [5, 5], [9, 99]]}
    assert envs.reset(options=options)[0].tolist() == [[0, 1], [5, 5], [0, 1]]
    assert envs.model_jacobians().next_obs.tolist() == [[0, 1]] * 3
    assert envs.step(np.zeros((3, 1)))[3].tolist() == [True, False, True]


def test_bad_masks_and_starts_are_refused():
    envs = gym.make_vec("VerticalLander-v0", 2)
    with pytest.raises(ResetNeeded, match="reset every env"):
        envs.reset(options={"reset_mask": np.array([True, False])})
    for mask in ([0, 1], [True], True):
        with pytest.raises(ValueError, match=r"reset_mask must be a bool array of shape \(2,\)"):
            envs.reset(options={"reset_mask": mask})
    with pytest.raises(ValueError, match=r"\(h=5, v=0, fuel=0\) is on or past the boundary 'fuel'"):
        envs.reset(options={"state": [[5, 0, 5], [5, 0, 0]]})


def test_with_autoreset_disabled_an_ended_env_must_be_reset():
    envs = gym.make_vec("VerticalLander-v0", 2, autoreset_mode="Disabled")
    envs.reset(options={"state": [[50, 0, 5], [1, -4, 5]]})
    envs.step(np.zeros((2, 1)))
    before = envs.state
    with pytest.raises(ResetNeeded, match=r"env 1 has ended.*reset_mask"):
        envs.step(np.zeros((2, 1)))
    assert_array_equal(envs.state, before)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"num_envs": 0}, "num_envs must be a whole number from 1"),
        ({"num_envs": 10**12}, "num_envs must be a whole number from 1"),
        ({"autoreset_mode": "never"}, "autoreset_mode must be one of 'NextStep'"),
        ({"max_episode_steps": 0}, "max_episode_steps"),
    ],
)
def test_bad_vector_keywords_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(CARTPOLE, **keywords)


def test_autoresets_draw_fresh_starts_from_the_whole_region():
    envs = gym.make_vec("VerticalLander-v0", 500, autoreset_mode="SameStep", max_episode_steps=1)
    envs.reset(seed=0)
    starts = np.concatenate([envs.step(np.zeros((500, 1)))[0] for _ in range(40)])
    assert len(np.unique(starts[:, 0])) == len(starts)
    quartiles = np.quantile(starts, [0, 0.25, 0.5, 1], axis=0).T
    assert_allclose(quartiles, [[0, 0.25, 0.5, 1], [-1, -0.5, 0, 1], [0.6] * 4], atol=0.02)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_seed_or_a_copy_repeats_the_autoresets(mode):
    def run(envs):
        return [envs.step(np.ones((COUNT, 1)))[0] for _ in range(30)]

    envs = gym.make_vec(CARTPOLE, COUNT, autoreset_mode=mode)
    envs.reset(seed=4)
    first = run(envs)
    copies = [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))]
    second = run(envs)
    envs.reset(seed=4)
    assert_array_equal(run(envs), first)
    del envs
    for each in copies:
        assert_array_equal(run(each), second)


def test_a_nan_names_the_state_and_moves_no_env():
    clipenvs.register("Root-v0", disc(dynamics=lambda x, u: [np.sqrt(x[0]), 0]))
    envs = gym.make_vec("Root-v0", 2)
    envs.reset(options={"state": [[0.5, 0], [-0.25, 0.5]]})
    with pytest.raises(ValueError, match=r"NaN.*\(x=-0.25, y=0.5\)"):
        envs.step(np.zeros((2, 1)))
    assert envs.state.tolist() == [[0.5, 0], [-0.25, 0.5]]


def test_a_copy_owns_the_memory_that_it_steps_in():
    envs = gym.make_vec("VerticalLander-v0", 3)
    envs.reset(seed=0)
    envs.step(np.full((3, 1), 0.5))
    before, buffers = envs.get_wrapper_attr("model_jacobians")(), []
    pickled = pickle.dumps(envs, protocol=5, buffer_callback=buffers.append)
    read_only = pickle.loads(pickled, buffers=[bytes(each) for each in buffers])
    for twin in (copy.copy(envs), read_only):
        for _ in range(2):
            twin.step(np.full((3, 1), -0.5))
    assert_same_jacobians(envs.model_jacobians(), before)


def observations_past_autoresets(envs):
    first = envs.reset()[0]
    return [first, *(envs.step(np.ones((envs.num_envs, 1)))[0] for _ in range(40))]


@pytest.mark.parametrize("is_assigned", [True, False])
def test_an_assigned_or_rewound_generator_repeats_the_autoresets(is_assigned):
    envs, runs = gym.make_vec(CARTPOLE, 3), []
    for _ in range(2):
        if is_assigned:
            envs.np_random = np.random.default_rng(1)
        else:
            envs.np_random.bit_generator.state = np.random.default_rng(1).bit_generator.state
        runs.append(observations_past_autoresets(envs))
    assert_array_equal(*runs)


def test_a_list_of_seeds_starts_each_env_as_gymnasium_does_and_repeats():
    envs, sync = gym.make_vec(CARTPOLE, 3), gym.make_vec(CARTPOLE, 3, vectorization_mode="sync")
    runs = []
    for _ in range(2):
        assert_array_equal(envs.reset(seed=[1, 2, 3])[0], sync.reset(seed=[1, 2, 3])[0])
        runs.append(observations_past_autoresets(envs))
    assert_array_equal(*runs)
    assert_array_equal(envs.reset(seed=[None, 2, None])[0][1], sync.reset(seed=[1, 2, 3])[0][1])
    with pytest.raises(ValueError, match="needs 3 entries, got 2"):
        envs.reset(seed=[1, 2])


def test_asking_whether_there_is_a_state_is_no_error_before_a_reset():
    for env in (gym.make_vec(CARTPOLE, 3), gym.make(CARTPOLE).unwrapped):
        assert not hasattr(env, "state")
        env.reset()
        assert hasattr(env, "state")
