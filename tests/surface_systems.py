"""Small Systems with surfaces, and the two ways of running a step, for the tests of crossings."""

from dataclasses import fields

import numpy as np

from clipenvs import ClippedEnv, Jump, Switch, System


def plane(*, clip=True, **parts):
    """A point that by default moves at the velocity it is given, in physical units."""
    defaults = {
        "state": {"x": (-9, 9), "y": (-9, 9)},
        "action": {"vx": (-50, 50), "vy": (-50, 50)},
        "dynamics": lambda x, u: u,
        "cost": lambda x, u: 1,
        "start": ([0, 0], [0, 0]),
        "dt": 1,
    }
    return ClippedEnv(System(**defaults | parts), clip=clip, scaled=False)


def ball(*, restitution=0.8, clip=True, **parts):
    """Height, velocity and a clock, under a gravity of 10 less the action."""
    defaults = {
        "state": {"h": (-9, 9), "v": (-50, 50), "t": (0, 99)},
        "action": {"lift": (-20, 20)},
        "dynamics": lambda x, u: [x[1], u[0] - 10, 1],
        "surfaces": {"floor": Jump(lambda x: x[0], lambda x: x * [1, -restitution, 1])},
        "start": ([1, 0, 0], [2, 0, 0]),
        "integrator": "rk4",
    }
    return plane(clip=clip, **defaults | parts)


def drifting():
    """A raft that the wind blows at a wall, while gusts push it sideways."""
    return System(
        state={"x": (-1, 1), "y": (-1, 1)},
        action={"paddle": (-1, 1)},
        parameters={"wind": (0.5, 2), "wall": 0.6, "gust": (0.1, 0.3)},
        dynamics=lambda x, u, p: [p["wind"], u[0]],
        noise=lambda x, u, p: [0, p["gust"] * (1 + x[0])],
        cost=lambda x, u, p: 1 + p["wall"] * x[1] ** 2,
        boundaries={"wall": lambda x, p: p["wall"] - x[0] - 0.1 * x[1]},
        start=([0, -0.2], [0.5, 0.2]),
        dt=0.25,
        horizon=20,
    )


def times(factor):
    return lambda x, u: np.multiply(factor, u)


def obstacle_course(integrator, clip=True):
    """Every kind of surface, flat and curved, so close together that a step meets several."""
    return plane(
        clip=clip,
        integrator=integrator,
        gamma=0.7,
        dynamics=lambda x, u: [u[0] + 0.2 * np.sin(x[1]), u[1] - 0.1 * x[0]],
        cost=lambda x, u: 1 + 0.1 * x @ x + 0.2 * u[0] ** 2,
        terminal_cost=lambda x: x[0] ** 2 + x[1],
        boundaries={"rim": lambda x: 4 - x @ x, "wall": lambda x: 1.6 - x[1]},
        surfaces={
            "water": Switch(lambda x: 0.2 - x[0] - 0.3 * x[1], dynamics=times(0.6)),
            "toll": Switch(lambda x: x @ x - 0.5, cost=lambda x, u: 4 + x[0] * u[1]),
            "lift": Jump(
                lambda x: 1.2 + x[1] + 0.1 * x[0] ** 2, lambda x: [1.5 * x[0] + 0.3, x[1] + 0.9]
            ),
        },
    )


def stepped(env, state, action):
    """The next state, the reward and the fraction as one array, and the info."""
    env.reset(options={"state": state})
    obs, reward, _, _, info = env.step(action)
    return np.array([*obs, reward, info["fraction"]]), info


def matrix(jac):
    """The derivatives of `stepped`'s array by the state and then the action."""
    by_state = [jac.f_x, jac.r_x[..., None, :], jac.fraction_x[..., None, :]]
    by_action = [jac.f_u, jac.r_u[..., None, :], jac.fraction_u[..., None, :]]
    return np.concatenate([np.concatenate(by_state, -2), np.concatenate(by_action, -2)], -1)


def differences(env, state, action, size=1e-6):
    """`matrix` by central differences of `step`."""
    point, n = np.concatenate([state, action]), len(state)

    def at(shifted):
        return stepped(env, shifted[:n], shifted[n:])[0]

    shifts = size * np.eye(len(point))
    return np.transpose([(at(point + shift) - at(point - shift)) / (2 * size) for shift in shifts])


def checked_step(env, state, action):
    """The step's Jacobians and info, once Python and machine code are seen to agree on them."""
    _, info = stepped(env, state, action)
    jac, batch = env.model_jacobians(), env.model_jacobians([state], [action])
    for name in (field.name for field in fields(jac)):
        assert np.isfinite(getattr(jac, name)).all()
        np.testing.assert_allclose(getattr(batch, name)[0], getattr(jac, name), 1e-7, 1e-9)
    return jac, info


def held_action_episode(env, start, action):
    """Its observations and cost, then the last one's and the cost's slopes by (start, action)."""
    obs, _ = env.reset(options={"state": start})
    observations, cost, is_over = [obs], 0, False
    size = len(start) + len(action)
    sensitivity, gradient = np.eye(size), np.zeros(size)
    while not is_over:
        obs, reward, is_over, _, _ = env.step(action)
        jac = env.unwrapped.model_jacobians()
        gradient -= np.concatenate([jac.r_x, jac.r_u]) @ sensitivity
        sensitivity[: len(start)] = np.hstack([jac.f_x, jac.f_u]) @ sensitivity
        observations.append(obs)
        cost -= reward
    return observations, cost, sensitivity, gradient
