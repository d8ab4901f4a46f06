"""The paper's algorithms read plainly into NumPy, with nothing taken from the packages.

It has its own physics, the paper's clipping equations and the paper's transposed Jacobians.
Smooth functions are differentiated by the complex step, which is exact to rounding. Increments are
summed over an iteration and applied at its end, which is the paper's batch mode.
"""

from dataclasses import dataclass

import numpy as np


def derivative(function, at):
    """Entry (i, j) is d function_j / d at_i. `function` takes leading batch axes."""
    return function(at + 1e-30j * np.eye(len(at))).imag / 1e-30


def network(weights, x, outputs, slope=None, hidden=(6, 6)):
    batch = np.broadcast_shapes(weights.shape[:-1], x.shape[:-1])
    units, used = np.broadcast_to(x, (*batch, x.shape[-1])), 0
    for depth, size in enumerate([*hidden, outputs]):
        count = size * (units.shape[-1] + 1)
        layer = weights[..., used : used + count].reshape(*weights.shape[:-1], size, -1)
        drive = layer[..., 0] + (layer[..., 1:] * units[..., None, :]).sum(-1)
        is_linear = slope is not None and depth == len(hidden)
        units = np.concatenate([units, slope * drive if is_linear else np.tanh(drive)], axis=-1)
        used += count
    return units[..., -outputs:]


class Lander:
    gamma, horizon, scale = 1.0, None, np.array([1 / 100, 1 / 10, 1 / 50])
    planes = ((np.zeros(3), np.array([1, 0, 0])), (np.zeros(3), np.array([0, 0, 1])))

    def f(self, x, y):
        v, a = x[..., 1] * 10, (y[..., 0] + 1) / 2
        return x + np.stack(np.broadcast_arrays(v, a - 0.2, -a), axis=-1) * self.scale

    def cost(self, x, y):
        return 4 * (y[..., 0] + 1) / 2 + 0 * x[..., 0]

    def final_cost(self, x):
        return (x[..., 1] * 10) ** 2 + 0.4 * x[..., 0] * 100


class CartPole:
    gamma, horizon, scale = 0.97, 300, np.array([0.16, 1, 15 / np.pi, 4])
    planes = tuple(
        (side * limit * axis, -side * axis)
        for limit, axis in ((1.0, np.eye(4)[2]), (2.4 * 0.16, np.eye(4)[0]))
        for side in (1, -1)
    )

    def f(self, x, y):
        _, speed, theta, spin = np.moveaxis(x / self.scale, -1, 0)
        force, sin, cos = 10 * y[..., 0], np.sin(theta), np.cos(theta)
        turn = (9.8 * sin - cos * (force + 0.05 * spin**2 * sin) / 1.1) / (
            0.5 * (4 / 3 - 0.1 * cos**2 / 1.1)
        )
        push = (force + 0.05 * (spin**2 * sin - turn * cos)) / 1.1
        return x + 0.02 * np.stack(np.broadcast_arrays(speed, push, spin, turn), -1) * self.scale

    def cost(self, x, y):
        return 0 * x[..., 0] * y[..., 0]

    def final_cost(self, x):
        return 1 + 0 * x[..., 0]


@dataclass
class Transition:
    """One step, with Q's derivatives by (x, u) as `by_cost + by_next @ p`."""

    x: np.ndarray
    next_x: np.ndarray
    cost: float  # with the discounted final cost, on a last step
    by_cost: np.ndarray
    by_next: np.ndarray
    is_last: bool


def transition(task, x, u, clip):
    n, point = len(x), np.concatenate([x, u])
    f_by = derivative(lambda z: task.f(z[..., :n], z[..., n:]), point)
    cost_by = derivative(lambda z: task.cost(z[..., :n], z[..., n:]), point)
    next_x, cost, gamma = task.f(x, u), task.cost(x, u), task.gamma
    v = next_x - x
    crossed = [(p, normal) for p, normal in task.planes if (next_x - p) @ normal <= 0]
    if not crossed:
        return Transition(x, next_x, cost, cost_by, gamma * f_by, False)
    lam, lam_by, identity = 1.0, np.zeros(len(point)), np.eye(len(point), n)
    if clip:
        p, normal = min(crossed, key=lambda plane: (plane[0] - x) @ plane[1] / (v @ plane[1]))
        lam = (p - x) @ normal / (v @ normal)
        lam_by = -(identity @ normal + lam * (f_by - identity) @ normal) / (v @ normal)
        f_by = identity + np.outer(lam_by, v) + lam * (f_by - identity)
        cost_by, next_x, cost = lam_by * cost + lam * cost_by, x + lam * v, lam * cost
    phi, phi_x = task.final_cost(next_x), derivative(task.final_cost, next_x)
    q_by = cost_by + gamma**lam * (f_by @ phi_x + np.log(gamma) * lam_by * phi)
    return Transition(x, next_x, cost + gamma**lam * phi, q_by, 0 * f_by, True)


def unroll(task, z, x, clip):
    steps = []
    while not (steps and steps[-1].is_last) and len(steps) != task.horizon:
        steps.append(transition(task, x, network(z, x, 1), clip))
        x = steps[-1].next_x
    return steps


def backed_up(step, z, p):
    """The actor's gradient A_z Q_u, and Q_x + A_x Q_u."""
    q_x, q_u = np.split(step.by_cost + step.by_next @ p, [len(p)])
    a_z = derivative(lambda weights: network(weights, step.x, 1), z)
    return a_z @ q_u, q_x + derivative(lambda x: network(z, x, 1), step.x) @ q_u


def bptt(task, steps, z, w, slope):
    p, dz = np.zeros_like(steps[0].x), 0
    for t in reversed(range(len(steps))):
        by_z, p = backed_up(steps[t], z, p)
        dz += task.gamma**t * by_z
    return dz, 0 * w


def dhp(task, steps, z, w, slope):
    n, dz, dw = len(steps[0].x), 0, 0
    for step in steps:
        p = np.zeros(n) if step is steps[-1] else network(w, step.next_x, n, slope)
        by_z, target = backed_up(step, z, p)
        g_w = derivative(lambda weights, x=step.x: network(weights, x, n, slope), w)
        dz, dw = dz + by_z, dw - g_w @ (target - network(w, step.x, n, slope))
    return dz, dw


def value_and_gradient(w, x, slope, products=False):
    def value(x):
        i, j = np.tril_indices(x.shape[-1] if products else 0)
        return network(w, np.concatenate([x, x[..., i] * x[..., j]], axis=-1), 1, slope)

    return value(x)[0], derivative(value, x)[:, 0]


def hdp(task, steps, z, w, slope):
    dz, dw = 0, 0
    for step in steps:
        value, p = value_and_gradient(w, step.next_x, slope)
        if step is steps[-1]:
            value, p = 0, 0 * p
        error = step.cost + task.gamma * value - network(w, step.x, 1, slope)
        v_w = derivative(lambda weights, x=step.x: network(weights, x, 1, slope), w)
        dz, dw = dz + backed_up(step, z, p)[0], dw - v_w @ error
    return dz, dw


def iterate(rule, task, starts, z, w, *, clip, alpha, beta=0.0, slope=None):
    """The weights after one iteration, with increments summed over the trajectories."""
    sums = [rule(task, unroll(task, z, x * task.scale, clip), z, w, slope) for x in starts]
    return z - alpha * sum(dz for dz, _ in sums), w - beta * sum(dw for _, dw in sums)
