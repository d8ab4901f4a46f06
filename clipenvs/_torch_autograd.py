"""A model's step as an operation that autograd and `torch.func` can differentiate, once.

Every tensor here is on the CPU, in float64 or bool, with the same leading axes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ._extras import require
from ._jacobians import Jacobians

if TYPE_CHECKING:
    import torch
    from torch import Tensor
else:
    torch = require("torch", "torch")


def model_step(
    model: Callable[..., Jacobians], obs: Tensor, action: Tensor, live: Tensor
) -> tuple[Tensor, ...]:
    """The next observation, the reward, the fraction, and whether the episode is over."""
    return tuple(_ModelStep.apply(model, obs, action, live)[:-1])  # type: ignore[no-untyped-call]


def _refuse_second_derivative(ctx: Any = None, *_: Any) -> NoReturn:
    raise RuntimeError(
        "a clipenvs step has first derivatives only: create_graph=True, or one derivative taken of "
        "another, would leave out the env's curvature"
    )


def _transforms() -> list[str]:
    """The `torch.func` transforms that are running, which PyTorch has no public way to tell."""
    return [each.key().name for each in torch._C._functorch.get_interpreter_stack() or ()]


class _OverLeadingAxes(torch.autograd.Function):
    """An operation that takes any leading axes, so that `vmap` need only add one."""

    @classmethod
    def vmap(cls, info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Any, int]:
        def batched(value: Any, axis: int | None) -> Any:
            if not isinstance(value, torch.Tensor):
                return value
            if axis is None:
                return value.expand(info.batch_size, *value.shape)
            return value.movedim(axis, 0)

        return cls.apply(*map(batched, inputs, axes)), 0  # type: ignore[no-untyped-call]


class _ModelStep(_OverLeadingAxes):
    """Values and derivatives both come from `model_jacobians`, so no clipping is written here."""

    @staticmethod
    def forward(
        model: Callable[..., Jacobians], obs: Tensor, action: Tensor, live: Tensor
    ) -> tuple[Tensor, ...]:
        x, u = obs.detach().numpy(), action.detach().numpy()
        rows = ... if live.all() else live.numpy()
        jac = model(x[rows], u[rows])

        batch, n = x.shape[:-1], x.shape[-1]
        next_obs, reward, fraction = x.copy(), np.zeros(batch), np.zeros(batch)
        terminated = np.ones(batch, dtype=np.bool_)
        next_obs[rows], reward[rows], fraction[rows] = jac.next_obs, jac.reward, jac.fraction
        terminated[rows] = jac.terminated

        slopes = np.zeros((*batch, n + 2, n + u.shape[-1]))  # of those three, by obs and action
        slopes[..., :n, :n] = np.eye(n)  # a row at rest keeps its observation
        slopes[rows, :n, :n], slopes[rows, :n, n:] = jac.f_x, jac.f_u
        slopes[rows, n, :n], slopes[rows, n, n:] = jac.r_x, jac.r_u
        slopes[rows, n + 1, :n], slopes[rows, n + 1, n:] = jac.fraction_x, jac.fraction_u
        return tuple(map(torch.from_numpy, (next_obs, reward, fraction, terminated, slopes)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        (_, obs, action, _), (*_, terminated, slopes) = inputs, output
        ctx.mark_non_differentiable(terminated, slopes)
        # Only the place of obs and action in the graph is needed, so they may be edited in place.
        ctx.slopes, ctx.point, ctx.n = slopes, (obs, action), obs.shape[-1]
        ctx.is_transformed = bool(_transforms())

    @staticmethod
    def backward(ctx: Any, *by_output: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled() and not ctx.is_transformed:  # torch.func always keeps a graph
            _refuse_second_derivative()
        by_next_obs, by_reward, by_fraction, _, _ = by_output
        vector = torch.cat([by_next_obs, by_reward[..., None], by_fraction[..., None]], dim=-1)
        by_point = _product(ctx.slopes.mT, vector, *ctx.point)
        return None, by_point[..., : ctx.n], by_point[..., ctx.n :], None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> tuple[Tensor | None, ...]:
        if _transforms().count("Jvp") > 1:  # the outer one cannot see in here, and would report 0
            _refuse_second_derivative()
        change = _product(ctx.slopes, torch.cat(tangents[1:3], dim=-1), *ctx.point)
        return (
            change[..., :-2].clone(),
            change[..., -2].clone(),
            change[..., -1].clone(),
            None,
            None,
        )


class _Product(_OverLeadingAxes):
    """A matrix of slopes times a vector. It is also given the point at which they were taken, so
    that differentiating the result by that point arrives here, and is refused."""

    @staticmethod
    def forward(slopes: Tensor, vector: Tensor, obs: Tensor, action: Tensor) -> Tensor:
        return (slopes @ vector[..., None])[..., 0]

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        pass

    backward = jvp = staticmethod(_refuse_second_derivative)


_product: Callable[..., Tensor] = _Product.apply
