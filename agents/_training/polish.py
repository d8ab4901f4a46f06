"""L-BFGS, at one trial an iteration. It finishes what Adam began where the cost is exact and fixed.

Stiff penalties and actions that must reach their bounds leave valleys too narrow for Adam. The line
search asks only for the weak Wolfe conditions, and bisects, which copes with kinks and cliffs.
"""

import math

from clipenvs._checks import Array
from clipenvs._compiler.loops import Floats, as_floats, compiled

from .attempts import (
    ANCHOR,
    ANCHOR_GRADIENT,
    ARRIVAL_COST,
    DIRECTION,
    PAIRS,
    SCORE,
    SHARE_MISSED,
    STEP,
    TOO_LONG,
    TOO_SHORT,
    TRIES,
    Attempts,
)
from .frames import step_out_of_frame
from .network import Network
from .optimiser import WEIGHTS, copy, norm

MOST_PAIRS = 32
_FIRST_STEP, _LONGEST_STEP = 0.01, 3.0  # in the frame
_LEAST_FALL, _LEAST_FLATTENING = 1e-4, 0.9  # Wolfe's two constants
_FUSSY_TRIES, _MOST_TRIES = 6, 14


@compiled
def polish(one: Attempts, actor: Network, score: Array, gradient: Floats, spare: Floats) -> bool:
    """Judge the trial that gave this score and this gradient in the frame, and set up the next.

    Returns False if there is no way down.
    """
    status, count = one.status, one.vectors.shape[1]
    direction, step = as_floats(one.vectors[DIRECTION]), status[STEP]
    slope = _dot(as_floats(one.vectors[ANCHOR_GRADIENT]), direction, count)
    is_lower = score[SHARE_MISSED] == 0 and (
        step == 0 or score[ARRIVAL_COST] < status[ARRIVAL_COST] + _LEAST_FALL * step * slope
    )
    is_short = (
        _dot(gradient, direction, count) < _LEAST_FLATTENING * slope
        and 0 < step * norm(direction, 0, count) < _LONGEST_STEP / 2
        and status[TRIES] < _FUSSY_TRIES
    )
    status[TRIES] += 1
    if is_lower and not is_short:
        _move_anchor(one, score, gradient)
        if not _aim(one, spare):
            return False
    elif step == 0 or status[TRIES] > _MOST_TRIES:
        had_pairs = step > 0 and status[PAIRS] > 0
        status[PAIRS] = status[STEP] = 0.0
        if not had_pairs:
            return False
    else:
        status[TOO_SHORT if is_lower else TOO_LONG] = step
        if status[TOO_LONG] == 0:
            status[STEP] = 3 * step
        elif status[TOO_SHORT] == 0:
            status[STEP] = 0.3 * step
        else:
            status[STEP] = (status[TOO_SHORT] + status[TOO_LONG]) / 2
    for k in range(count):
        gradient[k] = status[STEP] * direction[k]
    step_out_of_frame(actor, one.frames, gradient)
    for k in range(count):
        one.parameters[WEIGHTS, k] = one.vectors[ANCHOR, k] + gradient[k]
    return True


@compiled
def no_polish(one: Attempts, actor: Network, score: Array, gradient: Floats, spare: Floats) -> bool:
    return False


@compiled
def _dot(a: Floats, b: Floats, count: int) -> float:
    """In four sums, which do not wait for each other."""
    w, x, y, z = 0.0, 0.0, 0.0, 0.0
    for k in range(0, count - 3, 4):
        w, x = w + a[k] * b[k], x + a[k + 1] * b[k + 1]
        y, z = y + a[k + 2] * b[k + 2], z + a[k + 3] * b[k + 3]
    for k in range(count - count % 4, count):
        w += a[k] * b[k]
    return w + x + y + z


@compiled
def _move_anchor(one: Attempts, score: Array, gradient: Floats) -> None:
    """Accept the trial. Its pair is kept, scaled to a product of 1, if the cost curved upwards."""
    status, vectors, count = one.status, one.vectors, one.vectors.shape[1]
    curvature = 0.0
    for k in range(count):
        curvature += (
            status[STEP] * vectors[DIRECTION, k] * (gradient[k] - vectors[ANCHOR_GRADIENT, k])
        )
    if curvature > 1e-200:
        pair, factor = one.pairs[int(status[PAIRS]) % len(one.pairs)], 1 / math.sqrt(curvature)
        for k in range(count):
            pair[0, k] = factor * status[STEP] * vectors[DIRECTION, k]
            pair[1, k] = factor * (gradient[k] - vectors[ANCHOR_GRADIENT, k])
        status[PAIRS] += 1
    for k in range(count):
        vectors[ANCHOR_GRADIENT, k] = gradient[k]
    copy(one.parameters[WEIGHTS], vectors[ANCHOR])
    for k in range(len(SCORE)):
        status[k] = score[k]


@compiled
def _aim(one: Attempts, shares: Floats) -> bool:
    """Start a line search along minus the inverse Hessian times the gradient, if that is finite."""
    status, count, memory = one.status, one.vectors.shape[1], len(one.pairs)
    direction, seen = as_floats(one.vectors[DIRECTION]), int(status[PAIRS])
    for k in range(count):
        direction[k] = -one.vectors[ANCHOR_GRADIENT, k]
    factor = _FIRST_STEP / (norm(direction, 0, count) + 1e-300)
    for age in range(min(seen, memory)):
        pair = one.pairs[(seen - 1 - age) % memory]
        shares[age] = _dot(as_floats(pair[0]), direction, count)
        for k in range(count):
            direction[k] -= shares[age] * pair[1, k]
        if age == 0:
            factor = 1 / _dot(as_floats(pair[1]), as_floats(pair[1]), count)
    for k in range(count):
        direction[k] *= factor
    for age in range(min(seen, memory) - 1, -1, -1):
        same = one.pairs[(seen - 1 - age) % memory]
        share = shares[age] - _dot(as_floats(same[1]), direction, count)
        for k in range(count):
            direction[k] += share * same[0, k]
    length = norm(direction, 0, count)
    status[STEP] = min(1.0, _LONGEST_STEP / length)
    status[TOO_SHORT] = status[TOO_LONG] = status[TRIES] = 0.0
    return 0 < length < 1e100
