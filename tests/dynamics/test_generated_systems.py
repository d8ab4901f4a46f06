"""Every way of taking a step agrees with the others, with finite differences and with SciPy.

Set CLIPENVS_EXAMPLES=20 to try twenty times as many Systems.
"""

import os
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
import pytest
from generated_systems import FACTORS, Generated, recipes
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from paper_oracle import network
from user_systems import DERIVATIVES, step_from

import clipenvs
from clipagents import BPTT

if HAS_TORCH := find_spec("torch") is not None:
    import torch

    import clipenvs.torch


def examples(count):
    """Each System is compiled, so shrinking a failure would take minutes."""
    count *= int(os.environ.get("CLIPENVS_EXAMPLES", "1"))
    return settings(max_examples=count, phases=[Phase.generate])


def steps_of(case, episodes):
    """The state, both forms of the action and the results of each step of some episodes."""
    env, taken = case.env, []
    for seed in range(episodes):
        env.reset(seed=seed)
        (action, physical), is_over = case.draw_action(), False
        while not is_over:
            taken.append((env.state, action, physical, env.step(action)))
            is_over = any(taken[-1][-1][2:4])
    return taken


def events_of(info):
    return info["boundary"], info.get("crossings", 0)


@examples(25)
@given(recipes())
def test_events_happen_when_scipy_finds_them(recipe):
    case = Generated(recipe)
    error = 1e-9 if recipe.integrator == "euler" else 0.02 * case.dt**5
    for state, _, u, (obs, reward, _, _, info) in steps_of(case, 3):
        point, cost, fraction, boundary, crossings, speed = case.scipys_step(state, u)
        if case.is_at_the_mercy_of_rounding(state):
            continue
        assert events_of(info) == (boundary, crossings)
        tolerance = error / min(speed, 1)
        assert_allclose((obs / case.scale / case.sizes)[:2], point, rtol=0, atol=tolerance)
        assert_allclose(info["fraction"] * case.dt, fraction * case.dt, rtol=0, atol=tolerance)
        assert_allclose(-reward, cost, rtol=0, atol=10 * tolerance)


def can_start(env, state):
    try:
        env.reset(options={"state": state})
    except ValueError:
        return False
    return True


def differences(case, state, action, events):
    """Central differences of the step by each input, or None where a nudge changes its events."""
    n, point = len(state), np.concatenate([state, action])
    for nudge in np.diag(1e-6 * np.concatenate([case.sizes, [1, 1]])):
        ends = point + nudge, point - nudge
        both = [step_from(case.env, at[:n], at[n:]) for at in ends if can_start(case.env, at[:n])]
        if len(both) == 2 and all(events_of(info) == events for *_, info in both):
            up, down = (
                [*obs / case.scale / case.sizes, r, i["fraction"]] for obs, r, *_, i in both
            )
            yield np.subtract(up, down) / 2e-6
        else:
            yield None


def in_own_sizes(case, jacobians):
    """The six derivatives as one matrix, in units where each entry is about 1."""
    f_x, f_u, r_x, r_u, fraction_x, fraction_u = (getattr(jacobians, name) for name in DERIVATIVES)
    matrix = np.vstack([np.hstack([f_x, f_u]), [*r_x, *r_u], [*fraction_x, *fraction_u]])
    sizes = np.concatenate([case.sizes * case.scale, [1, 1]])
    return matrix * sizes / sizes[:, None]


@examples(25)
@given(recipes(), st.booleans())
def test_the_jacobians_are_the_steps_finite_differences(recipe, clip):
    case, compared = Generated(recipe, clip=clip), 0
    for state, action, _, (obs, reward, terminated, _, info) in steps_of(case, 3):
        if not (clip or can_start(case.env, state)):  # it can end a step past a jump
            continue
        step_from(case.env, state, action)
        jacobians = case.env.model_jacobians()
        assert_allclose(jacobians.next_obs, obs, rtol=1e-12)
        assert (jacobians.reward, jacobians.terminated) == (pytest.approx(reward), terminated)
        matrix = in_own_sizes(case, jacobians)
        for ours, theirs in zip(
            matrix.T, differences(case, state, action, events_of(info)), strict=True
        ):
            if theirs is not None:
                assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)
                compared += 1
    assert compared >= 12


@examples(12)
@given(recipes(has_parameters=st.just(True)), st.booleans())
def test_the_parameter_jacobians_are_the_steps_finite_differences(recipe, clip):
    case, compared = Generated(recipe, clip=clip), 0

    def outcome(state, action, **parameters):
        case.env.reset(options={"state": state, "parameters": parameters})
        obs, reward, _, _, info = case.env.step(action)
        return np.array([*obs / case.scale / case.sizes, reward, info["fraction"]]), events_of(info)

    for state, action, _, _ in steps_of(case, 3):
        if not can_start(case.env, state):
            continue
        events, found = outcome(state, action)[1], case.env.parameter_jacobians()
        f_p = found.f_p / (case.scale * case.sizes)[:, None]
        for name, ours in zip(
            FACTORS, np.vstack([f_p, found.r_p, found.fraction_p]).T, strict=True
        ):
            up, down = (outcome(state, action, **{name: 1 + h}) for h in (1e-6, -1e-6))
            if up[1] == down[1] == events:
                assert_allclose(ours, (up[0] - down[0]) / 2e-6, rtol=1e-5, atol=1e-6)
                compared += 1
    assert compared >= 12


def episode_cost(env, policy, start):
    """The discounted cost, the duration, and the events on the way."""
    obs, _ = env.reset(options={"state": start})
    cost, duration, events, is_over = 0.0, 0.0, [], False
    while not is_over:
        obs, reward, terminated, truncated, info = env.step(policy(obs))
        cost -= env.gamma ** len(events) * reward
        duration, is_over = duration + info["fraction"], terminated or truncated
        events.append(events_of(info))
    return cost, duration, events


def check_vector_env(case, taken):
    states, actions, _, results = zip(*taken, strict=True)
    clipenvs.register("Generated-v0", case.system)
    envs = gym.make_vec("Generated-v0", len(taken), scaled=case.recipe.is_scaled)
    del gym.registry["Generated-v0"]
    envs.reset(options={"state": np.array(states)})
    obs, rewards, terminated, _, infos = envs.step(np.array(actions))
    batch = envs.model_jacobians()
    for row, (state, action, (next_obs, reward, has_ended, _, info)) in enumerate(
        zip(states, actions, results, strict=True)
    ):
        assert (terminated[row], infos["boundary"][row]) == (has_ended, info["boundary"])
        assert_allclose((obs[row] - next_obs) / case.scale / case.sizes, 0, atol=1e-11)
        assert_allclose(
            [rewards[row], infos["fraction"][row]], [reward, info["fraction"]], atol=1e-10
        )
        step_from(case.env, state, action)
        single = case.env.model_jacobians()
        of_row = clipenvs.Jacobians(**{name: value[row] for name, value in vars(batch).items()})
        assert_allclose(
            in_own_sizes(case, of_row), in_own_sizes(case, single), rtol=1e-7, atol=1e-8
        )


def check_agent(case, starts):
    """Plain descent at a rate of 1 changes the weights by the gradient itself."""
    agent = BPTT(case.env, seed=0, starts=starts, optimizer="sgd", learning_rate=1.0)
    weights, (low, high) = (
        agent.weights,
        np.float64([case.env.action_space.low, case.env.action_space.high]),
    )

    def episodes(weights):
        def policy(obs):
            return (low + high) / 2 + (high - low) / 2 * network(weights, obs, 2)

        return list(zip(*(episode_cost(case.env, policy, start) for start in starts), strict=True))

    (costs, durations, _), outcome = episodes(weights), agent.evaluate(starts=starts)
    assert_allclose([outcome["cost"], outcome["duration"]], [costs, durations], rtol=1e-8)
    gradient = weights - agent.learn(1).weights
    direction = case.rng.normal(size=len(weights)) / max(1, *case.scale * case.sizes)
    up, down = (episodes(weights + nudge * direction) for nudge in (1e-7, -1e-7))
    if up[2] == down[2]:
        slope = (np.mean(up[0]) - np.mean(down[0])) / 2e-7
        assert gradient @ direction == pytest.approx(slope, rel=1e-4, abs=1e-6)


def check_torch(case, starts):
    actions = np.array([case.draw_action()[0] for _ in starts])
    held = torch.tensor(actions, requires_grad=True)
    episodes = clipenvs.torch.rollout(case.env, lambda obs: held, torch.tensor(starts * case.scale))
    [gradients] = torch.autograd.grad(-episodes.returns.sum(), held)
    for start, action, earned, gradient in zip(
        starts, actions, episodes.returns, gradients, strict=True
    ):
        nudge = 1e-7 * case.rng.normal(size=2)
        here, up, down = (
            episode_cost(case.env, lambda obs, at=at: at, start)
            for at in (action, action + nudge, action - nudge)
        )
        assert -earned.item() == pytest.approx(here[0], rel=1e-8)
        if up[2] == down[2]:
            assert gradient.numpy() @ nudge == pytest.approx(
                (up[0] - down[0]) / 2, rel=1e-4, abs=1e-13
            )


def check_torch_step(case, taken):
    states, actions, _, results = zip(*taken, strict=True)
    obs, action = torch.tensor(np.array(states) * case.scale), torch.tensor(np.array(actions))
    for state, ours, theirs in zip(
        states, clipenvs.torch.step(case.env, obs, action).reward, results, strict=True
    ):
        if not case.is_at_the_mercy_of_rounding(state):
            assert ours.item() == pytest.approx(theirs[1], abs=1e-9)


@examples(3)
@given(recipes())
def test_the_vector_env_the_agents_and_pytorch_take_the_same_steps(recipe):
    case = Generated(recipe)
    taken = steps_of(case, 4)
    starts = np.array([case.env.reset(seed=seed)[0] for seed in range(3)]) / case.scale
    check_vector_env(case, taken)
    check_agent(case, starts)
    if HAS_TORCH:
        check_torch(case, starts)
        check_torch_step(case, taken)
