"""Dual heuristic programming: Algorithm 2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from ._network import Network
from ._task import Task, q_derivatives


def dhp(
    env: gymnasium.Env[Any, Any] | str,
    *,
    seed: int | None = None,
    iterations: int = 600,
    learning_rate: float = 0.03,
    critic_learning_rate: float = 0.1,
    critic_scale: float = 0.1,
    batch_size: int = 32,
    starts: ArrayLike | None = None,
    hidden: Sequence[int] = (6, 6),
    max_steps: int | None = None,
) -> Network:
    """An actor, and a critic G of the costate dJ/dx. The defaults suit the cart-pole.

    The paper updates both after every step. Here the same terms are summed over each episode,
    averaged over a batch and applied once, so that the episodes can run side by side.

    Args:
        env: An env with `model_jacobians`, or its id.
        seed: Decides the first weights and the starts.
        iterations: The number of updates.
        learning_rate: The paper's alpha.
        critic_learning_rate: The paper's beta.
        critic_scale: The factor on the critic's linear outputs.
        batch_size: The fresh starts of each iteration.
        starts: Fixed physical starts to use in their place, shape (k, n).
        hidden: The sizes of both networks' hidden layers.
        max_steps: Of an episode. By default the env's time limit, or 1,000.

    Returns:
        The policy: `policy(obs)` is an action, and `policy.weights` can be an agent's.

    Raises:
        TypeError: The env has no `model_jacobians`.
        FloatingPointError: Learning diverged.

    Example:
        >>> policy = dhp("DurationCartPole-v0", seed=0, iterations=5)
        >>> action = policy([0.0, 0.0, 0.1, 0.0])
    """
    task, rng = Task(env, max_steps), np.random.default_rng(seed)
    actor, gamma = task.new_actor(hidden, rng), task.gamma
    critic = Network([task.n, *hidden, task.n], rng, scale=critic_scale, is_linear=True)
    for _ in range(iterations):
        x_0 = task.starts(starts, batch_size, rng)
        for_actor, for_critic = np.zeros_like(actor.weights), np.zeros_like(critic.weights)
        for t, (x, step, goes_on) in enumerate(task.unroll(actor, x_0), start=1):
            has_future = goes_on & (t < task.max_steps)
            p = has_future[:, None] * critic(step.next_obs)
            q_x, q_u = q_derivatives(step, gamma, p)
            through_actor, by_weights = actor.backward(x, q_u)  # A_x' Q_u and A_z' Q_u
            error = q_x + through_actor - critic(x)  # how far G is from equation 7
            for_critic -= critic.backward(x, error)[1]
            for_actor += by_weights
        critic.descend(critic_learning_rate * for_critic / len(x_0))
        actor.descend(learning_rate * for_actor / len(x_0))
    return actor
