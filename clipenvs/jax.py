"""Clipping in JAX: for a simulator of your own, and for an env's step and whole episodes.

`step` and `rollout` are plain JAX operations, made from a System's equations. They work under `jit`
and `vmap`, on any device, and give first derivatives only.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from . import _checks as checks
from ._chords.clipping import clip_chord
from ._dynamics.precision import FLOAT32, FLOAT64
from ._envs.episodes import first_observations, limit_and_discount
from ._envs.layers import model_layer, overrides
from ._envs.model import Model
from ._envs.outcomes import Backend, Outcomes, WithViolations
from ._envs.portable_graph import PortableGraph
from ._envs.readings import Reading, Steps
from ._envs.system_facts import SystemFacts
from ._envs.variation import Variation
from ._extras import require

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax.typing import ArrayLike, DTypeLike
else:
    jax, jnp = require("jax", "jax"), require("jax.numpy", "jax")

from ._chords.in_jax import InJax
from ._compiler.jax_derivatives import differentiable

__all__ = ["Rollout", "Step", "clip_step", "rollout", "sample_starts", "step"]

_Tree = TypeVar("_Tree")
_PRECISIONS = {"float32": FLOAT32, "float64": FLOAT64}
_MOST_STEPS = 1000  # of a rollout with no time limit. JAX must know its length beforehand


class Step(NamedTuple):
    """One step. Each field has the observation's leading axes and, but the flag, its dtype."""

    next_obs: jax.Array
    reward: jax.Array
    terminated: jax.Array
    fraction: jax.Array


class Rollout(NamedTuple):
    """Episodes, over the T steps of the limit. After its end, one rests and earns nothing."""

    returns: jax.Array  # (batch,), discounted
    durations: jax.Array  # (batch,), in steps, with the fraction of the last
    terminated: jax.Array  # (batch,), false if time ran out first
    observations: jax.Array  # (T + 1, batch, n)
    actions: jax.Array  # (T, batch, m), zero after the end
    rewards: jax.Array  # (T, batch)
    live: jax.Array  # (T, batch), true where the step was taken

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
        before: The state at the step's start: an array, or a tree of them.
        after: The state at its end, in the same form.
        heights: From a state to shape (*batch, boundaries). Each is above 0 while the episode runs.

    Returns:
        The state, the fraction of the step that was taken, and whether the episode is over.

    Raises:
        TypeError: If the states or the heights are not floating-point arrays.
        ValueError: If their shapes or structures do not agree.

    Example:
        >>> x, fraction, terminated = clip_step(x, x + speed, lambda x: 1 - x)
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
        count: How many.
        seed: For the first reset.
        dtype: By default, JAX's own.

    Returns:
        Shape (count, n).

    Raises:
        TypeError: If `env` has no `model_jacobians`.

    Example:
        >>> starts = sample_starts(env, 32, seed=0)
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
        env: An env or a vector env, which is left as it is.
        obs: Shape (..., n).
        action: Shape (..., m).
        live: A bool array. Rows where it is false are not stepped: they are terminated, keep
            their observation, and have no reward or fraction.
        parameters: In place of those of the env's episode, each one value or one for each row.
        draws: Standard normal numbers in the shape of `obs`. Without them there is no noise.

    Returns:
        The next observation, the reward, whether the episode is over, and the step's fraction.

    Raises:
        TypeError: If an input is not of floats, or the env has no model that is a System's.
        ValueError: If a shape is wrong, or a parameter is unknown.

    Example:
        >>> next_obs, reward, terminated, fraction = step(env, obs, policy(obs))
    """
    model = _model_of(env)
    obs = _observations(obs, model)
    batch = obs.shape[:-1]
    live = jnp.ones_like(obs[..., 0], bool) if live is None else jnp.asarray(live)
    if live.dtype != bool or live.shape != batch:
        raise ValueError(
            f"live must be a bool array of shape {batch}, got {live.dtype} of shape {live.shape}"
        )
    variation = Variation(env, parameters)
    p = _parameters(variation, jnp.asarray(variation.of_this_episode(batch), obs.dtype))
    draws = jnp.zeros_like(obs) if draws is None else _floats("draws", draws)
    variation.check_draws(draws.shape, obs.shape)
    noise = draws[..., np.array(variation.noisy, int)]
    return Step(*_step(model, obs, _actions("action", action, model, obs), live, p, noise))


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
        env: An env or a vector env, which is left as it is.
        policy: From observations (batch, n) to actions (batch, m).
        obs: The first observations.
        max_steps: A time limit in place of the env's.
        gamma: A discount in place of the env's.
        parameters: As in `step`. The others are drawn from their ranges for each row.
        key: The PRNG key from which those parameters, and any noise, are drawn.
        near_misses: Add the boundaries that paths only just miss to the gradient of `returns`, and
            of any chance constraint's violations. No value changes. The batch is taken as a
            sample of the episodes, and the gradient of its mean estimates the expectation's.

    Returns:
        The episodes, with their `violations`.

    Raises:
        TypeError: If `obs` or an action is not of floats.
        ValueError: If a shape is wrong, or `near_misses` is asked of an env that is unclipped,
            has a `Jump` or is no System's.
        RuntimeError: If an episode runs on and on, and there is no time limit.

    Example:
        >>> def loss(weights):
        ...     episodes = rollout(env, lambda x: x @ weights, starts, key=key, near_misses=True)
        ...     return -episodes.returns.mean()
    """
    model = _model_of(env)
    obs = _observations(obs, model)
    if obs.ndim != 2 or not len(obs):
        raise ValueError(f"obs must have shape (batch, {model.n}), got shape {obs.shape}")
    limit, gamma = limit_and_discount(env, max_steps, gamma)
    physical, scale = model.observing_the_state(), model.scale.astype(obs.dtype)[None]
    variation, outcomes = Variation(env, parameters), Outcomes(env, near_misses)
    for_parameters, for_noise = jax.random.split(_key(key, variation))
    low, high = variation.ranges().astype(obs.dtype)[:, None]
    shares = jax.random.uniform(for_parameters, (len(obs), low.size), obs.dtype)
    p = _parameters(variation, low + (high - low) * shares)

    def draws_at(count: jax.Array) -> jax.Array:
        own_key = jax.random.fold_in(for_noise, count)
        return jax.random.normal(own_key, (len(obs), model.draws), obs.dtype)

    def taken(state: jax.Array, live: jax.Array, count: jax.Array) -> tuple[Step, jax.Array]:
        action = _actions("the policy's action", policy(state * scale), model, obs)
        result = _step(physical, state, action, live, p, draws_at(count))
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
    points = _joined(states, p[None])
    pushes = _joined(actions, jax.vmap(draws_at)(counts))
    numbers = (steps.reward, steps.fraction, steps.terminated, live)
    whole = Steps(
        points[:-1], pushes, points[1:], *(x[..., None].astype(obs.dtype) for x in numbers)
    )
    return outcomes.added_to(result, whole, jnp.asarray(discounts[:, 0]), _BACKEND)


def _read(reading: Reading, rows: jax.Array) -> jax.Array:
    # The batch's axis goes first, since it may be sharded.
    return _along_the_last_axis(_differentiable(reading), rows.swapaxes(0, 1)).swapaxes(0, 1)


def _along_the_last_axis(function: Callable[[jax.Array], jax.Array], rows: jax.Array) -> jax.Array:
    outputs = function(rows.reshape(-1, rows.shape[-1]).T)
    return outputs.T.reshape(*rows.shape[:-1], len(outputs))


def _joined(first: jax.Array, *others: jax.Array) -> jax.Array:
    """Along the last axis. Adding zeros lays each part out on the devices as the first is."""
    zeros = jnp.zeros_like(first[..., :1])
    parts = [zeros + part.astype(first.dtype) for part in (first, *others) if part.shape[-1]]
    return jnp.concatenate(parts, axis=-1)


@lru_cache(maxsize=64)
def _differentiable(reading: Reading) -> Callable[[jax.Array], jax.Array]:
    return differentiable(reading.program)


_BACKEND = Backend(jnp, jax.lax.stop_gradient, _read, jnp.asarray, _ConstrainedRollout)


def _spoiler_of_unfinished(goes_on: jax.Array) -> jax.Array:
    """NaN for an episode that nobody asked to cut short, as compiled code cannot raise."""
    if not isinstance(goes_on, jax.core.Tracer) and goes_on.any():
        raise RuntimeError(
            f"an episode is still running after {_MOST_STEPS:,} steps, and the env has no time "
            "limit: pass max_steps"
        )
    return jnp.sqrt(jnp.where(goes_on, -1.0, 1.0))  # jax.debug_nans would object to a literal NaN


def _model_of(env: Any) -> Model:
    source = model_layer(env)
    if not isinstance(source, SystemFacts) or overrides(source, "model_jacobians"):
        raise TypeError(
            f"{env} is stepped by Python, and JAX needs the equations of a clipenvs.System. Use "
            "clipenvs.torch for this env, or clipenvs.jax.clip_step for a simulator written in JAX"
        )
    return source._model


def _floats(name: str, value: Any) -> jax.Array:
    if not (
        isinstance(value, jax.Array | np.ndarray) and jnp.issubdtype(value.dtype, jnp.floating)
    ):
        got = value.dtype if isinstance(value, jax.Array | np.ndarray) else type(value).__name__
        raise TypeError(f"{name} must be a floating-point JAX or NumPy array, got {got}")
    return jnp.asarray(value)


def _observations(value: Any, model: Model) -> jax.Array:
    obs = _floats("obs", value)
    if obs.dtype.name not in _PRECISIONS:
        raise TypeError(f"obs must be float32 or float64, got {obs.dtype}")
    if obs.shape[-1:] != (model.n,):
        raise ValueError(f"obs must have shape (..., {model.n}), got shape {obs.shape}")
    return obs


def _actions(name: str, value: Any, model: Model, obs: jax.Array) -> jax.Array:
    action, shape = _floats(name, value), (*obs.shape[:-1], model.m)
    if action.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got shape {action.shape}")
    return action.astype(obs.dtype)


def _key(given: jax.Array | None, variation: Variation) -> jax.Array:
    if given is not None:
        return given
    ranges = zip(variation.names, *variation.ranges(), strict=True)
    drawn = [
        f"parameter {k!r}" for k, low, high in ranges if low < high and k not in variation.given
    ]
    drawn += ["noise"] if variation.noisy else []
    if drawn:
        raise ValueError(
            f"this System draws its {' and '.join(drawn)} at random: pass key=jax.random.key(seed)"
        )
    return jax.random.key(0)  # nothing depends on it


def _parameters(variation: Variation, otherwise: jax.Array) -> jax.Array:
    """A column for each: the one given, or that of `otherwise`."""
    if not variation.given:
        return otherwise
    columns = dict(zip(variation.names, jnp.unstack(otherwise, axis=-1), strict=True))
    for name, given in variation.given.items():
        if not isinstance(given, jax.Array):
            given = checks.numbers(f"parameter {name!r}", given)
        variation.check_shape(name, given.shape, otherwise.shape[:-1])
        columns[name] = jnp.broadcast_to(jnp.asarray(given, otherwise.dtype), otherwise.shape[:-1])
    return jnp.stack(list(columns.values()), axis=-1)


@partial(jax.jit, static_argnums=0)
def _step(
    model: Model,
    obs: jax.Array,
    action: jax.Array,
    live: jax.Array,
    parameters: jax.Array,
    draws: jax.Array,
) -> Step:
    inputs = _joined(obs, parameters, action, draws, live[..., None])
    flat = _along_the_last_axis(_values(model.whole, obs.dtype.name), inputs)
    return Step(flat[..., : model.n], flat[..., -3], flat[..., -1] > 0, flat[..., -2])


@lru_cache(maxsize=64)
def _values(model: Model, dtype: str) -> Callable[[jax.Array], jax.Array]:
    graph = PortableGraph.of(model.graph, _PRECISIONS[dtype])
    return differentiable(partial(graph.values, observed=True))
