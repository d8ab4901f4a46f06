"""The end of an iteration in windows: the actor's step, the critic's, the frame and the history."""

import math

from clipenvs._checks import Array
from clipenvs._compiler.loops import Floats, as_floats, as_rows, compiled, scrambled, sum_lanes

from .attempts import Attempts
from .carried import (
    ACTION_SLOPE,
    HAS_ENDED,
    LAST_EPISODE,
    STEP_STATE,
    SUMMED_COST,
    SUMMED_DURATION,
    SUMMED_REWARD,
    VALUE_SCALE,
)
from .frames import CENTRE, SPREAD, gradient_in_frame, step_out_of_frame
from .job import ITERATIONS, TIMESTEPS, Job
from .optimiser import WEIGHTS, descend, direct, norm
from .sweep import Sweep
from .updates import Counters
from .value_fitting import FOLLOWING, fit, follow_targets, set_targets
from .windows import in_running_frame

_RECENT = 5  # the critic sees at most the last one in this many windows: a new actor changes fast
_FARTHEST = 10.0  # spreads from the centre. An observation beyond that moves the frame no further


@compiled
def window_update(
    job: Job, attempts: Attempts, given: Sweep, counters: Counters, figures: Array
) -> bool:
    """False if it diverged."""
    sweep = in_running_frame(given)
    parameters, memory, done = attempts.parameters[0], sweep.carried.memory, counters[ITERATIONS]
    envs, step, actor = len(sweep.carried.states), as_floats(job.spare), sweep.tape.actor
    steps, paths = envs * memory.shape[1], min((1 + done // _RECENT) * envs, len(memory))
    for k in range(job.actor.optimiser.end):
        step[k] = sum_lanes(actor.gradient[k]) / steps
    size = norm(step, 0, job.actor.optimiser.end)
    gradient_in_frame(actor, sweep.frame, step)
    direct(job.actor.optimiser, done, step, parameters)
    step_out_of_frame(actor, sweep.frame, step)
    if not descend(job.actor.optimiser, done, 1.0, step, parameters[WEIGHTS]):
        return False
    _update_noise(sweep, done, steps, step)
    _follow_observations(sweep, 1 / (done + 2))
    set_targets(sweep, paths)
    follow_targets(sweep, paths)
    key = scrambled(~(job.noise_seed + done))
    if not fit(sweep, job.critic.optimiser, parameters, paths, done, key, step):
        return False
    counters[ITERATIONS] += 1
    counters[TIMESTEPS] += steps
    figures[0], figures[1] = _mean_tally(sweep, SUMMED_COST), _mean_tally(sweep, SUMMED_DURATION)
    figures[2], figures[3], figures[4] = (
        size,
        counters[TIMESTEPS],
        _mean_tally(sweep, SUMMED_REWARD),
    )
    return True


@compiled
def _update_noise(sweep: Sweep, done: int, steps: int, step: Floats) -> None:
    how, noise = sweep.constants.noise_optimiser, sweep.carried.noise
    for j in range(how.end + 1):
        step[j] = sum_lanes(as_rows(sweep.constants.noise_gradient)[j])
    figures = sweep.carried.figures
    if figures[VALUE_SCALE] > 0:  # until then no slope is capped
        size = step[how.end] / (steps * how.end)
        figures[ACTION_SLOPE] += FOLLOWING * (size - figures[ACTION_SLOPE])
    direct(how, done, step, noise)
    descend(how, done, 1.0, step, noise[WEIGHTS])


@compiled
def _follow_observations(sweep: Sweep, share: float) -> None:
    """Merge the newest window's mean and variance into the frame's, with this weight."""
    memory, frame, envs = sweep.carried.memory, sweep.frame, len(sweep.carried.states)
    weight = share / (envs * memory.shape[1])
    for i in range(frame.shape[1]):
        mean, square = 0.0, 1.0 - share
        for path in range(envs):
            for t in range(memory.shape[1]):
                seen = memory[path, t, STEP_STATE + i] * sweep.tape.model.scale[i]
                offset = min(
                    max((seen - frame[CENTRE, i]) / frame[SPREAD, i], -_FARTHEST), _FARTHEST
                )
                mean += weight * offset
                square += weight * offset * offset
        frame[CENTRE, i] += mean * frame[SPREAD, i]
        frame[SPREAD, i] *= math.sqrt(square - mean * mean)


@compiled
def _mean_tally(sweep: Sweep, which: int) -> float:
    """Over the envs: of the last episode that ended, or until one has, of the first so far."""
    tallies, total = sweep.carried.tallies, 0.0
    for env in range(len(tallies)):
        total += tallies[env, which + (LAST_EPISODE if tallies[env, HAS_ENDED] > 0 else 0)]
    return total / len(tallies)
