"""A System's statement as a nonlinear program for CasADi and IPOPT, by multiple shooting.

It has RK4 steps with the action held, as the System does, and exact Hessians. Where a boundary
marks the end, it has half the horizon's steps, and their length is free. The first guess is a
straight line from the start to the nearest state that meets the end conditions, with each action at
the middle of its range.
"""

import operator
import time
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from scipy.optimize import least_squares

from clipenvs import System
from clipenvs._checks import Array
from clipenvs._compiler.tracing.trace import Traced
from clipenvs._dynamics.clock import added_states
from clipenvs._dynamics.constraint_rows import Row

_OPERATIONS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": casadi.fabs,
}
_MOST_ITERATIONS = 1000
_DRIFT = 1e-3  # the most that the gaps between steps may add up to, beside each state's size
_ROUNDING = 1e-6

_Bounded = tuple[Any, Any, Any, Any]  # expressions, and each row's lower, upper and tolerance


def solve(system: System, is_good: Callable[[float], bool], expands: bool) -> tuple[float, str]:
    """The seconds until an iterate is feasible and its cost `is_good`, or infinity. And a note.

    Args:
        expands: Whether CasADi writes the program out in scalars, which is slower to build.
    """
    casadi.has_nlpsol("ipopt")  # which loads it
    start = system._draw_starts(np.random.default_rng(0), 1)[0]
    end = _nearest_end(system, start)
    began = time.perf_counter()
    program, given, tolerances = _program(system, start, end)

    def is_solved(cost: float, g: Array) -> bool:
        excess = np.maximum(given["lbg"] - g, g - given["ubg"])
        return is_good(cost) and bool((excess <= tolerances).all())

    watcher = _Watcher(program["g"].numel(), is_solved)
    options = {"expand": expands, "print_time": False, "iteration_callback": watcher}
    quiet = {"print_level": 0, "sb": "yes", "max_iter": _MOST_ITERATIONS}
    solver = casadi.nlpsol("solver", "ipopt", program, options | {"ipopt": quiet})
    found, stats = solver(**given), solver.stats()
    seconds = time.perf_counter() - began
    if is_solved(float(found["f"]), found["g"].full().ravel()):
        return seconds, f"{stats['iter_count']} iterations"
    if stats["success"]:
        return np.inf, f"a local optimum of {float(found['f']):.6g} after {seconds:.2g} s"
    return np.inf, f"failed after {seconds:.2g} s: {stats['return_status']}"


def _program(system: System, start: Array, end: Array) -> tuple[Any, dict[str, Array], Array]:
    """What `nlpsol` takes, what its solver takes, and the tolerance of each constraint."""
    physics, stated = system._physics, system._constraints
    n = len(start) - added_states(system.end_time)
    clock = casadi.SX.sym("clock", len(start) - n)  # CasADi refuses a function that reads it
    low, high = np.array(physics.action_bounds).T
    if physics.paced_steps:  # the last action is the pace of time, which is one variable here
        steps, paces, low, high = physics.paced_steps, (low[-1], high[-1]), low[:-1], high[:-1]
    elif physics.end_time:
        steps, paces = round(physics.end_time / physics.dt), (1.0, 1.0)
    else:
        steps, paces = (system.horizon or 0) // 2, (0.0, 2.0)
    size = np.maximum(np.maximum(abs(start), abs(end)), 1)[:n]

    x, u, pace = casadi.SX.sym("x", n), casadi.SX.sym("u", len(low)), casadi.SX.sym("pace")
    action = [u, 1.0] if physics.paced_steps else [u]

    def at(function: Traced, state: Any, *action: Any) -> Any:
        return _replayed(function, casadi.vertcat(state * size, clock, *action))

    def rates(z: Any) -> Any:
        change = at(physics.dynamics, z[:n], *action)[:n] / size
        return casadi.vertcat(change, at(physics.cost, z[:n], *action))

    z, h = casadi.vertcat(x, 0), pace * physics.dt
    k1 = rates(z)
    k2 = rates(z + h / 2 * k1)
    k3 = rates(z + h / 2 * k2)
    after = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(z + h * k3))
    step = casadi.Function("step", [x, u, pace], [after[:n], after[n]])

    xs, us = casadi.MX.sym("xs", n, steps), casadi.MX.sym("us", len(low), steps)
    free = casadi.MX.sym("pace")
    befores, goal = casadi.horzcat(start[:n] / size, xs[:, :-1]), physics.goals[0]
    afters, costs = step.map(steps)(befores, us, free)

    def along(value: Any, states: Any, actions: Any) -> Any:
        return casadi.Function("along", [x, u], [value]).map(states.shape[1])(states, actions)

    path, last = at(stated.path, x, *action), (xs[:, -1], us[:, -1])
    parts: list[_Bounded] = [
        (afters - xs, 0, 0, _DRIFT / steps),
        _scaled(along(path, xs, us), stated.path_rows),
        _scaled(along(at(stated.end, x), *last), stated.end_rows),
    ]
    if casadi.depends_on(path, u):  # it must hold at both ends of a step
        parts.append(_scaled(along(path, befores, us), stated.path_rows))
    if physics.end_time is None:
        height = at([*physics.boundaries.values()][goal], x)
        height /= max(abs(float(along(height, casadi.DM(start[:n] / size), 0))), 1)
        parts.append((along(height, xs[:, :-1], us[:, :-1]), 0, np.inf, _ROUNDING))
        parts.append((along(height, *last), 0, 0, _DRIFT))
    program = {
        "x": casadi.veccat(xs, us, free),
        "f": casadi.sum2(costs) + along(at(physics.terminal_costs[goal], x), *last),
        "g": casadi.veccat(*(part[0] for part in parts)),
    }
    lbg, ubg, tolerances = (
        np.concatenate([np.broadcast_to(part[k], part[0].shape[::-1]).ravel() for part in parts])
        for k in (1, 2, 3)
    )
    least, most = np.array([*system.state.values()])[:n].T
    line = np.linspace(start[:n], end[:n], steps + 1)[1:] / size
    given = {
        "x0": np.r_[line.ravel(), np.tile((low + high) / 2, steps), np.mean(paces)],
        "lbx": np.r_[np.tile(least / size, steps), np.tile(low, steps), paces[0]],
        "ubx": np.r_[np.tile(most / size, steps), np.tile(high, steps), paces[1]],
    }
    return program, given | {"lbg": lbg, "ubg": ubg}, tolerances


def _scaled(values: Any, rows: tuple[Row, ...]) -> _Bounded:
    lower, upper, scale, tolerance = np.reshape([row[1:] for row in rows], (-1, 4)).T
    scales = np.tile(scale[:, None], values.shape[1])
    return values / scales if rows else casadi.MX(0, 1), lower / scale, upper / scale, tolerance


def _replayed(function: Traced, inputs: Any) -> Any:
    def operate(name: str, *operands: Any) -> Any:
        return (_OPERATIONS.get(name) or getattr(casadi, name))(*operands)

    outputs = function._replay(casadi.vertsplit(inputs), operate, operate)
    return casadi.vertcat(casadi.SX(0, 1), *outputs)


def _nearest_end(system: System, start: Array) -> Array:
    """What a user would read off the statement, so it is not timed."""
    physics, stated = system._physics, system._constraints
    goal, size = [*physics.boundaries.values()][physics.goals[0]], np.maximum(abs(start), 1)

    def misses(change: Array) -> list[float]:
        point = (start + size * change)[None]
        ends = zip(stated.end.on_rows(point).ravel(), stated.end_rows, strict=True)
        found = [(value - np.clip(value, row.lower, row.upper)) / row.scale for value, row in ends]
        return [*found, goal.on_rows(point).item(), *1e-4 * change]

    end: Array = start + size * least_squares(misses, np.zeros_like(start)).x
    return end


class _Watcher(casadi.Callback):  # type: ignore[misc]
    """Stops IPOPT at the first iterate that is good enough."""

    def __init__(self, constraints: int, is_solved: Callable[[float, Array], bool]) -> None:
        super().__init__()
        self._sizes, self._is_solved = {"f": 1, "g": constraints}, is_solved
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        size = self._sizes.get(casadi.nlpsol_out(index))
        return casadi.Sparsity.dense(size) if size else casadi.Sparsity(0, 0)

    def eval(self, arguments: list[Any]) -> list[int]:
        found = dict(zip(casadi.nlpsol_out(), arguments, strict=True))
        return [int(self._is_solved(float(found["f"]), found["g"].full().ravel()))]
