"""Each rule against the paper's pseudocode, finite differences and the other rules."""

import gymnasium as gym
import numpy as np
import paper_oracle as oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from clipagents import BPTT, DHP, GDHP, HDP, VGL

torch = pytest.importorskip("torch")

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
TASKS = {LANDER: oracle.Lander(), CART_POLE: oracle.CartPole()}
# Between them, these end on every boundary under a small random actor.
STARTS = {
    LANDER: [[5, -4, 30], [60, 3, 6], [20, -9, 30], [90, 8, 2.3], [33, -7, 30]],
    CART_POLE: [
        [0.3, 0, 0.1, 0],
        [-1, 0, -0.18, -0.5],
        [2.3, 1.1, 0, 0],
        [-2.3, -0.9, 0.01, 0],
        [0, 0.2, 0.19, -0.3],
    ],
}


def networks(agent):
    """The actor's weights and the critic's."""
    return np.split(agent._core.weights().copy(), [len(agent.weights)])


def gradients(learner, env, starts, **keywords):
    """The mean gradients of the first update, and the weights at which they were taken."""
    if learner is not BPTT:
        keywords |= {"critic_learning_rate": 1.0, "critic_scale": 3.0, "bootstrap": False}
    plain = {"optimizer": "sgd", "learning_rate": 1.0, "weight_decay": 0, "exploration": 0}
    agent = learner(env, starts=starts, **plain | {"seed": 1} | keywords)
    before = networks(agent)
    return [old - new for old, new in zip(before, networks(agent.learn(1)), strict=True)], before


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize(
    ("learner", "rule", "env_id", "rates"),
    [
        (BPTT, oracle.bptt, LANDER, {"alpha": 0.01 / 5}),
        (BPTT, oracle.bptt, CART_POLE, {"alpha": 0.1 / 5}),
        (DHP, oracle.dhp, LANDER, {"alpha": 1e-3 / 5, "beta": 1e-5 / 5, "slope": 20}),
        (DHP, oracle.dhp, CART_POLE, {"alpha": 1e-4, "beta": 0.01, "slope": 0.1}),
        (HDP, oracle.hdp, LANDER, {"alpha": 1e-5, "beta": 1e-5, "slope": 10}),
    ],
)
def test_the_paper_preset_follows_the_pseudocode_update_for_update(
    learner, rule, env_id, rates, clip
):
    env, starts = gym.make(env_id, clip=clip), np.array(STARTS[env_id], dtype=float)
    agent = learner(env, seed=3, starts=starts, preset="paper", exploration=0.0)
    first = z, w = networks(agent)
    for _ in range(4):
        z, w = oracle.iterate(rule, TASKS[env_id], starts, z, w, clip=clip, **rates)
        for ours, theirs, initial in zip(networks(agent.learn(1)), (z, w), first, strict=True):
            assert_allclose(ours - initial, theirs - initial, rtol=1e-7, atol=1e-14)


def discounted_cost(env, weights, start):
    obs, _ = env.reset(options={"state": start})
    cost, t, is_over = 0.0, 0, False
    while not is_over:
        obs, reward, terminated, truncated, info = env.step(oracle.network(weights, obs, 1))
        cost, t, is_over = cost - env.unwrapped.gamma**t * reward, t + 1, terminated or truncated
    return cost, (t, info["boundary"])


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize(("env_id", "index"), [(e, i) for e in STARTS for i in range(4)])
@settings(max_examples=5)
@given(seed=st.integers(0, 10_000))
def test_the_bptt_gradient_is_that_of_the_whole_trajectory(env_id, index, clip, seed):
    env, start = gym.make(env_id, clip=clip), STARTS[env_id][index]
    (gradient, _), (weights, _) = gradients(BPTT, env, [start], seed=seed)
    direction = np.random.default_rng(seed).normal(size=len(weights))
    above, below = (discounted_cost(env, weights + h * direction, start) for h in (1e-7, -1e-7))
    assert above[1] == below[1]
    assert gradient @ direction == pytest.approx((above[0] - below[0]) / 2e-7, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("env_id", STARTS)
def test_the_starts_above_reach_every_boundary(env_id):
    env = gym.make(env_id)
    ends = {discounted_cost(env, BPTT(env, seed=0).weights, s)[1][1] for s in STARTS[env_id][:4]}
    assert ends == set(range(len(env.unwrapped.boundary_names)))


def test_without_clipping_the_cart_pole_gives_bptt_no_gradient():
    agent = BPTT(gym.make(CART_POLE, clip=False), seed=0)
    assert_array_equal(agent.weights, agent.learn(5).weights)
    assert not agent.history["gradient_norm"].any()


@pytest.mark.parametrize("env_id", STARTS)
def test_vgl_0_makes_dhps_update(env_id):
    ours, _ = gradients(VGL, env_id, STARTS[env_id], lam=0.0)
    assert_allclose(
        np.concatenate(ours), np.concatenate(gradients(DHP, env_id, STARTS[env_id])[0]), 1e-12
    )


@pytest.mark.parametrize("env_id", STARTS)
def test_vgl_1_has_bptts_dj_dx_for_its_targets(env_id):
    task, start = TASKS[env_id], np.array(STARTS[env_id][0], dtype=float)
    (_, ours), (z, w) = gradients(VGL, env_id, [start], lam=1.0)
    n, expected = len(start), 0
    dj_dx = np.zeros(n)
    for step in reversed(oracle.unroll(task, z, start * task.scale, clip=True)):
        _, dj_dx = oracle.backed_up(step, z, dj_dx)
        g_w = oracle.derivative(lambda w, x=step.x: oracle.network(w, x, n, 3.0), w)
        expected += g_w @ (oracle.network(w, step.x, n, 3.0) - dj_dx)
    assert_allclose(ours, expected, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("env_id", STARTS)
def test_gdhp_with_no_weight_on_the_gradient_error_makes_hdps_update(env_id):
    ours, _ = gradients(GDHP, env_id, STARTS[env_id], gradient_weight=0.0)
    assert_allclose(
        np.concatenate(ours), np.concatenate(gradients(HDP, env_id, STARTS[env_id])[0]), 1e-12
    )


@pytest.mark.parametrize("products", [False, True])
@pytest.mark.parametrize("env_id", STARTS)
def test_gdhps_critic_descends_its_loss_with_the_targets_held_fixed(env_id, products):
    task, start = TASKS[env_id], np.array(STARTS[env_id][1], dtype=float)
    (_, ours), (z, w) = gradients(
        GDHP, env_id, [start], gradient_weight=0.7, critic_products=products
    )
    targets = []
    for step in oracle.unroll(task, z, start * task.scale, clip=True):
        value, p = oracle.value_and_gradient(w, step.next_x, 3.0, products)
        value_target = step.cost + task.gamma * value * (not step.is_last)
        targets.append((step.x, value_target, oracle.backed_up(step, z, p)[1]))

    def loss(weights):
        total = 0.0
        for x, value_target, gradient_target in targets:
            value, slope = oracle.value_and_gradient(weights, x, 3.0, products)
            total += (value - value_target) ** 2 + 0.7 * np.sum((slope - gradient_target) ** 2)
        return total / 2

    differences = [
        (8 * (loss(w + h) - loss(w - h)) - (loss(w + 2 * h) - loss(w - 2 * h))) / 12e-3
        for h in 1e-3 * np.eye(len(w))
    ]
    assert_allclose(ours, differences, rtol=1e-6, atol=1e-6)


def test_exploration_is_normal_noise_of_the_stated_size():
    """One step of StraightLine-v0 from y = 9.9 lasts 0.1 / cos(1.2 * action)."""
    agent = BPTT("StraightLine-v0", seed=0, starts=[[0, 9.9]] * 20_000, exploration=0.1)
    [centre], _ = agent.predict([0, 0.99])
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    expected = np.average(0.1 / np.cos(1.2 * (centre + 0.1 * nodes)), weights=weights)
    noiseless = 0.1 / np.cos(1.2 * centre)
    assert agent.learn(1).history["cost"][0] - noiseless == pytest.approx(
        expected - noiseless, rel=0.1
    )


def test_the_update_is_pytorchs_adamw_on_the_gradients_direction():
    rate, half_life, betas, decay = 0.05, 2, (0.6, 0.8), 0.3
    shared = {"seed": 0, "starts": STARTS[LANDER], "preset": "paper"}
    adam = {"learning_rate": rate, "half_life": half_life, "betas": betas, "weight_decay": decay}
    agent = BPTT(LANDER, optimizer="adam", **adam, **shared)
    weights = torch.tensor(agent.weights)
    adamw = torch.optim.AdamW([weights], betas=betas, weight_decay=decay)
    for update in range(4):
        probe = BPTT(LANDER, warm_start=agent, learning_rate=1, **shared)
        gradient = agent.weights - probe.learn(1).weights
        weights.grad = torch.tensor(gradient / np.linalg.norm(gradient))
        adamw.param_groups[0]["lr"] = rate / (1 + update / half_life)
        adamw.step()
        assert_allclose(agent.learn(1).weights, weights, rtol=1e-8)
