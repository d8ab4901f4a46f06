"""What the algorithms need of an env, read through its public interface."""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipenvs import Jacobians

from ._network import Array, Network


class Task:
    def __init__(self, env: gymnasium.Env[Any, Any] | str, max_steps: int | None) -> None:
        self.env = env = gymnasium.make(env) if isinstance(env, str) else env
        if not env.has_wrapper_attr("model_jacobians"):
            raise TypeError(f"{env!r} has no model_jacobians: give it one with clipenvs.wrap(env)")
        self.model_jacobians = env.get_wrapper_attr("model_jacobians")
        self.gamma = env.get_wrapper_attr("gamma") if env.has_wrapper_attr("gamma") else 0.99
        self.n = gymnasium.spaces.flatdim(env.observation_space)
        system = getattr(env.unwrapped, "system", None)
        limit = getattr(env.spec, "max_episode_steps", None) or getattr(system, "horizon", None)
        self.max_steps = max_steps or limit or 1000

    def new_actor(self, hidden: Sequence[int], rng: np.random.Generator) -> Network:
        """Its outputs span the action's bounds."""
        space: Any = self.env.action_space
        low, high = space.low.astype(float), space.high.astype(float)
        return Network([self.n, *hidden, len(low)], rng, (low + high) / 2, (high - low) / 2)

    def starts(self, given: ArrayLike | None, count: int, rng: np.random.Generator) -> Array:
        """The observations at these physical states, or at `count` fresh starts."""
        if given is not None:
            return np.array([self.env.reset(options={"state": x})[0] for x in np.asarray(given)])
        return np.array([self.env.reset(seed=int(k))[0] for k in rng.integers(2**31, size=count)])

    def unroll(self, actor: Network, x: Array) -> Iterator[tuple[Array, Jacobians, NDArray[Any]]]:
        """Algorithm 4 on a batch. Yields x_t, the step from there, and which of its rows go on.

        The env does the clipping: equations 11 to 13 are in the step's values, and 15 to 22 in its
        derivatives. The last step's reward holds the terminal cost Phi.
        """
        for _ in range(self.max_steps):
            step = self.model_jacobians(x, actor(x))
            goes_on = ~np.asarray(step.terminated, bool)
            yield x, step, goes_on
            if not len(x := step.next_obs[goes_on]):
                return


def q_derivatives(step: Jacobians, gamma: float, p: Array) -> tuple[Array, Array]:
    """Q_x = U_x + gamma f_x' p and Q_u = U_u + gamma f_u' p, where the cost U is -reward."""
    q_x = -step.r_x + gamma * np.einsum("bij,bi->bj", step.f_x, p)
    q_u = -step.r_u + gamma * np.einsum("bij,bi->bj", step.f_u, p)
    return q_x, q_u
