"""Clipping in PyTorch: for a simulator of your own, and for an env's step and whole episodes.

`step` and `rollout` take any env or vector env with `model_jacobians`, and give first derivatives
only.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from . import _checks as checks
from ._chords.clipping import clip_chord
from ._envs.episodes import first_observations, limit_and_discount
from ._envs.linearised import Linearised, linearised
from ._envs.outcomes import Backend, Outcomes, WithViolations
from ._envs.readings import Steps
from ._envs.variation import Variation
from ._extras import require
from ._torch_autograd import model_step, read, uncompiled

if TYPE_CHECKING:
    import torch
else:
    torch = require("torch", "torch")

from ._chords.in_torch import InTorch

__all__ = ["Rollout", "Step", "clip_step", "rollout", "sample_starts", "step"]

_Tree = TypeVar("_Tree")
_MOST_STEPS = 20_000  # of a rollout with no time limit, all of which autograd keeps in memory


class Step(NamedTuple):
    """One step. Each field has the observation's leading axes, device and, but the flag, dtype."""

    next_obs: torch.Tensor
    reward: torch.Tensor
    terminated: torch.Tensor
    fraction: torch.Tensor


class Rollout(NamedTuple):
    """Episodes, over the T steps of the longest. After its end, one rests and earns nothing."""

    returns: torch.Tensor  # (batch,), discounted
    durations: torch.Tensor  # (batch,), in steps, with the fraction of the last
    terminated: torch.Tensor  # (batch,), false if time ran out first
    observations: torch.Tensor  # (T + 1, batch, n)
    actions: torch.Tensor  # (T, batch, m), zero after the end
    rewards: torch.Tensor  # (T, batch)
    live: torch.Tensor  # (T, batch), true where the step was taken

    @property
    def violations(self) -> dict[str, torch.Tensor]:
        """Each constraint's in each step, shape (T, batch), as `info["violations"]` has them."""
        return {}

    @property
    def scaled_violations(self) -> torch.Tensor:
        """Their scaled sum in each step, shape (T, batch), as `info["cost"]` has it."""
        return torch.zeros_like(self.rewards)


class _ConstrainedRollout(WithViolations, Rollout):
    pass


def clip_step(
    before: _Tree, after: _Tree, heights: Callable[[_Tree], torch.Tensor]
) -> tuple[_Tree, torch.Tensor, torch.Tensor]:
    """Stop a step of your own simulator on the first boundary that it meets.

    The step is taken to be the straight line between the two states. A row that starts on or past
    a boundary stays there, with a fraction of 0.

    Args:
        before: The state at the step's start: a tensor, or a tree of them.
        after: The state at its end, in the same form.
        heights: From a state to shape (*batch, boundaries). Each is above 0 while the episode runs.

    Returns:
        The state, the fraction of the step that was taken, and whether the episode is over.

    Raises:
        TypeError: If the states or the heights are not floating-point tensors.
        ValueError: If their shapes or structures do not agree.

    Example:
        >>> x, fraction, terminated = clip_step(x, x + speed, lambda x: 1 - x)
    """
    clip: Callable[..., tuple[_Tree, torch.Tensor, torch.Tensor]] = clip_chord
    if torch.compiler.is_compiling() and torch._C._are_functorch_transforms_active():
        # torch.while_loop fails inside torch.func, so there the search is left to Python.
        clip = torch.compiler.disable(clip_chord)  # type: ignore[no-untyped-call]
    return clip(InTorch(), before, after, heights)


@uncompiled
def sample_starts(
    env: Any, count: int, *, seed: int | None = None, dtype: torch.dtype | None = None
) -> torch.Tensor:
    """First observations, from resetting `env`.

    Args:
        env: An env or a vector env with `model_jacobians`.
        count: How many.
        seed: For the first reset.
        dtype: By default, PyTorch's own.

    Returns:
        Shape (count, n).

    Raises:
        TypeError: If `env` has no `model_jacobians`.

    Example:
        >>> starts = sample_starts(env, 32, seed=0)
    """
    return torch.tensor(
        first_observations(env, count, seed), dtype=dtype or torch.get_default_dtype()
    )


@uncompiled
def step(
    env: Any,
    obs: torch.Tensor,
    action: torch.Tensor,
    live: torch.Tensor | None = None,
    *,
    parameters: Mapping[str, torch.Tensor | float] | None = None,
    draws: torch.Tensor | None = None,
) -> Step:
    """One differentiable step.

    Args:
        env: An env or a vector env, which is left as it is.
        obs: Shape (..., n).
        action: Shape (..., m).
        live: A bool tensor. Rows where it is false are not stepped: they are terminated, keep
            their observation, and have no reward or fraction.
        parameters: In place of those of the env's episode, each one value or one for each row.
        draws: Standard normal numbers in the shape of `obs`. Without them there is no noise.

    Returns:
        The next observation, the reward, whether the episode is over, and the step's fraction.

    Raises:
        TypeError: If an input is not of floats, or the env has no model to step.
        ValueError: If a shape is wrong, or a parameter is unknown.

    Example:
        >>> next_obs, reward, terminated, fraction = step(env, obs, policy(obs))
    """
    variation, batch = Variation(env, parameters), tuple(_floats("obs", obs).shape[:-1])
    p = _parameters(variation, _on_cpu(variation.of_this_episode(batch)))
    if draws is not None:
        variation.check_draws(tuple(_floats("draws", draws).shape), tuple(obs.shape))
        noise = _for_model(draws)[..., variation.noisy]
    else:
        noise = torch.zeros(*batch, len(variation.noisy), dtype=torch.float64, device="cpu")
    return _step(linearised(env)[0], obs, action, live, p, noise)


@uncompiled
def rollout(
    env: Any,
    policy: Callable[[torch.Tensor], torch.Tensor],
    obs: torch.Tensor,
    *,
    max_steps: int | None = None,
    gamma: float | None = None,
    parameters: Mapping[str, torch.Tensor | float] | None = None,
    near_misses: bool = False,
) -> Rollout:
    """Run `policy` from each row of `obs` (batch, n) to the end, differentiably.

    The policy sees the whole batch at every step, in the dtype and on the device of its parameters,
    or else of `obs`. The state is carried in float64, and the results are cast to match `obs`.
    Parameters and noise are drawn by PyTorch's generator for the CPU.

    Args:
        env: An env or a vector env, which is left as it is.
        policy: From observations (batch, n) to actions (batch, m).
        obs: The first observations.
        max_steps: A time limit in place of the env's.
        gamma: A discount in place of the env's.
        parameters: As in `step`. The others are drawn from their ranges for each row.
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
        >>> episodes = rollout(env, policy, sample_starts(env, 256), near_misses=True)
        >>> (-episodes.returns.mean()).backward()
    """
    (model, scale), like = linearised(env, of_state=True), _floats("obs", obs)
    if obs.ndim != 2 or not len(obs):
        raise ValueError(f"obs must have shape (batch, n), got shape {tuple(obs.shape)}")
    limit, gamma = limit_and_discount(env, max_steps, gamma)
    policy_like = next(policy.parameters(), like) if isinstance(policy, torch.nn.Module) else like

    variation, outcomes = Variation(env, parameters), Outcomes(env, near_misses)
    low, high = _on_cpu(variation.ranges())
    p = _parameters(variation, low + (high - low) * _drawn(torch.rand, len(obs), len(low)))

    observations = [_for_model(obs)]
    if scale is not None and obs.shape[1] != len(scale):
        raise ValueError(f"obs must have shape (batch, {len(scale)}), got shape {tuple(obs.shape)}")
    factors = 1.0 if scale is None else _on_cpu(scale)
    states = [observations[0] / factors]
    live = [torch.ones(len(obs), dtype=torch.bool, device="cpu")]
    actions: list[torch.Tensor] = []
    draws: list[torch.Tensor] = []
    steps: list[Any] = []
    while live[-1].any() and len(steps) != limit:
        if limit is None and len(steps) == _MOST_STEPS:
            raise RuntimeError(
                f"an episode is still running after {_MOST_STEPS:,} steps, and the env has no "
                "time limit: pass max_steps"
            )
        action = _floats("the policy's action", policy(_like(policy_like, observations[-1])))
        draws.append(_drawn(torch.randn, len(obs), len(variation.noisy)))
        steps.append(_step(model, states[-1], action, live[-1], p, draws[-1]))
        actions.append(action)
        states.append(steps[-1].next_obs)
        observations.append(states[-1] * factors)
        live.append(~steps[-1].terminated)

    rewards = torch.stack([each.reward for each in steps])
    fractions, flags = torch.stack([each.fraction for each in steps]), torch.stack(live)[..., None]
    taken = _for_model(torch.stack(actions)).where(flags[:-1], 0.0)
    discounts = gamma ** torch.arange(len(steps), dtype=torch.float64, device="cpu")
    result = Rollout(
        returns=_like(like, discounts @ rewards),
        durations=_like(like, fractions.sum(0)),
        terminated=steps[-1].terminated.to(like.device),
        observations=_like(like, torch.stack(observations)),
        actions=_like(like, taken),
        rewards=_like(like, rewards),
        live=flags[:-1, :, 0].to(like.device),
    )
    if not outcomes.are_wanted:
        return result
    points = _joined(torch.stack(states), p.expand(len(states), -1, -1))
    numbers = rewards[..., None], fractions[..., None], (~flags[1:]).double(), flags[:-1].double()
    whole = Steps(points[:-1], _joined(taken, torch.stack(draws)), points[1:], *numbers)
    return outcomes.added_to(result, whole, discounts, _backend(like))


def _backend(like: torch.Tensor) -> Backend:
    return Backend(torch, torch.detach, read, partial(_like, like), _ConstrainedRollout)


def _floats(name: str, value: Any) -> torch.Tensor:
    if not (isinstance(value, torch.Tensor) and value.is_floating_point()):
        got = value.dtype if isinstance(value, torch.Tensor) else type(value).__name__
        raise TypeError(f"{name} must be a floating-point torch.Tensor, got {got}")
    return value


def _drawn(draw: Callable[..., torch.Tensor], rows: int, columns: int) -> torch.Tensor:
    """With no columns it leaves the generator alone, as `vmap` requires."""
    return (draw if columns else torch.zeros)(rows, columns, dtype=torch.float64, device="cpu")


def _on_cpu(array: checks.Array) -> torch.Tensor:
    """Whatever PyTorch's default device is."""
    return torch.tensor(array, device="cpu")


def _parameters(variation: Variation, otherwise: torch.Tensor) -> torch.Tensor:
    """A column for each: the one given, or that of `otherwise`."""
    if not variation.given:
        return otherwise
    columns = dict(zip(variation.names, otherwise.unbind(-1), strict=True))
    for name, given in variation.given.items():
        if not isinstance(given, torch.Tensor):
            given = _on_cpu(checks.numbers(f"parameter {name!r}", given))
        variation.check_shape(name, tuple(given.shape), tuple(otherwise.shape[:-1]))
        columns[name] = _for_model(given).expand(otherwise.shape[:-1])
    return torch.stack(list(columns.values()), dim=-1)


def _step(
    model: Linearised,
    obs: torch.Tensor,
    action: Any,
    live: torch.Tensor | None,
    parameters: torch.Tensor,
    draws: torch.Tensor,
) -> Step:
    batch = tuple(obs.shape[:-1])
    if _floats("action", action).ndim != obs.ndim or action.shape[:-1] != batch or not obs.ndim:
        raise ValueError(
            "obs and action must have shapes (..., n) and (..., m) with the same leading axes, "
            f"got {tuple(obs.shape)} and {tuple(action.shape)}"
        )
    if live is not None and not (
        isinstance(live, torch.Tensor) and live.dtype == torch.bool and live.shape == batch
    ):
        raise ValueError(f"live must be a bool tensor of shape {batch}, got {live!r}")
    live = torch.ones(batch, dtype=torch.bool, device="cpu") if live is None else live.cpu()
    x, u = _joined(obs, parameters), _joined(action, draws)
    next_x, reward, fraction, terminated = model_step(model, obs.dtype, x, u, live)
    next_obs = next_x[..., : obs.shape[-1]] if parameters.shape[-1] else next_x
    return Step(
        _like(obs, next_obs), _like(obs, reward), terminated.to(obs.device), _like(obs, fraction)
    )


def _joined(own: torch.Tensor, more: torch.Tensor) -> torch.Tensor:
    return torch.cat([_for_model(own), more], dim=-1) if more.shape[-1] else _for_model(own)


# The device and the dtype change in separate calls, with float64 only ever on the CPU: Apple's GPU
# has no such type.
def _for_model(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.cpu().double()


def _like(example: torch.Tensor, on_cpu: torch.Tensor) -> torch.Tensor:
    return on_cpu.to(example.dtype).to(example.device)
