"""Carries tensors between a user's dtype and device and the model's: float64 on the CPU."""

from collections.abc import Callable
from typing import Any, cast

import torch

from .. import _checks as checks
from .._envs.variation import Variation


def floats(name: str, value: Any) -> torch.Tensor:
    if not (isinstance(value, torch.Tensor) and value.is_floating_point()):
        got = value.dtype if isinstance(value, torch.Tensor) else type(value).__name__
        raise TypeError(f"{name} must be a floating-point torch.Tensor, got {got}")
    return value


def drawn(draw: Callable[..., torch.Tensor], rows: int, columns: int) -> torch.Tensor:
    """With no columns it leaves the generator alone, as `vmap` requires."""
    return (draw if columns else torch.zeros)(rows, columns, dtype=torch.float64, device="cpu")


def on_cpu(array: checks.Array) -> torch.Tensor:
    """Whatever PyTorch's default device is."""
    return torch.tensor(array, device="cpu")


def parameter_columns(variation: Variation, otherwise: torch.Tensor) -> torch.Tensor:
    def convert(name: str, given: Any) -> torch.Tensor:
        is_tensor = isinstance(given, torch.Tensor)
        return for_model(given) if is_tensor else on_cpu(checks.numbers(name, given))

    return cast("torch.Tensor", variation.columns(torch, otherwise, convert))


def joined(own: torch.Tensor, more: torch.Tensor) -> torch.Tensor:
    return torch.cat([for_model(own), more], dim=-1) if more.shape[-1] else for_model(own)


# The device and the dtype change in separate calls, with float64 only ever on the CPU: Apple's GPU
# has no such type.
def for_model(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.cpu().double()


def cast_like(example: torch.Tensor, tensor: torch.Tensor) -> torch.Tensor:
    return tensor.to(example.dtype).to(example.device)
