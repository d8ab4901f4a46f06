"""Runs several attempts at a policy, looks after their step sizes, and keeps the best of all.

An attempt starts with Adam. A new best of its own raises its pace, and a long wait for one sends it
back to that best at half the pace. Where the cost is exact and fixed, L-BFGS then polishes it. An
attempt that has nothing more to give starts again, from new weights or from near the best.
"""

import math
from typing import NamedTuple

from clipenvs._checks import Array
from clipenvs._compiler.loops import Floats, compiled

from .attempts import (
    AGE,
    ANCHOR,
    ARRIVAL_COST,
    FAILED,
    IS_POLISHING,
    MILESTONE,
    PACE,
    SCORE,
    SHARE_MISSED,
    WAITED,
    Attempts,
    gain,
)
from .frames import step_out_of_frame
from .network import Network
from .optimiser import MOMENTUM, SQUARES, WEIGHTS, clear, copy
from .tape import uniform

_LEADERS_SLOWEST = 0.01  # in place of `Tactics.slowest`, for the attempt that holds the best
_POLISH_WINDOW, _WINDOWS_AHEAD = 100.0, 10.0


class Tactics(NamedTuple):
    """Times are in iterations, and a pace is a factor on the rates. The defaults leave it at 1."""

    period: int = 1  # between scores
    patience: float = math.inf  # with no new best, before it goes back
    growth: float = 1.0  # of the pace, at each new best
    fastest: float = 1.0
    slowest: float = 0.0  # below this pace it starts again
    polish_after: float = math.inf  # on the goal
    polish_below: float = 0.0  # a pace
    fresh_share: float = 0.5  # of the new beginnings. The others are near the best
    jolt: float = 0.3  # how near, beside the size of fresh weights
    gives_up_when_flat: int = 0
    follows: int = 1  # whether the frame follows the policy's episodes


@compiled
def beats(score: Array, other: Array, wins_ties: bool) -> bool:
    margin = gain(score, other)
    return score[SHARE_MISSED] != FAILED and (margin > 0 or (wins_ties and margin == 0))


@compiled
def set_anchor(status: Array, anchor: Array, score: Array, weights: Array) -> None:
    copy(weights, anchor)
    for k in range(len(SCORE)):
        status[k] = score[k]


GO_ON, GO_BACK, POLISH, GIVE_UP = range(4)


@compiled
def review(tactics: Tactics, one: Attempts, best: Attempts, score: Array, is_flat: bool) -> int:
    """What an attempt that runs Adam should do after this score."""
    status = one.status
    status[AGE] += tactics.period
    status[WAITED] += tactics.period
    margin = gain(score, status)
    if beats(score, status, tactics.period > 1):
        set_anchor(status, one.vectors[ANCHOR], score, one.parameters[WEIGHTS])
    if margin > 1e-7:
        status[PACE], status[WAITED] = min(status[PACE] * tactics.growth, tactics.fastest), 0.0
    if status[SHARE_MISSED] == FAILED or (is_flat and tactics.gives_up_when_flat and margin >= 0):
        return GIVE_UP
    if status[SHARE_MISSED] > 0:
        status[AGE] = 0.0
    elif status[AGE] >= tactics.polish_after or status[PACE] < tactics.polish_below:
        return POLISH
    if status[WAITED] < tactics.patience and score[SHARE_MISSED] != FAILED:
        return GO_ON
    status[PACE], status[WAITED] = status[PACE] / 2, 0.0
    slowest = _LEADERS_SLOWEST if gain(status, best.status) >= 0 else tactics.slowest
    return GIVE_UP if status[PACE] < slowest else GO_BACK


@compiled
def is_worth_polishing(status: Array, best: Array) -> bool:
    """Whether a polish, at its recent speed, would soon pass the best."""
    status[AGE] += 1
    if status[AGE] < _POLISH_WINDOW:
        return True
    fall, cost = status[MILESTONE] - status[ARRIVAL_COST], status[ARRIVAL_COST]
    status[AGE], status[MILESTONE] = 0.0, cost
    is_promising: bool = _WINDOWS_AHEAD * fall > cost - best[ARRIVAL_COST] + 1e-6 * abs(cost)
    return is_promising


@compiled
def go_back(one: Attempts) -> None:
    copy(one.vectors[ANCHOR], one.parameters[WEIGHTS])
    clear(one.parameters[MOMENTUM])


@compiled
def start_polishing(one: Attempts) -> None:
    go_back(one)
    one.status[IS_POLISHING], one.status[AGE] = 1.0, 0.0
    one.status[MILESTONE] = one.status[ARRIVAL_COST]


@compiled
def start_again(
    tactics: Tactics,
    one: Attempts,
    best: Attempts,
    actor: Network,
    reach: Array,
    key: int,
    spare: Floats,
) -> None:
    """From new weights, or from the best's, shrunk out of saturation and shaken."""
    has_arrived = best.status[SHARE_MISSED] < 1
    is_fresh = not has_arrived or abs(uniform(key)) < tactics.fresh_share
    size = math.pow(10, -abs(uniform(key + 1)))
    kept = 0.0 if is_fresh else 1 - size * abs(uniform(key + 2))
    for k in range(len(reach)):
        spare[k] = reach[k] * uniform(key + 3 + k) * size * (1.0 if is_fresh else tactics.jolt)
    copy(best.frames, one.frames)
    step_out_of_frame(actor, one.frames, spare)
    copy(best.vectors[ANCHOR], one.parameters[WEIGHTS])
    for k in range(len(reach)):
        one.parameters[WEIGHTS, k] = kept * one.parameters[WEIGHTS, k] + spare[k]
    clear(one.parameters[MOMENTUM])
    clear(one.parameters[SQUARES])
    clear(one.vectors)
    clear(one.status)
    one.status[SHARE_MISSED], one.status[PACE] = FAILED, 1.0
