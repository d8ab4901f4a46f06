"""What `model_jacobians` returns, and the flat form in which compiled code writes it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as checks
from ._checks import Array


@dataclass(frozen=True, eq=False)
class Jacobians:
    """One step and its derivatives, in the env's own observation x, action u and reward.

    `model_jacobians` returns it. The shapes are for n observations and m actions, and come after
    any leading batch axes. Rows are outputs, and all but `terminated` are float64.

    Attributes:
        next_obs: The observation after the step, shape (n,).
        reward: Its reward, shape ().
        fraction: The share of it that was taken before a boundary, shape ().
        terminated: Whether it met a boundary, shape ().
        f_x: The Jacobian of `next_obs` by x, shape (n, n). It is the A of a linearisation.
        f_u: That by u, shape (n, m). It is the B.
        r_x: The gradient of `reward` by x, shape (n,).
        r_u: That by u, shape (m,).
        fraction_x: The gradient of `fraction` by x, shape (n,).
        fraction_u: That by u, shape (m,).

    Example:
        >>> env = gymnasium.make("VerticalLander-v0").unwrapped
        >>> step, costate = env.model_jacobians([0.5, 0, 0.6], [0]), np.zeros(3)
        >>> costate = step.r_x + env.gamma * step.f_x.T @ costate  # one step of the adjoint
    """

    next_obs: Array
    reward: Any
    fraction: Any
    terminated: Any
    f_x: Array
    f_u: Array
    r_x: Array
    r_u: Array
    fraction_x: Array
    fraction_u: Array


@dataclass(frozen=True, eq=False)
class ParameterJacobians:
    """A step's derivatives by the env's k parameters, which `parameter_jacobians` returns.

    The shapes come after any leading batch axes.

    Attributes:
        names: The parameters, in the order of the columns.
        f_p: The Jacobian of the next observation, shape (n, k).
        r_p: The gradient of the reward, shape (k,).
        fraction_p: The gradient of the share of the step that was taken, shape (k,).

    Example:
        >>> env = gymnasium.make("VerticalLander-v0", gravity=(0.1, 0.3)).unwrapped
        >>> env.parameter_jacobians([0.5, 0, 0.6], [0]).f_p.shape
        (3, 1)
    """

    names: tuple[str, ...]
    f_p: Array
    r_p: Array
    fraction_p: Array


def split(
    whole: Jacobians, n: int, m: int, names: tuple[str, ...]
) -> tuple[Jacobians, ParameterJacobians]:
    """Takes apart a step whose observation ends with the parameters, and its action with draws."""
    f_x, r_x, fraction_x = whole.f_x[..., :n, :], whole.r_x, whole.fraction_x
    own = replace(
        whole,
        next_obs=whole.next_obs[..., :n],
        f_x=f_x[..., :n],
        f_u=whole.f_u[..., :n, :m],
        r_x=r_x[..., :n],
        r_u=whole.r_u[..., :m],
        fraction_x=fraction_x[..., :n],
        fraction_u=whole.fraction_u[..., :m],
    )
    return own, ParameterJacobians(names, f_x[..., n:], r_x[..., n:], fraction_x[..., n:])


def unpack(flat: Array, n: int, m: int) -> Jacobians:
    """Views into `flat`, whose last axis holds next_obs, reward, fraction and terminated, and then
    the derivatives of all but the last of those by (x, u), row after row."""
    matrix = flat[..., n + 3 :].reshape(*flat.shape[:-1], n + 2, n + m)
    return Jacobians(
        next_obs=flat[..., :n],
        reward=flat[..., n][()],
        fraction=flat[..., n + 1][()],
        terminated=flat[..., n + 2] != 0,
        f_x=matrix[..., :n, :n],
        f_u=matrix[..., :n, n:],
        r_x=matrix[..., n, :n],
        r_u=matrix[..., n, n:],
        fraction_x=matrix[..., n + 1, :n],
        fraction_u=matrix[..., n + 1, n:],
    )


def pack(step: Jacobians) -> Array:
    """The inverse of `unpack`."""
    batch = np.shape(step.reward)
    by_row = [
        np.concatenate([by_x, by_u], axis=-1).reshape(*batch, -1)
        for by_x, by_u in (
            (step.f_x, step.f_u),
            (step.r_x, step.r_u),
            (step.fraction_x, step.fraction_u),
        )
    ]
    scalars = np.stack([step.reward, step.fraction, step.terminated], axis=-1)
    return np.concatenate([step.next_obs, scalars, *by_row], axis=-1, dtype=np.float64)


def checked_points(
    obs: ArrayLike | None, action: ArrayLike | None, n: int, m: int
) -> tuple[Array, Array]:
    """The arguments of `model_jacobians`, finite and broadcast to the same leading axes."""
    if obs is None or action is None:
        raise TypeError("model_jacobians takes both obs and action, or neither")
    x, u = checks.numbers("obs", obs), checks.numbers("action", action)
    if x.shape[-1:] != (n,):
        raise ValueError(f"obs must have shape (..., {n}), got shape {x.shape}")
    if m == 1 and u.shape in ((), x.shape[:-1]):
        u = u[..., None]
    if u.shape[-1:] != (m,):
        hint = ". For a batch of actions, pass action[:, None]" if m == u.ndim == 1 else ""
        raise ValueError(f"action must have shape (..., {m}), got shape {u.shape}{hint}")
    if x.shape[:-1] != u.shape[:-1]:
        try:
            batch = np.broadcast_shapes(x.shape[:-1], u.shape[:-1])
        except ValueError:
            raise ValueError(
                f"obs and action must have the same leading axes, got {x.shape} and {u.shape}"
            ) from None
        x, u = np.broadcast_to(x, (*batch, n)), np.broadcast_to(u, (*batch, m))
    return checks.finite("obs", x), checks.finite("action", u)
