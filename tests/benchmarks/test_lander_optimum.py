import math

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

from clipbench._lander_optimum import optimal_cost
from clipbench._starts import paper_starts

STARTS = paper_starts("VerticalLander-v0").tolist()
CORNERS = [[0.01, -9.9, 30], [100, -10, 30], [0.4, -0.5, 30], [3, -1.5, 30], [20, 2, 30]]


def best_landing_at(time, state, dt):
    """The exact best landing at a given time, with every thrust free: (cost, thrusts).

    The cost depends on the thrusts only through the fuel burnt, whose range is two linear programs.
    """
    h, v, fuel = state
    ends = np.minimum(np.arange(1, math.ceil(time / dt) + 1) * dt, time)
    lengths = np.diff(ends, prepend=0)
    coasting = h + np.cumsum((v - 0.2 * (ends - lengths)) * lengths)
    lift = np.maximum(ends[:, None] - ends, 0) * lengths
    extremes = [
        linprog(
            sign * lengths,
            A_ub=np.vstack([-lift[:-1], lengths]),
            b_ub=[*coasting[:-1], fuel],
            A_eq=lift[-1:],
            b_eq=-coasting[-1:],
            bounds=(0, 1),
        ).x
        for sign in (1, -1)
    ]
    if extremes[0] is None or extremes[1] is None:
        return 1e3, None
    least, most = (thrusts @ lengths for thrusts in extremes)
    burnt = np.clip(-2 - v + 0.2 * time, least, most)
    share = (burnt - least) / (most - least) if most > least else 0
    thrusts = extremes[0] + share * (extremes[1] - extremes[0])
    return 4 * burnt + (v + burnt - 0.2 * time) ** 2, thrusts


def fly(state, dt, thrusts):
    env = gym.make("clipenvs:VerticalLander-v0", dt=dt, scaled=False).unwrapped
    env.reset(options={"state": state})
    cost = 0
    for thrust in [*thrusts, 0]:
        _, reward, terminated, _, _ = env.step([thrust])
        cost -= reward
        if terminated:
            return cost, env.state
    raise AssertionError("it did not land")


def free_fall_time(state, dt):
    _, (_, impact, _) = fly(state, dt, np.zeros(round(200 / dt)))
    return (state[1] - impact) / 0.2


@pytest.mark.parametrize(
    ("state", "dt"),
    [*((state, 1.0) for state in STARTS + CORNERS[1:]), ([0.3, -0.4, 30], 0.01)],
)
def test_no_thrusts_of_any_length_do_better_and_some_do_as_well_in_the_env(state, dt):
    optimum = optimal_cost(state, dt)
    times = free_fall_time(state, dt) + np.r_[0:8:0.25, 8:40:4] * dt
    costs = [best_landing_at(time, state, dt)[0] for time in times]
    near = times[np.argmin(costs)]
    polished = minimize_scalar(
        lambda time: best_landing_at(time, state, dt)[0],
        bounds=(max(times[0], near - dt / 4), near + dt / 4),
        options={"xatol": 1e-7},
    ).x
    _, thrusts = min((best_landing_at(t, state, dt) for t in (near, polished)), key=lambda x: x[0])
    flown, _ = fly(state, dt, thrusts)
    assert min(*costs, flown) >= optimum - 1e-7
    assert flown == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("state", STARTS + CORNERS)
def test_small_steps_approach_the_continuous_optimum(state):
    h, v, _ = state

    def cost(impact):
        # Energy is kept while coasting, and the burn brakes at 0.8 down to the ground.
        ignition = math.sqrt(0.8 * (v**2 + 0.4 * h) + 0.2 * impact**2)
        return 4 * (ignition - impact) / 0.8 + impact**2

    slowest = math.sqrt(max(v**2 - 1.6 * h, 0)) if v < 0 else 0
    continuous = min(map(cost, np.linspace(slowest, math.sqrt(v**2 + 0.4 * h), 5001)))
    errors = [abs(optimal_cost(state, dt) - continuous) for dt in (0.01, 0.001)]
    assert errors[0] < 0.1
    assert errors[1] < 0.01


@pytest.mark.parametrize(
    ("state", "dt", "cause"),
    [([0, -1, 30], 1, "h must"), ([50, -9, 1], 1, "fuel=1"), ([50, -9, 30], 0, "dt must")],
)
def test_a_start_it_cannot_vouch_for_is_refused(state, dt, cause):
    with pytest.raises(ValueError, match=cause):
        optimal_cost(state, dt)


@pytest.mark.parametrize("env_id", ["VerticalLander-v0", "DurationCartPole-v0"])
def test_the_fixed_starts_are_the_envs_own_first_five_from_seed_zero(env_id):
    env = gym.make(f"clipenvs:{env_id}", scaled=False)
    drawn = [env.reset(seed=None if k else 0)[0] for k in range(5)]
    np.testing.assert_allclose(paper_starts(env_id), drawn)
