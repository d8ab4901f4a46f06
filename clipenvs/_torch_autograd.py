"""A model's step as an operation that autograd and `torch.func` can differentiate, once.

Every tensor here is on the CPU, in float64 or bool, with the same leading axes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ._checks import Array
from ._envs.linearised import Linearised
from ._extras import require

if TYPE_CHECKING:
    import torch
    from torch import Tensor
else:
    torch = require("torch", "torch")


def model_step(
    model: Linearised, dtype: torch.dtype, obs: Tensor, action: Tensor, live: Tensor
) -> tuple[Tensor, ...]:
    """The next observation, fit to be cast to `dtype`, the reward, the fraction, and whether the
    episode is over."""
    return tuple(_ModelStep.apply(model, dtype, obs, action, live)[:-1])  # type: ignore[no-untyped-call]


def _refuse_second_derivative(ctx: Any = None, *_: Any) -> NoReturn:
    raise RuntimeError(
        "a clipenvs step has first derivatives only: create_graph=True, or one derivative taken of "
        "another, would leave out the env's curvature"
    )


def transforms() -> list[str]:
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
    """Values and derivatives both come from the model, so no clipping is written here."""

    @staticmethod
    def forward(
        model: Linearised, dtype: torch.dtype, obs: Tensor, action: Tensor, live: Tensor
    ) -> tuple[Tensor, ...]:
        x = obs.detach().numpy()
        step = model.step(x, action.detach().numpy(), live.numpy())
        if dtype != torch.float64:
            rounded = model.rounded(x, step, lambda y: torch.tensor(y).to(dtype).double().numpy())
            step = step._replace(next_obs=rounded)
        return tuple(torch.from_numpy(np.array(each, copy=None, order="C")) for each in step)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        (ctx.model, _, obs, action, _), (*_, terminated, ctx.memo) = inputs, output
        ctx.mark_non_differentiable(terminated, ctx.memo)
        # Only the place of obs and action in the graph is needed, so they may be edited in place.
        ctx.point, ctx.n = (obs, action), obs.shape[-1]
        ctx.is_transformed = bool(transforms())

    @staticmethod
    def backward(ctx: Any, *by_output: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled() and not ctx.is_transformed:  # torch.func always keeps a graph
            _refuse_second_derivative()
        by_next_obs, by_reward, by_fraction, _, _ = by_output
        vector = torch.cat([by_next_obs, by_reward[..., None], by_fraction[..., None]], dim=-1)
        by_point = _product(ctx.model.pull_back, ctx.memo, vector, *ctx.point)
        return None, None, by_point[..., : ctx.n], by_point[..., ctx.n :], None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> tuple[Tensor | None, ...]:
        if transforms().count("Jvp") > 1:  # the outer one cannot see in here, and would report 0
            _refuse_second_derivative()
        change = _product(
            ctx.model.push_forward, ctx.memo, torch.cat(tangents[2:4], dim=-1), *ctx.point
        )
        return (
            change[..., :-2].clone(),
            change[..., -2].clone(),
            change[..., -1].clone(),
            None,
            None,
        )


class _Product(_OverLeadingAxes):
    """A step's Jacobian times a vector. It is also given the point of that step, so
    that differentiating the result by that point arrives here, and is refused."""

    @staticmethod
    def forward(
        times: Callable[[Array, Array], Array],
        memo: Tensor,
        vector: Tensor,
        obs: Tensor,
        action: Tensor,
    ) -> Tensor:
        return torch.tensor(times(memo.detach().numpy(), vector.detach().numpy()))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        pass

    backward = jvp = staticmethod(_refuse_second_derivative)


_product: Callable[..., Tensor] = _Product.apply
