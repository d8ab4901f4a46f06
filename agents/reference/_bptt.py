"""Backpropagation through time: Algorithm 1, which on a clipped env is Algorithm 5."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from ._network import Network
from ._task import Task, q_derivatives


def bptt(
    env: gymnasium.Env[Any, Any] | str,
    *,
    seed: int | None = None,
    iterations: int = 300,
    learning_rate: float = 0.3,
    batch_size: int = 32,
    starts: ArrayLike | None = None,
    hidden: Sequence[int] = (6, 6),
    max_steps: int | None = None,
) -> Network:
    """Gradient descent on the mean cost of whole episodes. The defaults suit the cart-pole.

    Args:
        env: An env with `model_jacobians`, or its id.
        seed: Decides the first weights and the starts.
        iterations: The number of updates.
        learning_rate: The paper's alpha.
        batch_size: The fresh starts of each iteration.
        starts: Fixed physical starts to use in their place, shape (k, n).
        hidden: The sizes of the actor's hidden layers.
        max_steps: Of an episode. By default the env's time limit, or 1,000.

    Returns:
        The policy: `policy(obs)` is an action, and `policy.weights` can be an agent's.

    Raises:
        TypeError: The env has no `model_jacobians`.
        FloatingPointError: Learning diverged.

    Example:
        >>> policy = bptt("DurationCartPole-v0", seed=0, iterations=5)
        >>> action = policy([0.0, 0.0, 0.1, 0.0])
    """
    task, rng = Task(env, max_steps), np.random.default_rng(seed)
    actor, gamma = task.new_actor(hidden, rng), task.gamma
    for _ in range(iterations):
        x_0 = task.starts(starts, batch_size, rng)
        trajectories = list(task.unroll(actor, x_0))

        dj_dz, dj_dx = np.zeros_like(actor.weights), np.zeros(task.n)
        for t, (x, step, goes_on) in reversed(list(enumerate(trajectories))):
            p = np.zeros_like(x)  # equation 8: past a boundary, all has been paid
            p[goes_on] = dj_dx
            q_x, q_u = q_derivatives(step, gamma, p)
            through_actor, by_weights = actor.backward(x, q_u)  # A_x' Q_u and A_z' Q_u
            dj_dz += gamma**t * by_weights  # equation 6
            dj_dx = q_x + through_actor  # equation 7
        actor.descend(learning_rate * dj_dz / len(x_0))
    return actor
