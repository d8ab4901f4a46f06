"""A large System calls its dynamics and is differentiated in reverse. No result may show it."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from user_systems import FIELDS, central_differences, disc

import clipenvs
from clipagents import BPTT, DHP
from clipbench._speed.mechanisms import mechanism
from clipenvs._dynamics import physics
from clipenvs._interface import problem_of

BUILT_IN = ["VerticalLander", "DurationCartPole", "Lifeguard", "BouncingBall", "GoddardRocket"]


def results(system, clip):
    """The Jacobians along random episodes, and two learners' first updates."""
    env, rng = clipenvs.ClippedEnv(system, clip=clip), np.random.default_rng(0)
    points = []
    for seed in range(4):
        obs, is_over = env.reset(seed=seed)[0], False
        while not is_over:
            points.append((obs, rng.uniform(-0.5, 1.1, env.action_space.shape)))
            obs, _, terminated, truncated, _ = env.step(points[-1][1])
            is_over = terminated or truncated
    jacobians = env.model_jacobians(*map(np.array, zip(*points, strict=True)))
    assert jacobians.terminated.any()
    found = {name: getattr(jacobians, name) for name in FIELDS}
    for learner in (BPTT, DHP):
        agent = learner(env, seed=0, optimizer="sgd", batch_size=11, learning_rate=1e-3)
        found[learner.__name__] = agent.weights - agent.learn(1).weights
    return found


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("name", [*BUILT_IN, "disc"])
def test_a_small_system_taken_for_a_large_one_gives_the_same(name, clip, monkeypatch):
    system = disc(integrator="rk4") if name == "disc" else gym.make(f"{name}-v0").unwrapped.system
    dense = results(system, clip)
    monkeypatch.setattr(physics, "LARGEST_DENSE", 0)
    again = dataclasses.replace(system)
    assert again._physics.is_large
    for field, values in results(again, clip).items():
        size = np.abs(dense[field] * 1.0).max()
        assert_allclose(values, dense[field], rtol=1e-7, atol=1e-9 * size, err_msg=field)


@pytest.fixture(scope="module", params=["chain-24", "arm-5"])
def env(request):
    system = mechanism(request.param).system
    ends = {"ball": lambda x: 4 - x @ x}
    return clipenvs.ClippedEnv(dataclasses.replace(system, boundaries=ends, terminal_cost=np.sum))


def near_the_end(env):
    n = env.observation_space.shape[0]
    state = np.repeat([1.0, 0.01], n // 2) * np.linspace(0.5, 1, n)
    return state * 1.9999 / np.linalg.norm(state)


@pytest.mark.parametrize("is_last", [False, True])
def test_its_jacobians_are_those_of_its_step(env, is_last):
    state = near_the_end(env) * (1 if is_last else 0.3)
    action = np.linspace(-0.5, 0.5, env.action_space.shape[0])
    jacobians = pickle.loads(pickle.dumps(env)).model_jacobians(state, action)
    assert jacobians.terminated == is_last
    for name, expected in central_differences(env, state, action).items():
        assert_allclose(getattr(jacobians, name), expected, rtol=1e-4, atol=1e-5, err_msg=name)


@pytest.mark.filterwarnings("ignore:.*torch.jit:DeprecationWarning")
def test_the_pytorch_step_pulls_back_and_pushes_forward_by_those_jacobians(env):
    torch = pytest.importorskip("torch")
    from clipenvs.torch import step

    obs = torch.tensor(near_the_end(env) * np.array([[1], [0.3], [0.5]]))
    action, live = torch.full((3, *env.action_space.shape), 0.2).double(), torch.arange(3) < 2
    jacobians = env.model_jacobians(obs.numpy(), action.numpy())
    expected = np.array([*jacobians.f_x[:2], np.eye(obs.shape[1])])
    for differentiate in (torch.func.jacrev, torch.func.jacfwd):
        found = differentiate(lambda x: step(env, x, action, live).next_obs.sum(0))(obs)
        assert_allclose(found.transpose(0, 1), expected, rtol=1e-9, atol=1e-9)
    fraction = torch.func.grad(lambda u: step(env, obs[0], u).fraction)(action[0])
    assert_allclose(fraction, jacobians.fraction_u[0], rtol=1e-9)


def test_what_a_step_leaves_on_the_tape_grows_with_the_states_and_not_their_square():
    for n in (12, 24):
        env = clipenvs.ClippedEnv(mechanism(f"chain-{n}").system)
        assert problem_of(env).stepper().at.size < 2 * n + 12


def test_a_seed_gives_the_same_result_however_its_blocks_are_shared():
    job = dataclasses.replace(mechanism("chain-24"), horizon=200)
    one, two = (job.agent(threads=threads).learn(2).weights for threads in (1, 2))
    assert one.tolist() == two.tolist()


def sized(n, dynamics):
    state = {f"x{i}": (-1, 1) for i in range(n)}
    return clipenvs.System(
        state=state, action={"u": (-1, 1)}, dynamics=dynamics, start=[0] * n, dt=1
    )


def test_a_vector_env_of_many_states_keeps_each_in_its_place():
    envs = clipenvs.ClippedVectorEnv(sized(140, lambda x, u: np.roll(x, 1) * u[0]), 11)
    rng = np.random.default_rng(0)
    x, u = rng.uniform(-0.2, 0.2, (11, 140)), rng.uniform(-1, 1, (11, 1))
    envs.reset(options={"state": x})
    for _ in range(2):
        x = x + np.roll(x, 1, axis=1) * u
        assert_allclose(envs.step(u)[0], x, atol=1e-15)


def test_a_system_past_a_stated_size_is_refused():
    with pytest.raises(ValueError, match="state has 1,001 variables, and the limit is 1,000"):
        sized(1001, lambda x, u: -x)
    with pytest.raises(ValueError, match=r"dynamics is too large.* 200,000 operations"):
        sized(900, lambda x, u: np.ones((900, 900)) @ x)
    with pytest.raises(TypeError, match="at most 64 rows"):
        sized(65, lambda x, u: np.linalg.solve(np.diag(x), x))
