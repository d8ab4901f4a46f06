"""Tells whether learning is stuck, and why."""

from collections.abc import Callable
from itertools import count

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem, Walk, walk

from ._kernels.plan import MOST_STEPS
from ._policy import Policy
from ._settings import Settings, WindowSettings
from ._training.progress import Progress
from ._training.trainer import Trainer

_RECENT = 20  # iterations
_TIME_TO_ARRIVE, _TIME_TO_IMPROVE = 100, 200
_FAINT, _EXPLODED = 1e-5, 1e6  # a gradient's norm beside the cost
_AT_ONCE = 1e-6  # of a step
_AT_BOUND, _EASED = 0.9999, 0.95  # of an action's range
_STAGES, _WORTHWHILE = 4, 1e-3  # of an episode, and a share of its cost

_COST, _NORM = map(Settings.history_names.index, ("cost", "gradient_norm"))


class StuckWarning(UserWarning):
    """Learning is getting nowhere. The message says why, and what to change.

    `learn` ends with one if no episode ends or reaches the goal, episodes end at time 0, the env is
    not clipped, the actions are saturated or do not change the cost, gradients explode, SHAC has
    not beaten its untrained policy, or a constraint is not met. A local optimum gives none.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=StuckWarning):  # raise it
        ...     agent = BPTT("StraightLine-v0", seed=0).learn(10)
    """


def plain_to_see(trainer: Trainer, progress: Progress, best: Callable[[], Array]) -> str | None:
    """A cause that shows in the record. `best()` is the policy, with the latest weights
    validated."""
    history, incumbent = progress.history.table(), trainer.incumbent(progress)
    is_in_windows = isinstance(trainer.settings, WindowSettings)
    if incumbent and len(history) >= _TIME_TO_ARRIVE and incumbent.score.missed == 1:
        cure = (
            "Short windows do not seek it: use BPTT, which can then be a warm_start"
            if is_in_windows
            else "Learn for longer, lengthen the horizon, or check that the actions can get there"
        )
        return (
            f"no episode ends on the goal ({', '.join(trainer.plan.problem.goals)}) after "
            f"{len(history):,} iterations. Its event function came down to "
            f"{incumbent.score.distance:.3g}, and must reach 0. {cure}"
        )
    if len(history) >= _RECENT // 2:
        norm, (mean, std) = np.median(history[-_RECENT:, _NORM]), progress.calibration
        if norm > _EXPLODED * max(*(abs(mean) + std), 1) * abs(history[:, _COST]).max() > 0:
            cure = (
                "Try another seed, a smaller dt, or a shorter horizon or end_time"
                if trainer.plan.problem.limits.names  # which DHP would refuse
                else "Shorten the horizon, discount with gamma < 1, or use DHP, whose critic looks "
                "one step ahead"
            )
            return (
                f"gradients explode: their norm is about {norm:.1e}, so a tiny change of policy "
                f"changes the whole episode. {cure}"
            )

    def is_untrained(weights: Array) -> bool:
        return not list(trainer.plan.actor.by_layer(weights))[-1].any()

    is_late = is_in_windows and len(history) >= _TIME_TO_IMPROVE
    if is_late and incumbent and is_untrained(incumbent.weights) and is_untrained(best()):
        return (
            f"after {len(history):,} iterations no policy has beaten the untrained one, which "
            "holds each action at the middle of its range, and is what predict uses. Unless that "
            "is best, learn for longer, lower exploration, or in MuJoCo set exact_slopes=True"
        )
    return None


def has_faded(progress: Progress) -> bool:
    """Whether the gradient has all but gone, as it does when learning is stuck or has finished."""
    recent = progress.history.table()[progress.iterations // 2 :][-_RECENT:]
    return len(recent) > 0 and bool(recent[:, _NORM].max() <= _FAINT * abs(recent[:, _COST]).max())


def why_faded(
    problem: Problem, progress: Progress, policy: Policy, starts: Array, is_warm: bool
) -> str | None:
    """A cause that shows in episodes from these starts, if anything is wrong."""
    paths, norms = policy.run(problem, starts), progress.history.table()[:, _NORM]
    ends = (paths.live > 0) & (paths.goes_on == 0)
    if ends[0].all() and paths.fraction[0].max() < _AT_ONCE:
        names = sorted({problem.boundary_met(int(index)) for index in paths.boundary[0]})
        return (
            f"the best policy ends each episode at time 0, on {' or '.join(map(repr, names))}, "
            "where it starts, since that costs less than going on. State what must hold at the end "
            "as an EndConstraint, or raise the terminal cost"
        )
    if _is_held_back_by_saturation(problem, policy, starts, paths):
        return (
            "the actions are saturated at their bounds, where they have no gradient, although "
            "easing them lowers the cost. Lower learning_rate, or leave out optimizer and "
            "half_life, so that the agent scales its inputs and its steps"
        )
    if norms[-_RECENT:].any() or progress.timesteps < paths.live.sum():
        return None  # short windows may not have come to an episode's end yet
    if ends.any() and not problem.is_clipped and (paths.fraction[ends] == 1).all():
        return (
            "the gradient is zero because the env is not clipped: every last step counts in full, "
            "so no small change of action changes the cost. Use clip=True, or HDP"
        )
    cost = _costs(problem, paths).mean()
    if norms.any() or (not ends.any() and (cost < 0 or (is_warm and cost == 0))):
        return None  # it has finished, or survival is all that is asked and it survives
    if not ends.any() and problem.units.boundaries:
        cure = (
            'SHAC and plain descent ignore the goal: use BPTT, and leave out optimizer="sgd"'
            if problem.goals
            else "Name the boundary to reach with goal= in the System, or lengthen the horizon"
        )
        return f"no episode ends on a boundary, so the gradient is zero. {cure}"
    return (
        "the gradient is zero: on these episodes no action changes the cost. Check that the cost "
        "depends on something that the actions move, and not only through a comparison or rounding"
    )


def _is_held_back_by_saturation(
    problem: Problem, policy: Policy, starts: Array, paths: Walk
) -> bool:
    """Bang-bang control is saturated too, but there it costs more to ease off at any stage."""
    outputs = policy.outputs(paths.state[paths.live > 0] * problem.stepper().scale)
    is_pinned = (abs(outputs) > _AT_BOUND) & ~np.array(policy.angles)
    if is_pinned.mean(axis=0).max() < 0.9:
        return False
    costs = _costs(problem, paths)
    for stage in range(_STAGES):
        eased = _eased(problem, policy, starts, paths.live.sum(axis=0), stage)
        ends_alike = eased.boundary.max(axis=0) == paths.boundary.max(axis=0)
        if np.mean((costs - _costs(problem, eased)) * ends_alike) > _WORTHWHILE * abs(costs.mean()):
            return True
    return False


def _eased(problem: Problem, policy: Policy, starts: Array, lengths: Array, stage: int) -> Walk:
    """The episodes of these lengths again, kept off the actions' bounds during one stage."""
    clock, (centre, radius) = count(1), policy.action_range

    def act(obs: Array) -> Array:
        is_now = np.minimum(np.ceil(_STAGES * next(clock) / lengths), _STAGES) == stage + 1
        limit = np.where(is_now[:, None] & ~np.array(policy.angles), _EASED, 1.0)
        actions: Array = centre + radius * policy.outputs(obs).clip(-limit, limit)
        return actions

    return walk(problem, starts, act, min(problem.time_limit or MOST_STEPS, MOST_STEPS))


def _costs(problem: Problem, paths: Walk) -> Array:
    costs: Array = -(problem.gamma ** np.arange(len(paths.reward))) @ paths.reward
    return costs
