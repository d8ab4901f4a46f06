"""The violations and the near misses of a rollout, in PyTorch and in JAX."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from user_systems import cart

from clipagents import BPTT
from clipenvs import ChanceConstraint, ClippedEnv, EndConstraint, PathConstraint, System, wrap

torch = pytest.importorskip("torch")

from clipenvs.torch import rollout  # noqa: E402

CART = cart(
    dynamics=lambda x, u, p: [x[1], u[0] / p["mass"]],
    constraints={
        "parked": EndConstraint(lambda x: x, equals=[0.5, 0], scale=[0.1, 2]),
        "power": PathConstraint(lambda x, u, p: u[0] * x[1] * p["mass"], upper=0.1),
        "safe": ChanceConstraint("wall", upper=0.1),
    },
    parameters={"mass": 1.5},
    scale=(2, 3),
    end_time=1.5,
    dt=0.5,
)
STARTS = np.array([[0, 0, 0], [1.2, 1, 0], [-1, 0.5, 0]], float)


def variable(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def cart_rollout(weight, **keywords):
    return rollout(
        ClippedEnv(CART), lambda x: weight + x[:, :1] / 9, torch.tensor(STARTS), **keywords
    )


def test_violations_are_those_of_info_and_the_result_unpacks_as_ever():
    episodes, env = pickle.loads(pickle.dumps(cart_rollout(0.7))), ClippedEnv(CART)
    *_, actions, _, live = episodes
    found = torch.stack([*episodes.violations.values(), episodes.scaled_violations], -1)
    assert (found.sum((0, 1)) > 0).all()
    assert not found[~live].any()
    for row, start in enumerate(STARTS):
        env.reset(options={"state": start / CART.scale})
        for t in range(live[:, row].sum()):
            info = env.step(actions[t, row].numpy())[4]
            assert_allclose(found[t, row], [*info["violations"].values(), info["cost"]], atol=1e-12)
    assert episodes._replace(live=None).violations is episodes.violations


def test_violations_have_their_gradients_by_the_policy_and_the_parameters():
    def scaled(weight, mass):
        return cart_rollout(weight, parameters={"mass": mass}).scaled_violations

    assert torch.autograd.gradcheck(scaled, (variable(0.7), variable(1.2)), check_forward_ad=True)


def test_constraints_are_never_dropped_for_a_model_of_ones_own():
    class Edited(ClippedEnv):
        def model_jacobians(self, *point):
            return super().model_jacobians(*point)

    system = cart(constraints={"safe": CART.constraints["safe"]})
    with pytest.raises(ValueError, match="constraints cannot be read"):
        rollout(Edited(system), None, torch.zeros(1, 2))


def test_near_misses_change_no_value():
    plain, completed = (cart_rollout(0.7, near_misses=flag) for flag in (False, True))
    assert all(map(torch.equal, plain, completed))
    assert torch.equal(plain.scaled_violations, completed.scaled_violations)


def slope_of_the_cost(env, action, starts, **keywords):
    action = variable(action)
    episodes = rollout(env, lambda x: action.expand(len(x), 1), torch.tensor(starts), **keywords)
    return torch.autograd.grad(-episodes.returns.mean(), action)[0].item()


def walker(**changes):
    fields = {
        "state": {"x": (-9, 9), "y": (-9, 9)},
        "action": {"drift": (-1, 1)},
        "dynamics": lambda x, u: [1, u[0]],
        "cost": lambda x, u: 1,
        "terminal_cost": {"rock": lambda x: 10},
        "start": [0, 1],
        "dt": 0.7,
        "horizon": 9,
    }
    return ClippedEnv(System(**fields | changes), scaled=False)


ROCK = {"rock": lambda x: np.hypot(x[0] - 2, x[1]) - 1, "home": lambda x: 4 - x[0]}
SLOPE = {"rock": lambda x: x[1] - x[0] / 4, "home": lambda x: 4 - x[0]}
CURVED = {"dynamics": lambda x, u: [1, u[0] + (x[0] - 2) / 2], "integrator": "rk4", "gamma": 0.9}


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"boundaries": ROCK}, None),
        ({"boundaries": {"rock": lambda x: x[1]}, **CURVED}, None),
        ({"boundaries": SLOPE}, None),
        ({"boundaries": SLOPE}, 5),
    ],
    ids=["inside a step", "on a discounted curve", "in a corner", "at the time limit"],
)
def test_near_misses_give_the_slope_of_the_expected_cost(changes, limit):
    """The starts are evenly spread, so their mean is an integral that can be differenced."""
    env, count = walker(**changes), 20_000
    starts = np.column_stack([np.zeros(count), 0.5 + (np.arange(count) + 0.5) / count])

    def cost(drift):
        policy = lambda x: torch.full((count, 1), drift, dtype=x.dtype)  # noqa: E731
        return -rollout(env, policy, torch.tensor(starts), max_steps=limit).returns.mean().item()

    true = (cost(0.01) - cost(-0.01)) / 0.02
    found = slope_of_the_cost(env, 0.0, starts, max_steps=limit, near_misses=True)
    assert found == pytest.approx(true, rel=0.05)
    assert slope_of_the_cost(env, 0.0, starts, max_steps=limit) != pytest.approx(true, rel=0.5)


@pytest.mark.parametrize("dt", [0.7, 0.004], ids=["in long steps", "with its width capped"])
def test_the_term_is_the_one_that_the_agents_add(dt):
    env = walker(boundaries=SLOPE, start=([0, 0.5], [0, 1.5]), dt=dt, horizon=round(2.8 / dt))
    agent = BPTT(env, seed=0, hidden=())
    agent.weights = np.zeros(3)
    starts = np.array(
        [[0, each.states["y"][0]] for each in agent.trajectories(episodes=200, seed=0)]
    )
    expected = agent.value_and_grad(episodes=200, seed=0)[1][0]
    assert slope_of_the_cost(env, 0.0, starts, near_misses=True) == pytest.approx(
        expected, rel=1e-6
    )


def gusty():
    """One step, which ends past the rock with a chance of norm.cdf(-1 - drift)."""
    return walker(
        noise=lambda x, u: [0, 1],
        cost=None,
        boundaries={"rock": lambda x: x[1]},
        constraints={"safe": ChanceConstraint("rock", upper=0.1)},
        dt=1,
        horizon=1,
    )


def test_a_chance_constraint_gets_the_slope_of_its_chance():
    torch.manual_seed(0)
    drift, starts = variable(0.0), torch.tensor([[0.0, 1.0]] * 100_000, dtype=torch.float64)
    episodes = rollout(gusty(), lambda x: drift.expand(len(x), 1), starts, near_misses=True)
    [slope] = torch.autograd.grad(episodes.violations["safe"].mean(), drift)
    assert slope.item() == pytest.approx(-norm.pdf(1), rel=0.1)  # 3.5 standard errors


def test_jax_gives_the_same_through_jit_and_with_a_sharded_batch():
    jax = pytest.importorskip("jax")
    from jax_programs import jit

    import clipenvs.jax

    def in_jax(weight, starts):
        policy = lambda x: weight + x[:, :1] / 9  # noqa: E731
        episodes = clipenvs.jax.rollout(
            ClippedEnv(CART), policy, starts, max_steps=4, near_misses=True
        )
        return episodes.returns.sum() + episodes.scaled_violations.sum(), episodes

    starts, weight = np.random.default_rng(0).uniform(-1, 1, (64, 3)) * [1, 1, 0], variable(0.7)
    mesh = jax.make_mesh((1,), ("batch",), (jax.sharding.AxisType.Explicit,))
    with jax.enable_x64(True), jax.set_mesh(mesh):
        sharded = jax.device_put(starts, jax.sharding.PartitionSpec("batch"))
        slope, found = jax.tree.map(np.asarray, jit(jax.grad(in_jax, has_aux=True))(0.7, sharded))
    policy = lambda x: weight + x[:, :1] / 9  # noqa: E731
    expected = rollout(ClippedEnv(CART), policy, torch.tensor(starts), near_misses=True)
    (expected.returns.sum() + expected.scaled_violations.sum()).backward()
    assert_allclose(found.violations["parked"][:3], expected.violations["parked"].detach())
    assert_allclose(slope, weight.grad, rtol=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make("Ledge-v0", clip=False), "completes the clipped gradient"),
        (lambda: gym.make("BouncingBall-v0"), "does not cover a Jump"),
        (lambda: wrap(gym.make("MountainCarContinuous-v0")), "clipenvs.System"),
    ],
)
def test_near_misses_are_refused_where_the_term_would_be_wrong(make, message):
    with pytest.raises(ValueError, match=message):
        rollout(make(), None, torch.zeros(1, 1), near_misses=True)
