"""Functions of three states and two actions, written in the many ways that people write NumPy.

Each returns three numbers or one.
"""

import copy
import functools
import math
from dataclasses import dataclass

import imported_numpy_names as other_module
import numpy as np
import scipy.linalg
import scipy.special
import sympy

A = np.array([[2.0, 0.5, -1.0], [0.3, 1.5, 0.2], [-0.4, 0.1, 3.0]])
B = np.array([[1, 0], [0, 2], [1, -1]])
GRAVITY = np.array([0.0, 0.0, -9.8])

EXPRESSIONS = """
np.sin(x) + np.cos(x) * np.tan(x / 2)
np.sinh(x) + np.cosh(x) * np.tanh(x)
np.arcsin(x / 3) + np.arccos(x / 4) * np.arctan(x)
np.arcsinh(x) + np.arccosh(x + 4) * np.arctanh(x / 3)
np.exp(x) + np.expm1(x) * np.exp2(x)
np.log(x + 3) + np.log1p(x * x) * np.log2(x + 3) - np.log10(x + 3)
np.sqrt(x + 3) + np.cbrt(x) + np.square(x) + np.reciprocal(x + 3)
np.arctan2(x, u[0]) + np.hypot(x, u[1])
np.deg2rad(x) + np.degrees(x)
np.logaddexp(0, x) + np.logaddexp2(x, u[0])
scipy.special.expit(3 * x)
np.sinc(x)
x**2 + x**-2 + x**9 + 2**x + abs(x) ** 1.5 + (x + 3) ** u[0]
np.sign(x) * np.abs(x) ** 0.5 + np.fabs(x)
np.copysign(x, u[0]) + np.heaviside(x, 0.5) * x
np.floor(x) * x + np.ceil(x) + np.trunc(x) + np.rint(x)
np.round(x, 1) + x.round() + round(x[0]) + round(x[1], 1) + np.fix(x)
(x + np.pi) % (2 * np.pi) - np.pi + x % -0.7 + x // 0.7 + np.fmod(x, 0.7)
[*divmod(x[0], 0.7), +x[1]]
np.maximum(x, 0) + np.minimum(x, u[0]) + np.fmax(x, 0.3) + np.fmin(x, -0.3)
np.maximum([x[0], x[1], 0.2], 0) + np.sin([x[0], 1, u[0]]) + np.sign([x[0], x[1], -2])
np.clip(x, -0.5, 0.5) + x.clip(0) + np.clip(x, None, u[0]) + x.clip(max=0.2)
np.clip(u[0], -0.5, 0.5) + u[1].clip(-0.2, 0.2) + np.clip(0.1, x[0], x[0] + 1)
np.clip([x[0], u[0], 1], [-1, 0, 0], [1, 0.5, 0.5]) + np.clip(x, a_min=-1, a_max=1)
np.where(x > 0, x**2, -x)
np.where(x[0] > 0, np.sqrt(x[0]), 0.0) + np.where(x[1] > 0, np.log(x[1]), 0)
np.where(x[0] > u[0], [x[0], 1, 2], x) + np.where([True, False, True], x, 0)
np.where((x > -1) & ~(x >= 1) | (x[0] <= u[0]), x, 0) + ((x > 0) ^ (x > 1))
np.logical_and(x > 0, x < 1) * x + np.logical_xor(x > 0, u[0] > 0) + (x != 0) * x
(x > 0) * x + (x < 0).astype(float) - 1.0 * (x == 0)
((x > -1) + (x > 0)) * x
np.sum(x > 0) * x[0] + (x > 0).sum() + sum(x > 0) + np.count_nonzero(x > 0) + np.mean(x > 0)
np.where(np.any(x > 1), x[0], x[1]) + (x > -1).all() * u[0] + np.all([x[0] > 0, x[1] > 0])
np.select([x < -1, x < 1], [-x, x**2], default=3.0)
np.select([x[0] < 0, x[1] < 0], [u[0], u[1]])
np.interp(x, [-1, 0, 0.5, 1.5], [2, 0, 1, -1]) + np.interp(u[0], [0, 0.5], [1, 2], left=5, right=7)
np.polyval([1, -2, 3], x) + np.polynomial.polynomial.polyval(x, [1, 2, 3])
np.polyval([1, -2, 3], x[0]) + np.polynomial.Polynomial([1, 2, 3])(x[1]) + np.poly1d([1, 2])(u[0])
np.nan_to_num(np.sqrt(x)) + np.where(np.isnan(np.log(x)), 1, x) + np.isfinite(x)
np.where(np.isclose(x, 0, atol=0.5), 1.0, x)
x.astype(int) * x + x.astype(bool) + x.astype(np.float64)
np.array([x[0], x[1], u[0]], dtype=int) * x
x[0].astype(float) + x[1].item() + x[2].copy() + u[0].real + u[1].squeeze() + np.real(x[0])
x.real @ x + x.imag.sum() + x[0].imag + np.imag(u[0]) + np.array([x[0], u[1]]).real.std()
x[0].sum() + x[1].T + x[2].reshape(1)[0] + np.ravel(u[0])[0] + np.size(x[0]) + np.ndim(x[0])
A @ x + B @ u
x @ A + np.dot(A, x) + np.matmul(A.T, x) + x.dot(A)
np.maximum(A.dot(x), 0) + np.clip(B.dot(u), -1, 1)
x @ A @ x + u.T @ u + np.inner(x, x) + np.vdot(x, x) + np.vecdot(x, x)
x[:, None] * x[None, :] @ x + np.outer(x, u) @ u + np.multiply.outer(x, u).sum(axis=1)
A @ x.reshape(-1, 1) + B @ u[:, np.newaxis]
(x[None] @ A @ x[:, None]).item()
[[1, 2, 0], [0, 1, 0], [1, 0, 1]] @ x + np.dot([[x[0], 1], [0, u[0]], [1, 1]], u)
np.einsum("ij,j->i", A, x) + np.einsum("i,i", x, x) + np.tensordot(A, x, 1)
np.trace(np.outer(x, x)) + np.kron(x, u).sum() + np.diag(x)[1, 1] + np.triu(np.outer(x, x)).sum()
np.diag([x[0], 2.0, u[0]]) @ x + np.diag(np.outer(x, x))
np.linalg.multi_dot([A, np.diag(x), A]) @ x + np.linalg.matrix_power(np.outer(x, x), 2)[0]
np.cross(x, A @ x) + np.cross([0, 0, 1], x) + np.cross(x, [u[0], u[1], 0])
np.cross([x[0], 0, 1], [0, u[0], 2]) + np.linalg.cross(x, GRAVITY)
np.linalg.norm(x) * x + x / np.linalg.norm(x[:2] - [3, 1])
np.linalg.norm(x, 1) + np.linalg.norm(x, np.inf) + np.linalg.norm(x, ord=3) + np.linalg.norm(x[0])
np.linalg.norm(A - x, axis=1) + np.linalg.norm(A * x, "fro") + np.linalg.norm([x[0], 1, u[0]])
np.linalg.norm(A - x, 1, axis=0) + np.linalg.vector_norm(x) + np.linalg.norm(x, -np.inf)
np.linalg.solve(A, x) + np.linalg.inv(A) @ x
np.linalg.solve(np.outer(x, x) + np.eye(3), B @ u)
np.linalg.solve([[0, 1, x[0]], [1, 0, 0], [0, x[1], 9]], [u[0], u[1], 1])
np.linalg.solve(np.array([[3 + np.cos(x[0]), 1], [1, 2]]), np.outer(u, x))[0]
np.linalg.inv(np.array([[3 + x[0], 1, 0], [1, 4, x[1]], [0, x[1], 5]])) @ x
np.linalg.det(A * x) + np.linalg.det([[x[0], 1], [u[0], x[1]]])
np.linalg.cholesky(np.outer(x, x) + np.eye(3)) @ x
scipy.linalg.block_diag(np.outer(u, u), 2.0) @ x
np.sum(x**2) + x.sum() + sum(x) + np.sum([x[0], u[0]]) + math.prod(x) + np.prod(u)
x.mean() + np.var(x) + x.std() + np.average(x, weights=[1, 2, 3]) + np.mean([x[0], u[0]])
x.max() + np.min(x) + np.amax(abs(u)) + np.max([x[0], 0]) + np.ptp(x) + np.amin([x[0], u[0]])
(A * x).max(axis=1) + np.min(A * x, axis=0, keepdims=True)[0] + np.max(x, initial=0.5)
(A * x).max() + np.sum(A * x, axis=(0, 1)) + np.sum(x[:0]) + np.sum(x, where=[True, False, True])
np.cumsum(x) + x.cumprod() + np.diff(x, prepend=0) + np.maximum.accumulate(x)
np.sort(x) * [1, 2, 3] + np.maximum.reduce([x[0], 0, u[0]]) + len(f"{x[0]:.0f}"[:1])
np.trapezoid(x) + np.convolve(x, [1, -1], "valid").sum()
np.roll(x, 1) + np.flip(x) * x[::-1] + x[[2, 0, 0]] + x[..., 0] + np.take(x, [1, 1, 0])
x[np.array([True, False, True])].sum() + np.delete(x, 1)[1] + np.pad(u, 1)[1]
np.array([x[1], -np.sin(x[0]) + u[0], 0])
np.array([x[1], u[0], 1.0], dtype=np.float64) + np.asarray(x, dtype=float)
np.array(x, copy=True, ndmin=2)[0] + np.asarray([x[0], 1, 2]).clip(0, 1.5)
np.array([x[0], np.array(2.0), np.where(x[0] > 0, 1, 2)])
[x[1], u[:1], 0.0]
np.stack([x[0], x[1], u[0]], axis=-1) + np.stack([x, x * x]).sum(0)
np.concatenate([x[1:], [u[0]]]) + np.concatenate(([1.0], u)) + np.hstack([x[0], u])
np.abs(np.vstack([x, GRAVITY]).T).max(axis=1) + np.column_stack([x, x])[:, 0]
np.append(u, x[0]) + np.insert(u, 0, x[1]) + np.tile(x[0], 3) + np.repeat(u[0], 3)
np.r_[x[1:], u[0]] + np.c_[x, x][:, 1] + np.tanh(np.r_[0.5, u])
np.block([[np.eye(2), u[:, None]], [u, x[0]]]) @ x
np.maximum(np.split(x, [1])[1], 0).sum() + np.maximum(np.atleast_1d(x[0]), 0)[0]
np.full(3, x[0]) + np.full_like(x, 2.0) + np.ones_like(x) * u[0] + np.zeros_like(x[0])
np.linspace(0, x[0], 3) + np.arange(3) * u[0] + np.broadcast_to(u[1], 3)
np.fromiter((value**2 for value in x), float) + np.array(list(map(np.sin, x)))
np.vectorize(lambda value: value**2)(x) + np.apply_along_axis(np.sum, 0, A * x)
np.float64(2) * x + np.float32(0.5) * x[0] + np.int64(3) * u[0] + math.sqrt(2)
np.array(x.tolist()) + x.copy() + x.flatten() + copy.deepcopy(x) + copy.copy(x[0])
x * len(x) + x.shape[0] + x.size + np.finfo(float).eps
x if np.isscalar(u[0]) and np.ndim(x) == 1 else -x
x[0] if isinstance(x, np.ndarray) else 0
7
"""


def unpacked(x, u):
    position, *others = x
    (left, right), rates = u, []
    rates += [others[0], left - right]
    return (*rates, position)


def assigned_into_zeros(x, u):
    rates = np.zeros(3)
    rates[0] = x[1]
    rates[1:] = np.sin(u)
    return rates


def assigned_into_likes(x, u):
    a, b, c = np.empty_like(x), np.zeros_like(GRAVITY), np.ones(x.shape, dtype=x.dtype)
    a[:], b[1], c[2] = u[0], x[0], x[1]
    return np.sin(a + b + c)


def mass_matrix_by_entries(x, u):
    mass = 2 * np.identity(3)
    mass[0, 1] = mass[1, 0] = np.cos(x[0])
    mass[2, 2] += x[1] ** 2
    return np.linalg.solve(mass, B @ u)


def assigned_into_a_literal(x, u):
    force = np.array([0.0, 0.0, -9.8])
    force[0] += u[0]
    force[1:] -= x[1:] * abs(x[1:])
    return force


def assigned_into_copies(x, u):
    a, b, c = np.array(A), np.copy(A), np.diag([1.0, 2.0, 3.0])
    a[0, 0], b[1, 1], c[0, 2] = x
    return (a + b + c) @ x


def added_to_a_product_of_constants(x, u):
    force = 2 * GRAVITY
    force += B @ u
    force -= x
    force /= 2
    return force


def in_place_on_the_arguments(x, u):
    u *= 2
    x[0] += u[0]
    x **= 2
    return x


def in_place_through_a_view(x, u):
    rates = np.zeros(3)
    tail = rates[1:]
    tail += u
    np.multiply(tail, x[0], out=tail)
    np.clip(rates, -1, 1, out=rates)
    return rates


def in_place_on_a_scalar(x, u):
    first = total = x[0]
    total += u[0]
    total *= first
    return [first, total, x[0]]


def assigned_through_a_mask(x, u):
    y = x.copy()
    y[y > 1] = 1
    y[y < u[0]] = u[1]
    return y


def guarded_division(x, u):
    return np.divide(u[0], x, out=np.zeros(3), where=x > 0.5)


def accumulated_at_indices(x, u):
    forces = np.zeros(3)
    np.add.at(forces, [0, 0, 2], x)
    return forces


def filled_diagonal(x, u):
    matrix = np.ones((3, 3))
    np.fill_diagonal(matrix, x)
    return matrix @ x


def constants_worked_out_inside(x, u):
    rates, stiffness = np.zeros(3), np.eye(3) + np.diag([1.0, 2.0, 3.0])
    if np.all(np.linalg.eigvalsh(stiffness) > 0) and stiffness[0, 0] > 1:
        rates[: int(np.ones(2).sum())] = u * math.sqrt(stiffness.max())
    return rates + scipy.linalg.expm(-stiffness) @ np.linalg.pinv(stiffness) @ x


def looped(x, u):
    total = 0
    for index, value in enumerate(x):
        for obstacle in ([1, 2], [-1, 0.5]):
            total += index * value / (1 + np.sum((u - obstacle) ** 2))
    return total


def with_assertions_on_shape(x, u):
    x = np.atleast_2d(np.asarray(x, dtype=np.float64))
    assert x.shape == (1, 3)
    with np.errstate(divide="ignore"):
        return np.squeeze(x / (1 + np.exp(-x)))


@dataclass
class Spring:
    stiffness: float

    def __call__(self, x, u, rest=0.0):
        return -self.stiffness * (x - rest)


def _lambdified():
    (a, b, c), (d, e) = arguments = sympy.symbols("a:c"), sympy.symbols("d:e")
    mass = sympy.Matrix([[3, sympy.cos(a), 0], [sympy.cos(a), 2, 0], [0, 0, 1]])
    force = sympy.Matrix([sympy.Max(b, d), sympy.Piecewise((c, c > 0), (e, True)), sympy.Abs(e)])
    mass, force = (sympy.lambdify(arguments, each, "numpy") for each in (mass, force))
    return lambda x, u: np.linalg.solve(mass(x, u), force(x, u))


def _written_as(expression):
    return eval(f"lambda x, u: {expression}", globals() | {"copy": copy})


IDIOMS = {
    **{line: _written_as(line) for line in EXPRESSIONS.strip().splitlines()},
    **{
        function.__name__: function
        for function in (
            unpacked,
            assigned_into_zeros,
            assigned_into_likes,
            mass_matrix_by_entries,
            assigned_into_a_literal,
            assigned_into_copies,
            added_to_a_product_of_constants,
            in_place_on_the_arguments,
            in_place_through_a_view,
            in_place_on_a_scalar,
            assigned_through_a_mask,
            guarded_division,
            accumulated_at_indices,
            filled_diagonal,
            constants_worked_out_inside,
            looped,
            with_assertions_on_shape,
            other_module.filled,
        )
    },
    "lambdified by SymPy": _lambdified(),
    "callable object": Spring(2.0),
    "partial": functools.partial(Spring(2.0), rest=GRAVITY),
    "method in another module": other_module.Arm().rates,
    "matrix from another module": lambda x, u: np.linalg.solve(other_module.rotation(u[0]), x),
}
