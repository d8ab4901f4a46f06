"""BouncingBall-v0."""

import math
from functools import partial

from .._checks import number
from .._dynamics.surfaces import Jump
from .._dynamics.system import DrawnSystem, System
from .scenes.bouncing_ball import draw_bouncing_ball


def bouncing_ball(
    *,
    dt: float = 0.0625,
    gamma: float = 1.0,
    gravity: float = 9.8,
    restitution: float = 0.8,
    max_push: float = 3.0,
    push_cost: float = 0.01,
    drop_height: float = 3.0,
    start_speed: float = 3.0,
    duration: float = 1.5,
    target_x: float = 5.0,
    target_h: float = 2.0,
) -> System:
    """Steer a ball through a bounce, so that it is on a target when time runs out.

    State: x, height h, x_dot, h_dot, time_left. Observed times 1/5, 1/3, 1/5, 1/8, 1.
    Action: accelerations push_x and push_h, each up to `max_push` either way.
    Cost: `push_cost` times the squared push, per unit time. At the end, the squared distance to
        (`target_x`, `target_h`).
    Start: x = 0, h from 2/3 of `drop_height` to all of it, moving sideways at `start_speed`.
    Surface: on the floor, h_dot jumps to `-restitution * h_dot`.
    End: after `duration`, which must be too long for any push to keep the ball off the floor.

    Every episode has a bounce, so `gravity` must exceed `max_push`. RK4 is exact for its parabolas.
    With a `dt` such as 0.1 that binary cannot hold, rounding in the clock can add a last step of
    almost no length, or a whole one with `clip=False`.
    """
    dt = number("dt", dt, above=0)
    max_push = number("max_push", max_push, above=0)
    gravity = number("gravity, which must outdo max_push,", gravity, above=max_push)
    restitution = number("restitution", restitution, at_least=0, at_most=1)
    push_cost = number("push_cost", push_cost, at_least=0)
    drop_height = number("drop_height", drop_height, above=0)
    start_speed = number("start_speed", start_speed)
    slowest_fall = math.sqrt(2 * drop_height / (gravity - max_push))
    duration = number(
        "duration, which must outlast the slowest fall,", duration, above=slowest_fall
    )
    target_x = number("target_x", target_x)
    target_h = number("target_h", target_h, at_least=0)

    # No bounce adds speed, so none exceeds that of the greatest acceleration all the way.
    longest = duration + 2 * dt
    x_speed, h_speed = abs(start_speed) + max_push * longest, (gravity + max_push) * longest
    x_reach, h_reach = x_speed * longest, h_speed * longest / 2

    return DrawnSystem(
        state={
            "x": (-x_reach, x_reach),
            "h": (-h_reach, drop_height + h_reach),
            "x_dot": (-x_speed, x_speed),
            "h_dot": (-h_speed, h_speed),
            "time_left": (-dt, duration),
        },
        scale=(1 / 5, 1 / 3, 1 / 5, 1 / 8, 1),
        action={"push_x": (-max_push, max_push), "push_h": (-max_push, max_push)},
        dynamics=lambda x, u: [x[2], x[3], u[0], u[1] - gravity, -1],
        surfaces={"floor": Jump(lambda x: x[1], to=lambda x: x * [1, 1, 1, -restitution, 1])},
        cost=lambda x, u: push_cost * (u @ u),
        terminal_cost=lambda x: (x[0] - target_x) ** 2 + (x[1] - target_h) ** 2,
        boundaries={"time": lambda x: x[4]},
        start=(
            [0, drop_height * 2 / 3, start_speed, 0, duration],
            [0, drop_height, start_speed, 0, duration],
        ),
        dt=dt,
        gamma=gamma,
        integrator="rk4",
        _scene=partial(
            draw_bouncing_ball,
            drop_height=drop_height,
            target=(target_x, target_h),
            duration=duration,
        ),
    )
