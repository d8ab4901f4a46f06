"""An env's step and whole episodes as PyTorch operations, so that any module can be its policy.

They work on any env or vector env with `model_jacobians`, and give first derivatives only.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _checks as checks
from ._envs.layers import attribute, model_layer, time_limit
from ._envs.linearised import Linearised, linearised
from ._envs.variation import Variation
from ._extras import require
from ._torch_autograd import model_step

if TYPE_CHECKING:
    import torch
else:
    torch = require("torch", "torch")

__all__ = ["Rollout", "Step", "rollout", "sample_starts", "step"]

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


def sample_starts(
    env: Any, count: int, *, seed: int | None = None, dtype: torch.dtype | None = None
) -> torch.Tensor:
    """First observations, shape (count, n), from resetting `env`. The dtype is torch's default."""
    model_layer(env)
    count = checks.whole("count", count, at_most=2**22)
    drawn = [np.atleast_2d(env.reset(seed=seed)[0])]
    drawn += [np.atleast_2d(env.reset()[0]) for _ in range((count - 1) // len(drawn[0]))]
    return torch.tensor(np.concatenate(drawn)[:count], dtype=dtype or torch.get_default_dtype())


def step(
    env: Any,
    obs: torch.Tensor,
    action: torch.Tensor,
    live: torch.Tensor | None = None,
    *,
    parameters: Mapping[str, torch.Tensor | float] | None = None,
    draws: torch.Tensor | None = None,
) -> Step:
    """The differentiable step from `obs` (..., n) with `action` (..., m). It leaves `env` as it is.

    Rows where the bool tensor `live` is false are not stepped: they are terminated, keep their
    observation, and have no reward or fraction.

    `parameters` stand in for those of the env's episode, each as one value or one for each row.
    `draws` are standard normal numbers in the shape of `obs`. Without them there is no noise.
    """
    variation, batch = Variation(env, parameters), tuple(_floats("obs", obs).shape[:-1])
    p = _parameters(variation, torch.tensor(variation.of_this_episode(batch)))
    if draws is not None:
        variation.check_draws(tuple(_floats("draws", draws).shape), tuple(obs.shape))
        noise = _for_model(draws)[..., variation.noisy]
    else:
        noise = torch.zeros(*batch, len(variation.noisy), dtype=torch.float64)
    return _step(linearised(env)[0], obs, action, live, p, noise)


def rollout(
    env: Any,
    policy: Callable[[torch.Tensor], torch.Tensor],
    obs: torch.Tensor,
    *,
    max_steps: int | None = None,
    gamma: float | None = None,
    parameters: Mapping[str, torch.Tensor | float] | None = None,
) -> Rollout:
    """Run `policy` from each row of `obs` (batch, n) to the end, differentiably.

    The policy sees the whole batch at every step, in the dtype and on the device of its parameters,
    or else of `obs`. The state is carried in float64, and the results are cast to match `obs`.
    `max_steps` and `gamma` default to the env's time limit and discount.

    `parameters` are as in `step`. The others, and any noise, are drawn by PyTorch's generator.
    """
    (model, scale), like = linearised(env, of_state=True), _floats("obs", obs)
    if obs.ndim != 2 or not len(obs):
        raise ValueError(f"obs must have shape (batch, n), got shape {tuple(obs.shape)}")
    limit = time_limit(env) if max_steps is None else checks.whole("max_steps", max_steps)
    gamma = attribute(env, "gamma", 0.99) if gamma is None else gamma
    gamma = checks.number("gamma", gamma, above=0, at_most=1)
    policy_like = next(policy.parameters(), like) if isinstance(policy, torch.nn.Module) else like

    variation = Variation(env, parameters)
    low, high = torch.tensor(variation.ranges())
    p = _parameters(variation, low + (high - low) * _drawn(torch.rand, len(obs), len(low)))

    observations = [_for_model(obs)]
    if scale is not None and obs.shape[1] != len(scale):
        raise ValueError(f"obs must have shape (batch, {len(scale)}), got shape {tuple(obs.shape)}")
    factors = 1.0 if scale is None else torch.tensor(scale)
    state = observations[0] / factors
    live = [torch.ones(len(obs), dtype=torch.bool)]
    actions: list[torch.Tensor] = []
    steps: list[Any] = []
    while live[-1].any() and len(steps) != limit:
        if limit is None and len(steps) == _MOST_STEPS:
            raise RuntimeError(
                f"an episode is still running after {_MOST_STEPS:,} steps, and the env has no "
                "time limit: pass max_steps"
            )
        action = _floats("the policy's action", policy(_like(policy_like, observations[-1])))
        noise = _drawn(torch.randn, len(obs), len(variation.noisy))
        steps.append(_step(model, state, action, live[-1], p, noise))
        actions.append(action)
        state = steps[-1].next_obs
        observations.append(state * factors)
        live.append(~steps[-1].terminated)

    rewards = torch.stack([each.reward for each in steps])
    was_live = torch.stack(live[:-1]).to(like.device)
    return Rollout(
        returns=_like(like, gamma ** torch.arange(len(steps), dtype=torch.float64) @ rewards),
        durations=_like(like, torch.stack([each.fraction for each in steps]).sum(0)),
        terminated=steps[-1].terminated.to(like.device),
        observations=_like(like, torch.stack(observations)),
        actions=_like(like, _for_model(torch.stack(actions))).where(was_live[..., None], 0.0),
        rewards=_like(like, rewards),
        live=was_live,
    )


def _floats(name: str, value: Any) -> torch.Tensor:
    if not (isinstance(value, torch.Tensor) and value.is_floating_point()):
        got = value.dtype if isinstance(value, torch.Tensor) else type(value).__name__
        raise TypeError(f"{name} must be a floating-point torch.Tensor, got {got}")
    return value


def _drawn(draw: Callable[..., torch.Tensor], rows: int, columns: int) -> torch.Tensor:
    """With no columns it leaves the generator alone, as `vmap` requires."""
    return (draw if columns else torch.zeros)(rows, columns, dtype=torch.float64)


def _parameters(variation: Variation, otherwise: torch.Tensor) -> torch.Tensor:
    """A column for each: the one given, or that of `otherwise`."""
    if not variation.given:
        return otherwise
    columns = dict(zip(variation.names, otherwise.unbind(-1), strict=True))
    for name, given in variation.given.items():
        if not isinstance(given, torch.Tensor):
            given = torch.tensor(checks.numbers(f"parameter {name!r}", given))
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
    live = torch.ones(batch, dtype=torch.bool) if live is None else live.cpu()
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
