"""Clipping in JAX: for a simulator of your own, and for an env's step and whole episodes.

`step` and `rollout` are plain JAX operations, made from a System's equations. They work under `jit`
and `vmap`, on any device, and give first derivatives only.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ._chords.clipping import clip_chord
from ._envs.episodes import endless, first_observations, limit_and_discount
from ._envs.outcomes import Backend, Outcomes, WithViolations
from ._envs.readings import Steps
from ._envs.variation import Variation
from ._extras import require

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax.typing import ArrayLike, DTypeLike
else:
    jax, jnp = require("jax", "jax"), require("jax.numpy", "jax")

from ._chords.in_jax import InJax
from ._frameworks.jax_arguments import (
    checked_actions,
    checked_key,
    checked_observations,
    floats,
    model_of,
    parameter_columns,
)
from ._frameworks.jax_operations import joined, model_step, read

__all__ = ["Rollout", "Step", "clip_step", "rollout", "sample_starts", "step"]

_Tree = TypeVar("_Tree")
_MOST_STEPS = 1000  # of a rollout with no time limit. JAX must know its length beforehand


class Step(NamedTuple):
    """One step. Each field has the observation's leading axes.

    Attributes:
        next_obs: The observation after the step, or on the boundary that ended it.
        reward: The step's reward, with any terminal reward.
        terminated: Whether the episode is over.
        fraction: How much of the step was taken.
    """

    next_obs: jax.Array
    reward: jax.Array
    terminated: jax.Array
    fraction: jax.Array


class Rollout(NamedTuple):
    """A batch of episodes, over the T steps of the time limit.

    An episode that has ended keeps its last observation, and its actions and rewards are zero. The
    two properties are not among the fields that it unpacks into.

    Attributes:
        returns: The discounted returns, of shape (batch,).
        durations: In steps, with the fraction of the last, of shape (batch,).
        terminated: False where time ran out first, of shape (batch,).
        observations: From the start to the last state, of shape (T + 1, batch, n).
        actions: Of shape (T, batch, m).
        rewards: Of shape (T, batch).
        live: True where the step was taken, of shape (T, batch).
    """

    returns: jax.Array
    durations: jax.Array
    terminated: jax.Array
    observations: jax.Array
    actions: jax.Array
    rewards: jax.Array
    live: jax.Array

    @property
    def violations(self) -> dict[str, jax.Array]:
        """Each constraint's in each step, shape (T, batch), as `info["violations"]` has them."""
        return {}

    @property
    def scaled_violations(self) -> jax.Array:
        """Their scaled sum in each step, shape (T, batch), as `info["cost"]` has it."""
        return jnp.zeros_like(self.rewards)


class _ConstrainedRollout(WithViolations, Rollout):
    pass


jax.tree_util.register_pytree_node(
    _ConstrainedRollout,
    lambda rollout: ((*rollout, *rollout._violations), None),
    lambda _, parts: _ConstrainedRollout(*parts[:-2])._given(*parts[-2:]),
)


def clip_step(
    before: _Tree, after: _Tree, heights: Callable[[_Tree], jax.Array]
) -> tuple[_Tree, jax.Array, jax.Array]:
    """Stop a step of your own simulator on the first boundary that it meets.

    The step is taken to be the straight line between the two states. A row that starts on or past
    a boundary stays there, with a fraction of 0.

    Args:
        before: The state at the step's start: an array, or a tree of them. Each starts with the
            batch's axes, if there are any.
        after: The state at its end, in the same form. Leaves that are not floats, such as
            flags and PRNG keys, take their values from here.
        heights: The event functions, from a state to shape (*batch, boundaries). Each is above 0
            while the episode runs. Keep the last axis even for one boundary.

    Returns:
        The state, which is `after` or the first point on a boundary. Then the fraction of the step
        that was taken, and whether the episode is over, both of shape (*batch).

    Raises:
        TypeError: If the states or the heights are not floating-point arrays.
        ValueError: If their shapes or structures do not agree.

    Example:
        >>> x = jnp.array([0.5])
        >>> x, fraction, terminated = clip_step(x, x + 2, lambda x: 1 - x)
        >>> x.item(), fraction.item(), terminated.item()
        (1.0, 0.25, True)
    """
    framework = InJax()
    # The search makes NaNs and infinities on purpose, in rows and branches that it then discards.
    with jax.debug_nans(False), jax.debug_infs(False):
        return clip_chord(framework, before, after, heights)


def sample_starts(
    env: Any, count: int, *, seed: int | None = None, dtype: DTypeLike | None = None
) -> jax.Array:
    """First observations, from resetting `env`. Call it outside `jit`.

    Args:
        env: An env or a vector env with `model_jacobians`.
        count: The number of starts.
        seed: The seed of the first reset.
        dtype: The result's, which by default is JAX's own.

    Returns:
        The observations, of shape (count, n).

    Raises:
        TypeError: If `env` has no `model_jacobians`.

    Example:
        >>> sample_starts(gym.make("VerticalLander-v0"), 32, seed=0).shape
        (32, 3)
    """
    return jnp.asarray(first_observations(env, count, seed), dtype)


def step(
    env: Any,
    obs: ArrayLike,
    action: ArrayLike,
    live: ArrayLike | None = None,
    *,
    parameters: Mapping[str, ArrayLike] | None = None,
    draws: ArrayLike | None = None,
) -> Step:
    """One differentiable step.

    Args:
        env: A System's env or vector env, which is left as it is.
        obs: The observations, of shape (..., n). The results have their dtype.
        action: The actions, of shape (..., m). One outside the action space saturates.
        live: A bool array. Rows where it is false are not stepped: they are terminated, keep
            their observation, and have no reward or fraction.
        parameters: By name, each one value or one for each row. Gradients reach them. The others
            are those of the env's current episode, under `jit` as it was when traced.
        draws: Standard normal numbers in the shape of `obs`. Without them there is no noise.

    Returns:
        The next observation, the reward, whether the episode is over, and the step's fraction.

    Raises:
        TypeError: If an input is not of floats, or the env is not a System's.
        ValueError: If a shape is wrong, or a parameter is unknown.

    Example:
        >>> lander = gym.make("VerticalLander-v0", scaled=False)
        >>> landing = step(lander, jnp.array([1.0, -4.0, 30.0]), jnp.array([0.5]))
        >>> landing.terminated.item(), landing.fraction.item()
        (True, 0.25)
    """
    model = model_of(env)
    obs = checked_observations(obs, model)
    batch = obs.shape[:-1]
    live = jnp.ones_like(obs[..., 0], bool) if live is None else jnp.asarray(live)
    if live.dtype != bool or live.shape != batch:
        raise ValueError(
            f"live must be a bool array of shape {batch}, got {live.dtype} of shape {live.shape}"
        )
    variation = Variation(env, parameters)
    p = parameter_columns(variation, jnp.asarray(variation.of_this_episode(batch), obs.dtype))
    draws = jnp.zeros_like(obs) if draws is None else floats("draws", draws)
    variation.check_draws(draws.shape, obs.shape)
    noise = draws[..., np.array(variation.noisy, int)]
    return Step(
        *model_step(model, obs, checked_actions("action", action, model, obs), live, p, noise)
    )


def rollout(
    env: Any,
    policy: Callable[[jax.Array], jax.Array],
    obs: ArrayLike,
    *,
    max_steps: int | None = None,
    gamma: float | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    key: jax.Array | None = None,
    near_misses: bool = False,
) -> Rollout:
    """Run `policy` from each row of `obs` (batch, n) to the end, differentiably.

    The policy sees the whole batch at every step. All is worked out in the dtype of `obs`.

    Args:
        env: A System's env or vector env, which is left as it is.
        policy: From observations (batch, n) to actions (batch, m).
        obs: The first observations, of shape (batch, n).
        max_steps: A time limit in place of the env's. If neither has one, T is 1,000.
        gamma: A discount in place of the env's.
        parameters: As in `step`. The others are drawn from their ranges for each row.
        key: The PRNG key from which those parameters, and any noise, are drawn. A System with
            either needs one.
        near_misses: Add the boundaries that paths only just miss to the gradient of `returns`, and
            of any chance constraint's violations. No value changes. The batch is taken as a
            sample of the episodes, and the gradient of its mean estimates the expectation's.

    Returns:
        The episodes, as a `Rollout`.

    Raises:
        TypeError: If `obs` or an action is not of floats, or the env is not a System's.
        ValueError: If a shape is wrong, a `key` is needed, or `near_misses` is asked of an env that
            is unclipped or has a `Jump`.
        RuntimeError: If there is no time limit, and an episode passes 1,000 steps. Under `jit` its
            return is NaN instead.

    Example:
        >>> lander = gym.make("VerticalLander-v0")
        >>> starts = sample_starts(lander, 8, seed=0)
        >>> rollout(lander, lambda obs: -obs[:, 1:2], starts, max_steps=5).observations.shape
        (6, 8, 3)
    """
    model = model_of(env)
    obs = checked_observations(obs, model)
    if obs.ndim != 2 or not len(obs):
        raise ValueError(f"obs must have shape (batch, {model.n}), got shape {obs.shape}")
    limit, gamma = limit_and_discount(env, max_steps, gamma)
    physical, scale = model.observing_the_state(), model.scale.astype(obs.dtype)[None]
    variation, outcomes = Variation(env, parameters), Outcomes(env, near_misses)
    for_parameters, for_noise = jax.random.split(checked_key(key, variation))
    low, high = variation.ranges().astype(obs.dtype)[:, None]
    shares = jax.random.uniform(for_parameters, (len(obs), low.size), obs.dtype)
    p = parameter_columns(variation, low + (high - low) * shares)

    def draws_at(count: jax.Array) -> jax.Array:
        own_key = jax.random.fold_in(for_noise, count)
        return jax.random.normal(own_key, (len(obs), model.draws), obs.dtype)

    def taken(state: jax.Array, live: jax.Array, count: jax.Array) -> tuple[Step, jax.Array]:
        action = checked_actions("the policy's action", policy(state * scale), model, obs)
        result = Step(*model_step(physical, state, action, live, p, draws_at(count)))
        return result, jnp.where(live[:, None], action, 0)

    def skipped(state: jax.Array, live: jax.Array, _: jax.Array) -> tuple[Step, jax.Array]:
        zeros = jnp.zeros_like(state[:, 0])
        return Step(state, zeros, ~live, zeros), jnp.stack([zeros] * model.m, axis=1)

    def advance(now: tuple[jax.Array, jax.Array], count: jax.Array) -> tuple[Any, Any]:
        state, live = now
        # Under shard_map, a device that skipped a step would miss its sum of the gradients.
        if jax.sharding.get_abstract_mesh().manual_axes:
            result, action = taken(state, live, count)
        else:
            result, action = jax.lax.cond(live.any(), taken, skipped, state, live, count)
        return (result.next_obs, ~result.terminated), (result, action, live)

    first, counts = (obs / scale, jnp.ones_like(obs[:, 0], bool)), jnp.arange(limit or _MOST_STEPS)
    (_, goes_on), (steps, actions, live) = jax.lax.scan(advance, first, counts)
    discounts = (gamma ** np.arange(len(live))).astype(obs.dtype)[:, None]
    spoiler = 1 if limit else _spoiler_of_unfinished(goes_on)
    result = Rollout(
        returns=(discounts * steps.reward).sum(axis=0) * spoiler,
        durations=steps.fraction.sum(axis=0) * spoiler,
        terminated=~goes_on,
        observations=jnp.concatenate([obs[None], steps.next_obs * scale[None]]),
        actions=actions,
        rewards=steps.reward,
        live=live,
    )
    if not outcomes.are_wanted:
        return result
    states = jnp.concatenate([first[0][None], steps.next_obs])
    points = joined(states, p[None])
    pushes = joined(actions, jax.vmap(draws_at)(counts))
    numbers = (steps.reward, steps.fraction, steps.terminated, live)
    whole = Steps(
        points[:-1], pushes, points[1:], *(x[..., None].astype(obs.dtype) for x in numbers)
    )
    backend = Backend(jnp, jax.lax.stop_gradient, read, jnp.asarray, _ConstrainedRollout)
    return outcomes.added_to(result, whole, jnp.asarray(discounts[:, 0]), backend)


def _spoiler_of_unfinished(goes_on: jax.Array) -> jax.Array:
    """NaN for an episode that nobody asked to cut short, as compiled code cannot raise."""
    if not isinstance(goes_on, jax.core.Tracer) and goes_on.any():
        raise endless(_MOST_STEPS)
    return jnp.sqrt(jnp.where(goes_on, -1.0, 1.0))  # jax.debug_nans would object to a literal NaN
