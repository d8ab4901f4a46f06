"""Clipping in PyTorch: for a simulator of your own, and for an env's step and whole episodes.

`step` and `rollout` take any env or vector env with `model_jacobians`, and give first derivatives
only.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ._chords.clipping import clip_chord
from ._envs.episodes import endless, first_observations, limit_and_discount
from ._envs.linearised import Linearised, linearised
from ._envs.outcomes import Backend, Outcomes, WithViolations
from ._envs.readings import Steps
from ._envs.variation import Variation
from ._extras import require

if TYPE_CHECKING:
    import torch
else:
    torch = require("torch", "torch")

from ._chords.in_torch import InTorch
from ._frameworks.torch_autograd import model_step, read, uncompiled
from ._frameworks.torch_tensors import (
    cast_like,
    drawn,
    floats,
    for_model,
    joined,
    on_cpu,
    parameter_columns,
)

__all__ = ["Rollout", "Step", "clip_step", "rollout", "sample_starts", "step"]

_Tree = TypeVar("_Tree")
_MOST_STEPS = 20_000  # of a rollout with no time limit, all of which autograd keeps in memory


class Step(NamedTuple):
    """One step. Each field has the observation's leading axes and device.

    Attributes:
        next_obs: The observation after the step, or on the boundary that ended it.
        reward: The step's reward, with any terminal reward.
        terminated: Whether the episode is over.
        fraction: How much of the step was taken.
    """

    next_obs: torch.Tensor
    reward: torch.Tensor
    terminated: torch.Tensor
    fraction: torch.Tensor


class Rollout(NamedTuple):
    """A batch of episodes, over the T steps of the longest.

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

    returns: torch.Tensor
    durations: torch.Tensor
    terminated: torch.Tensor
    observations: torch.Tensor
    actions: torch.Tensor
    rewards: torch.Tensor
    live: torch.Tensor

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
        before: The state at the step's start: a tensor, or a tree of them. Each starts with the
            batch's axes, if there are any.
        after: The state at its end, in the same form. Leaves that are not floats, such as
            counters and flags, take their values from here.
        heights: The event functions, from a state to shape (*batch, boundaries). Each is above 0
            while the episode runs. Keep the last axis even for one boundary.

    Returns:
        The state, which is `after` or the first point on a boundary. Then the fraction of the step
        that was taken, and whether the episode is over, both of shape (*batch).

    Raises:
        TypeError: If the states or the heights are not floating-point tensors.
        ValueError: If their shapes or structures do not agree.

    Example:
        >>> x = torch.tensor([0.5])
        >>> x, fraction, terminated = clip_step(x, x + 2, lambda x: 1 - x)
        >>> x.item(), fraction.item(), terminated.item()
        (1.0, 0.25, True)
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
        count: The number of starts.
        seed: The seed of the first reset.
        dtype: The result's, which by default is PyTorch's own.

    Returns:
        The observations, of shape (count, n), on PyTorch's default device.

    Raises:
        TypeError: If `env` has no `model_jacobians`.

    Example:
        >>> sample_starts(gym.make("VerticalLander-v0"), 32, seed=0).shape
        torch.Size([32, 3])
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
        obs: The observations, of shape (..., n). The results have their dtype and device.
        action: The actions, of shape (..., m). One outside the action space saturates.
        live: A bool tensor. Rows where it is false are not stepped: they are terminated, keep
            their observation, and have no reward or fraction.
        parameters: By name, each one value or one for each row. Gradients reach them. The others
            are those of the env's current episode.
        draws: Standard normal numbers in the shape of `obs`. Without them there is no noise.

    Returns:
        The next observation, the reward, whether the episode is over, and the step's fraction.

    Raises:
        TypeError: If an input is not of floats, or the env has no model to step.
        ValueError: If a shape is wrong, or a parameter is unknown.

    Example:
        >>> lander = gym.make("VerticalLander-v0", scaled=False)
        >>> landing = step(lander, torch.tensor([1.0, -4.0, 30.0]), torch.tensor([0.5]))
        >>> landing.terminated.item(), landing.fraction.item()
        (True, 0.25)
    """
    variation, batch = Variation(env, parameters), tuple(floats("obs", obs).shape[:-1])
    p = parameter_columns(variation, on_cpu(variation.of_this_episode(batch)))
    if draws is not None:
        variation.check_draws(tuple(floats("draws", draws).shape), tuple(obs.shape))
        noise = for_model(draws)[..., variation.noisy]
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
        obs: The first observations, of shape (batch, n).
        max_steps: A time limit in place of the env's.
        gamma: A discount in place of the env's.
        parameters: As in `step`. The others are drawn from their ranges for each row.
        near_misses: Add the boundaries that paths only just miss to the gradient of `returns`, and
            of any chance constraint's violations. No value changes. The batch is taken as a
            sample of the episodes, and the gradient of its mean estimates the expectation's.

    Returns:
        The episodes, as a `Rollout`.

    Raises:
        TypeError: If `obs` or an action is not of floats, or the env has no model to step.
        ValueError: If a shape is wrong, or `near_misses` is asked of an env that is unclipped,
            has a `Jump` or is not a System's.
        RuntimeError: If there is no time limit, and an episode passes 20,000 steps.

    Example:
        >>> lander, policy = gym.make("VerticalLander-v0"), torch.nn.Linear(3, 1)
        >>> episodes = rollout(lander, policy, sample_starts(lander, 8), max_steps=5)
        >>> episodes.returns.mean().backward()
        >>> policy.weight.grad.shape
        torch.Size([1, 3])
    """
    (model, scale), like = linearised(env, of_state=True), floats("obs", obs)
    if obs.ndim != 2 or not len(obs):
        raise ValueError(f"obs must have shape (batch, n), got shape {tuple(obs.shape)}")
    limit, gamma = limit_and_discount(env, max_steps, gamma)
    policy_like = next(policy.parameters(), like) if isinstance(policy, torch.nn.Module) else like

    variation, outcomes = Variation(env, parameters), Outcomes(env, near_misses)
    low, high = on_cpu(variation.ranges())
    p = parameter_columns(variation, low + (high - low) * drawn(torch.rand, len(obs), len(low)))

    observations = [for_model(obs)]
    if scale is not None and obs.shape[1] != len(scale):
        raise ValueError(f"obs must have shape (batch, {len(scale)}), got shape {tuple(obs.shape)}")
    factors = 1.0 if scale is None else on_cpu(scale)
    states = [observations[0] / factors]
    live = [torch.ones(len(obs), dtype=torch.bool, device="cpu")]
    actions: list[torch.Tensor] = []
    draws: list[torch.Tensor] = []
    steps: list[Any] = []
    while live[-1].any() and len(steps) != limit:
        if limit is None and len(steps) == _MOST_STEPS:
            raise endless(_MOST_STEPS)
        action = floats("the policy's action", policy(cast_like(policy_like, observations[-1])))
        draws.append(drawn(torch.randn, len(obs), len(variation.noisy)))
        steps.append(_step(model, states[-1], action, live[-1], p, draws[-1]))
        actions.append(action)
        states.append(steps[-1].next_obs)
        observations.append(states[-1] * factors)
        live.append(~steps[-1].terminated)

    rewards = torch.stack([each.reward for each in steps])
    fractions, flags = torch.stack([each.fraction for each in steps]), torch.stack(live)[..., None]
    taken = for_model(torch.stack(actions)).where(flags[:-1], 0.0)
    discounts = gamma ** torch.arange(len(steps), dtype=torch.float64, device="cpu")
    result = Rollout(
        returns=cast_like(like, discounts @ rewards),
        durations=cast_like(like, fractions.sum(0)),
        terminated=steps[-1].terminated.to(like.device),
        observations=cast_like(like, torch.stack(observations)),
        actions=cast_like(like, taken),
        rewards=cast_like(like, rewards),
        live=flags[:-1, :, 0].to(like.device),
    )
    if not outcomes.are_wanted:
        return result
    points = joined(torch.stack(states), p.expand(len(states), -1, -1))
    numbers = rewards[..., None], fractions[..., None], (~flags[1:]).double(), flags[:-1].double()
    whole = Steps(points[:-1], joined(taken, torch.stack(draws)), points[1:], *numbers)
    backend = Backend(torch, torch.detach, read, partial(cast_like, like), _ConstrainedRollout)
    return outcomes.added_to(result, whole, discounts, backend)


def _step(
    model: Linearised,
    obs: torch.Tensor,
    action: Any,
    live: torch.Tensor | None,
    parameters: torch.Tensor,
    draws: torch.Tensor,
) -> Step:
    batch = tuple(obs.shape[:-1])
    if floats("action", action).ndim != obs.ndim or action.shape[:-1] != batch or not obs.ndim:
        raise ValueError(
            "obs and action must have shapes (..., n) and (..., m) with the same leading axes, "
            f"got {tuple(obs.shape)} and {tuple(action.shape)}"
        )
    if live is not None and not (
        isinstance(live, torch.Tensor) and live.dtype == torch.bool and live.shape == batch
    ):
        raise ValueError(f"live must be a bool tensor of shape {batch}, got {live!r}")
    live = torch.ones(batch, dtype=torch.bool, device="cpu") if live is None else live.cpu()
    x, u = joined(obs, parameters), joined(action, draws)
    next_x, reward, fraction, terminated = model_step(model, obs.dtype, x, u, live)
    next_obs = next_x[..., : obs.shape[-1]] if parameters.shape[-1] else next_x
    return Step(
        cast_like(obs, next_obs),
        cast_like(obs, reward),
        terminated.to(obs.device),
        cast_like(obs, fraction),
    )
