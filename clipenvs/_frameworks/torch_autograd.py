"""A model's step as an operation that autograd and `torch.func` can differentiate, once.

Every tensor here is on the CPU, in float64 or bool, with the same leading axes.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from .._checks import Array
from .._envs.linearised import Linearised
from .._envs.readings import Reading

_Function = TypeVar("_Function", bound=Callable[..., Any])


def uncompiled(function: _Function) -> _Function:
    """`torch.compile` breaks its graph here, as it cannot trace NumPy's calls to machine code.

    Disabling it at once would import the compiler, which takes a second.
    """
    disabled: list[_Function] = []

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        if not disabled and "torch._dynamo" in sys.modules:
            disabled.append(torch.compiler.disable(function))  # type: ignore[no-untyped-call]
        return (disabled[0] if disabled else function)(*arguments, **keywords)

    return cast("_Function", run)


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


def _refuse_a_graph(ctx: Any) -> None:
    if torch.is_grad_enabled() and not ctx.is_transformed:  # torch.func always keeps a graph
        _refuse_second_derivative()


def _refuse_nested_jvp() -> None:
    if transforms().count("Jvp") > 1:  # the outer one cannot see in here, and would report 0
        _refuse_second_derivative()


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
            rounded = model.rounded(
                x, step, lambda y: torch.tensor(y, device="cpu").to(dtype).double().numpy()
            )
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
    @uncompiled
    def backward(ctx: Any, *by_output: Tensor) -> tuple[Tensor | None, ...]:
        _refuse_a_graph(ctx)
        by_next_obs, by_reward, by_fraction, _, _ = by_output
        vector = torch.cat([by_next_obs, by_reward[..., None], by_fraction[..., None]], dim=-1)
        by_point = _product(ctx.model.pull_back, ctx.memo, vector, *ctx.point)
        return None, None, by_point[..., : ctx.n], by_point[..., ctx.n :], None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> tuple[Tensor | None, ...]:
        _refuse_nested_jvp()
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


class _Read(_OverLeadingAxes):
    @staticmethod
    def forward(reading: Reading, rows: Tensor) -> Tensor:
        return torch.from_numpy(reading.values(rows.detach().numpy()))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        (ctx.reading, ctx.rows), ctx.is_transformed = inputs, bool(transforms())

    @staticmethod
    @uncompiled
    def backward(ctx: Any, vector: Tensor) -> tuple[None, Tensor]:
        _refuse_a_graph(ctx)
        return None, _product(ctx.reading.pull_back, ctx.rows, vector)

    @staticmethod
    def jvp(ctx: Any, _: None, change: Tensor) -> Tensor:
        _refuse_nested_jvp()
        return _product(ctx.reading.push_forward, ctx.rows, change)


class _Product(_OverLeadingAxes):
    """A step's Jacobian times a vector. It is also given the point of that step, so
    that differentiating the result by that point arrives here, and is refused."""

    @staticmethod
    def forward(
        times: Callable[[Array, Array], Array],
        memo: Tensor,
        vector: Tensor,
        *point: Tensor,
    ) -> Tensor:
        return torch.tensor(times(memo.detach().numpy(), vector.detach().numpy()), device="cpu")

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        pass

    backward = jvp = staticmethod(_refuse_second_derivative)


_product: Callable[..., Tensor] = _Product.apply
read: Callable[[Reading, Tensor], Tensor] = _Read.apply
