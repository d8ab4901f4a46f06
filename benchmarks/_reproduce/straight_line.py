"""The paper's introductory example: the cost of a fixed heading, and the slope a learner sees."""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from clipenvs._checks import Array

WALL = 10.0
TIME_STEPS = (1.0, 0.1, 0.01)
Y_WEIGHTS = (0.0, 1.0)
# An even count leaves out heading 0, where the slope has no sign.
HEADINGS = np.linspace(-1, 1, 600)


@dataclass(frozen=True)
class Sweep:
    """One episode for each of `HEADINGS`."""

    cost: Array
    gradient: Array
    steps: Array
    x: Array
    y: Array


def sweep(settings: dict[str, Any], seed: int) -> dict[str, Array]:
    """The fields of a `Sweep`, by the chain rule along each episode. Nothing in it is random."""
    env = gymnasium.make("clipenvs:StraightLine-v0", scaled=False, **settings["env"])
    model_jacobians = env.get_wrapper_attr("model_jacobians")
    headings = np.array(settings["headings"])[:, None]
    cost, gradient, steps = np.zeros((3, len(headings)))
    position, sensitivity = np.zeros((2, len(headings), 2))
    live = np.arange(len(headings))
    while live.size:
        jac = model_jacobians(position[live], headings[live])
        cost[live] -= jac.reward
        gradient[live] -= jac.r_u[:, 0] + np.einsum("bi,bi->b", jac.r_x, sensitivity[live])
        sensitivity[live] = jac.f_u[..., 0] + np.einsum("bij,bj->bi", jac.f_x, sensitivity[live])
        position[live] = jac.next_obs
        steps[live] += 1
        live = live[~jac.terminated]
    x, y = position.T
    return {"cost": cost, "gradient": gradient, "steps": steps, "x": x, "y": y}


def true_gradient() -> Array:
    """The derivative of WALL / cos(heading). On the wall, the cost of y is a constant."""
    return np.asarray(WALL * np.sin(HEADINGS) / np.cos(HEADINGS) ** 2)
