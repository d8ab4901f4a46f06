"""Systems as a user would write them, and central differences of an env's real step."""

import gymnasium as gym
import numpy as np

import clipenvs

DERIVATIVES = ("f_x", "f_u", "r_x", "r_u", "fraction_x", "fraction_u")
FIELDS = ("next_obs", "reward", "fraction", "terminated", *DERIVATIVES)
PAPER_IDS = ("VerticalLander-v0", "DurationCartPole-v0", "StraightLine-v0")


def disc(**changes):
    """Walk at unit speed to the rim of the unit disc."""
    settings = {
        "state": {"x": (-2, 2), "y": (-2, 2)},
        "action": {"heading": (-np.pi, np.pi)},
        "dynamics": lambda x, u: [np.cos(u[0]), np.sin(u[0])],
        "cost": lambda x, u: 1.0,
        "terminal_cost": lambda x: x[1],
        "boundaries": {"rim": lambda x: 1 - x[0] ** 2 - x[1] ** 2},
        "start": ([-0.1, -0.1], [0.1, 0.1]),
        "dt": 0.1,
        "horizon": 200,
    }
    return clipenvs.System(**settings | changes)


def whirlpool(integrator):
    """Two actions, scales, a discount, a cost on the state, and a curved and a slanted boundary."""
    return clipenvs.System(
        state={"x": (-3, 3), "y": (-3, 3)},
        scale=(0.5, 3),
        action={"outward": (1, 3), "swirl": (-1, 0.5)},
        dynamics=lambda x, u: u[0] * np.sin(x) + u[1] * np.array([-x[1], x[0]]),
        cost=lambda x, u: x @ x + u[0] * u[1],
        terminal_cost=lambda x: np.exp(x[0]) * x[1],
        boundaries={"rim": lambda x: 1 - np.linalg.norm(x), "bank": lambda x: 0.8 + x[0] + x[1]},
        start=lambda rng, count: rng.normal(0, 0.3, (count, 2)),
        dt=0.1,
        gamma=0.9,
        integrator=integrator,
    )


def step_from(env, state, action):
    env.reset(options={"state": state})
    return env.step(action)


def observation_scale(env):
    """Measured through the public API, at a start that is moved off every zero."""
    env = env.unwrapped
    env.reset(seed=0)
    state = env.state + 1e-3
    return env.reset(options={"state": state})[0] / state


def central_differences(env, state, action, size=1e-6):
    """The fields of `Jacobians`, from `reset` and `step` alone."""
    scale, n = observation_scale(env), len(state)

    def outputs(point):
        obs, reward, _, _, info = step_from(env, point[:n] / scale, point[n:])
        return np.array([*obs, reward, info["fraction"]])

    point = np.concatenate([state * scale, action])
    nudges = size * np.eye(len(point))
    matrix = np.transpose([outputs(point + d) - outputs(point - d) for d in nudges]) / (2 * size)
    blocks = [matrix[rows, by] for rows in (np.s_[:n], n, n + 1) for by in (np.s_[:n], np.s_[n:])]
    return dict(zip(DERIVATIVES, blocks, strict=True))


def assert_same_jacobians(actual, expected, row=(), tolerance=1e-11):
    for name in FIELDS:
        ours, theirs = np.asarray(getattr(actual, name))[row], getattr(expected, name)
        assert np.shape(ours) == np.shape(theirs), name
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=name)


def registered_ids():
    """The ids that `import clipenvs` registers."""
    return [
        env_id
        for env_id, spec in gym.registry.items()
        if str(spec.kwargs.get("system")).startswith("clipenvs.")
    ]


def distinct_ids():
    """Less the noisy ones, and constrained ones that would be compiled only to show the same."""
    alike = ("VanDerPol", "CartPoleSwingUp", "ContainerCrane", "RobotArm", "ShuttleHeating")
    return [each for each in registered_ids() if not each.startswith((*alike, "Ledge", "Cliff"))]


def cart(**changes):
    """A unit mass that is pushed along a line, towards a wall at 1."""
    fields = {
        "state": {"x": (-99, 99), "v": (-99, 99)},
        "action": {"push": (-1, 1)},
        "dynamics": lambda x, u: [x[1], u[0]],
        "cost": lambda x, u: 1 + x[1],
        "boundaries": {"wall": lambda x: 1 - x[0]},
        "start": [0, 0],
        "dt": 0.3,
        "integrator": "rk4",
    }
    return clipenvs.System(**fields | changes)


def clocked(dt, end, scale, horizon):
    return clipenvs.System(
        state={"x": (-9, 9), "t": (0, 9)},
        action={"u": (-1, 1)},
        dynamics=lambda x, u: [u[0], 1],
        terminal_cost=lambda x: (x[0] - 5) ** 2,
        boundaries={"time": lambda x: end - x[1]},
        start=([0, 0], [0, 0]),
        dt=dt,
        scale=[1, scale],
        horizon=horizon,
    )
