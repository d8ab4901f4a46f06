"""PyTorch as a `Framework`."""

from collections.abc import Callable
from typing import Any

import torch
from torch.utils import _pytree as pytree

from .._frameworks.torch_autograd import transforms
from .framework import Array, Carried


class InTorch:
    xp: Any = torch

    def flatten(self, tree: Any) -> tuple[list[tuple[str, Any]], Any]:
        leaves, structure = pytree.tree_flatten_with_path(tree)
        return [(pytree.keystr(path), leaf) for path, leaf in leaves], structure

    def array(self, leaf: Any) -> Array | None:
        return leaf if isinstance(leaf, torch.Tensor) else None

    def is_float(self, array: Array) -> bool:
        return bool(array.is_floating_point())

    def cast(self, array: Array, dtype: Any) -> Array:
        return array.to(dtype)

    def held(self, array: Array) -> Array:
        return array.detach()

    def any_now(self, flags: Array) -> bool | None:
        if torch.compiler.is_compiling() or flags.is_meta:
            return None
        return bool(_any_of_all(flags) if transforms() else flags.any())

    def slopes(self, function: Callable[[Array], Array], at: Array) -> Array:
        if torch.compiler.is_compiling() or transforms():
            return torch.func.grad(lambda s: function(s).sum())(at)
        if torch.is_inference_mode_enabled():
            return torch.zeros_like(at)  # only a derivative would read them
        # torch.func refuses to run inside a checkpoint, whose hooks are set aside here.
        with torch.enable_grad(), torch.autograd.graph.saved_tensors_hooks(self.held, self.held):
            at = at.detach().requires_grad_()
            total = function(at).sum()
            if not total.requires_grad:
                return torch.zeros_like(at)
            return torch.autograd.grad(total, at, materialize_grads=True)[0]

    def as_one_operation(self, function: Callable[[], Array]) -> Array:
        return function()

    def repeat(self, turn: Callable[..., Carried], carried: Carried) -> Carried:
        if carried[0].is_meta:  # there are only shapes
            return carried
        with torch.no_grad():
            last: Carried = torch.while_loop(  # type: ignore[no-untyped-call]
                lambda goes_on, *_: goes_on.any(), lambda *now: (*turn(*now),), (*carried,)
            )
        return last


class _AnyOfAll(torch.autograd.Function):
    """`any`, over the axes that `vmap` hides as well, so that Python may branch on it."""

    @staticmethod
    def forward(flags: torch.Tensor) -> torch.Tensor:
        return flags.any()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
        pass

    @staticmethod
    def vmap(info: Any, axes: Any, flags: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _any_of_all(flags), None


_any_of_all: Callable[[torch.Tensor], torch.Tensor] = _AnyOfAll.apply
