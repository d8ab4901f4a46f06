"""The search where episodes differ from one iteration to the next, by their starts or by chance.

A batch is then no fair score. So now and then each attempt's running average of its weights, which
has less of the gradient's noise in it, is validated on episodes that stay the same.
"""

import numpy as np

from clipenvs._checks import Array

from .._kernels.engine import Engine
from .._kernels.episodes import MOMENTS_PERIOD
from .._kernels.plan import Plan
from .._settings import Settings
from . import detours, near_misses
from .attempts import Attempt, Course, Tactics, random_actor, started_again
from .near_misses import FOR_LEARNING
from .progress import Progress
from .scores import Score, best_of
from .search import Search, SearchTrainer
from .validation import Candidate, Validation

_PERIOD = 40  # iterations between validations
# For one attempt, which has nothing to fall back on, and for several.
ALONE = Tactics(_PERIOD, patience=200, growth=1.1, slowest=0.01, fresh_share=0.0, jolt=0.0)
RIVALS = Tactics(_PERIOD, patience=80, growth=1.1, slowest=0.1, jolt=0.1)

_LONGEST_GRADIENT = 10.0  # of an episode beside its block's median, or a batch beside the usual
_AVERAGING = 0.03  # the weight of an iteration in a running average
_FAST_START = 200  # iterations, in which the latest weights may be well ahead of their average
_SLIP = 0.4  # a sudden rise in the share of episodes that end on a boundary
_CONSTRAINED_HALF_LIFE = 300
_RARE_ENDS, _MOST_STARTS = 100, 2**17  # to be expected in a validation, at a limit on risk


class SampledSearch(SearchTrainer):
    def __init__(self, plan: Plan, settings: Settings, fixed: Array | None, repeats: bool) -> None:
        self._has_rivals = settings.attempts > 1
        if not self._has_rivals:
            plan = plan._replace(longest_gradient=_LONGEST_GRADIENT)
        super().__init__(plan, settings, fixed, repeats)
        self._adapts = settings.half_life == "auto"
        # While multipliers move, an old score says nothing of a new one.
        tactics = RIVALS if self._has_rivals else ALONE
        self._tactics = tactics if self._adapts and not self.limits.names else Tactics(_PERIOD)
        # Under chance, a restart's rough weights could pass for the best by luck.
        self._stays_put = plan.problem.is_random and not self._has_rivals
        count = (8 if plan.problem.is_random else 4) * settings.batch_size
        count = min(max(count * min(settings.attempts, 4), 16), 1024)
        for chance in self.limits.chances:
            count = max(count, int(_RARE_ENDS / max(chance.upper, _RARE_ENDS / _MOST_STARTS)))
        self.validation = Validation(plan, fixed, repeats, count)
        if plan.has_near_misses and self._engine.job.events.size:  # a rare batch must count in full
            self.actor_optimiser = self.actor_optimiser._replace(longest=_LONGEST_GRADIENT)

    def policy(self, progress: Progress) -> Array:
        attempts, incumbent, detour = progress.state
        attempts = attempts if detour.parked is None else (*attempts[:-1], detour.parked)
        best = self.validation.best(np.array([each.average for each in attempts]), incumbent, True)
        if progress.iterations < _FAST_START:
            latest = self.validation.best(np.array([each.weights for each in attempts]), best)
            best = best if self.validation.is_as_good(best, latest)[0] else latest
        return best.weights

    def advanced(self, progress: Progress, iterations: int, steps: int) -> Progress:
        state, done, other_steps = self._with_multipliers(progress.state, 1), progress.iterations, 0
        if done % _PERIOD == 0 or state.incumbent.score.has_failed:
            state, other_steps = self._validated(state, done)
            state, more = self._with_detour(state, done)
            state, other_steps = self._with_multipliers(state, 1), other_steps + more
        self._brief(state)
        scores, sums, steps = self._batch(state, done, forgives=self._has_rivals)
        moved = []
        for attempt, score, own in zip(state.attempts, scores, sums, strict=True):
            if not (score.has_failed and self._has_rivals):
                attempt = self._informed(attempt, score, own, progress)
                attempt = self._stepped(attempt, score.missed, own)
                share = max(_AVERAGING, 10 / (attempt.actor.updates + 9))
                average = attempt.average + min(share, 1.0) * (attempt.weights - attempt.average)
                attempt = attempt._replace(average=average)
            moved.append(attempt)
        leading = scores[best_of(scores)]
        shown = state.incumbent.score if self._has_rivals else leading
        figures = shown.cost, shown.duration, leading.gradient_norm
        state = Search(tuple(moved), state.incumbent, state.detour)
        return progress.after(state, steps + other_steps, figures)

    def _brief(self, state: Search) -> None:
        """Tell the engine what each attempt is to make of near misses, and of misses of the
        goal."""
        job, count = self._engine.job, len(state.attempts)
        if not job.events.size:
            return
        job.kernel[:] = FOR_LEARNING[:2]
        for index, attempt in enumerate(state.attempts):
            own, risk = slice(index, None, count), attempt.risk
            episodes = self.settings.batch_size * (1 + attempt.actor.updates)
            widths = FOR_LEARNING.widths(risk.sizes, episodes)[..., None]
            job.widths[..., own] = widths if len(widths) == job.events.size else 0.0
            job.avoided[own], job.seeks_goal[own] = risk.slipping - 1, risk.seeks_goal
        if state.detour.parked is not None:
            job.avoided[own] = state.detour.boundary

    def _informed(self, attempt: Attempt, score: Score, sums: Array, progress: Progress) -> Attempt:
        """With what this batch shows of the observations and of the boundaries."""
        job, risk = self._engine.job, attempt.risk
        if progress.iterations % MOMENTS_PERIOD == 0 and not score.has_failed:
            attempt = self._normalised(attempt, sums, progress.calibration)
            risk = risk._replace(sizes=near_misses.sizes(sums[job.columns.heights :], risk.sizes))
        if job.events.boundaries and not self._has_rivals:
            # One step of Adam can take every path over the narrow band of near misses at once.
            ends = self._engine.outcomes.boundary.astype(np.intp) + 1
            shares = np.bincount(ends, minlength=job.events.boundaries + 1)[1:] / len(ends)
            rises = shares - (risk.shares if len(risk.shares) == len(shares) else shares)
            worst = int(rises.argmax())
            is_worse = score.cost > attempt.standing.best.score.cost or any(
                each.boundary == worst for each in self.limits.chances
            )
            slipping = worst + 1 if rises[worst] > _SLIP and is_worse else 0
            risk = risk._replace(shares=shares - (1 - _AVERAGING) * rises, slipping=slipping)
        return attempt if risk is attempt.risk else attempt._replace(risk=risk)

    def _validated(self, state: Search, done: int) -> tuple[Search, int]:
        """And the steps that it took."""
        attempts, incumbent, detour = state
        engine = self.validation.run(np.array([each.average for each in attempts]))
        scores, steps = self.validation.scores(engine)
        trials = [
            Candidate(a.average, s, a.normalisation) for a, s in zip(attempts, scores, strict=True)
        ]
        leader = trials[best_of(scores)]
        incumbent = leader if leader.score.beats(incumbent.score, wins_ties=True) else incumbent
        moved = [self._pressed(attempt, scores[k], engine, k) for k, attempt in enumerate(attempts)]
        for index, (attempt, trial) in enumerate(zip(moved, trials, strict=True)):
            standing, course = attempt.standing.reviewed(self._tactics, trial, incumbent.score)
            is_priced = self.plan.problem.is_random or bool(self.limits.chances)
            risk = attempt.risk._replace(seeks_goal=int(trial.score.missed > 0 or not is_priced))
            attempt = attempt._replace(standing=standing, risk=risk)
            if course is not Course.GO_ON:
                is_as_good, more = self.validation.is_as_good(trial, standing.best)
                steps += more
                if is_as_good:
                    incumbent = trial if standing.best.score == incumbent.score else incumbent
                    attempt = attempt._replace(standing=standing._replace(best=trial))
                elif course is Course.GO_BACK:
                    attempt = attempt.gone_back()
            if course is Course.GIVE_UP and self._stays_put and not trial.score.has_failed:
                standing = attempt.standing._replace(rate_factor=self._tactics.slowest)
                attempt = attempt._replace(standing=standing)
            elif course is Course.GIVE_UP and not incumbent.score.has_failed:
                rng = np.random.default_rng([self.plan.seed, 8, done, index])
                attempt = started_again(self._tactics, self.plan.actor, incumbent, rng)
            moved[index] = attempt
        return Search(tuple(moved), incumbent, detour), steps

    def _pressed(self, attempt: Attempt, score: Score, engine: Engine, index: int) -> Attempt:
        """With its multipliers moved after the validation that `engine` has run."""
        if attempt.multipliers is None or score.missed or not attempt.actor.updates:
            return attempt
        boundaries = engine.outcomes.boundary[index :: len(engine.job.weights)]
        multipliers = attempt.multipliers.after_validation(
            self.limits, engine.residuals()[:, index], boundaries
        )
        factor = 1 / (1 + self._adapts * attempt.actor.updates / _CONSTRAINED_HALF_LIFE)
        standing = attempt.standing._replace(rate_factor=factor)
        return attempt._replace(multipliers=multipliers, standing=standing)

    def _with_detour(self, state: Search, done: int) -> tuple[Search, int]:
        """With one begun or ended, if that is due. And the steps that it took to decide."""
        (*others, attempt), incumbent, detour = state
        if detour.parked is not None and done >= detour.due + detours.LENGTH:
            own, parked = attempt.standing.best.score, detour.parked
            attempt = attempt if own.beats(parked.standing.best.score) else parked
            return Search(
                (*others, attempt), incumbent, detour.ended(done, own, incumbent.score)
            ), 0
        count, is_due = (
            self._engine.job.events.boundaries,
            detour.parked is None and done >= detour.due,
        )
        if not (is_due and count and self._adapts) or self.plan.problem.goals:
            return state, 0
        outcomes = self.validation.run(incumbent.weights[None]).outcomes
        boundary, steps = (
            detour.hazard(outcomes, count, self.limits, done),
            int(outcomes.length.sum()),
        )
        if boundary is None:
            return state._replace(detour=detour._replace(due=2 * done)), steps
        rng, shape = np.random.default_rng([self.plan.seed, 10, done]), self.plan.actor
        actor = random_actor(shape, incumbent.normalisation, 0.1, rng, hidden_boldness=1.0)
        weights = np.concatenate([actor, incumbent.weights[len(actor) :]])
        fresh = Attempt.at(weights, len(actor), incumbent.normalisation, detours.RATE_FACTOR)
        return Search(
            (*others, fresh), incumbent, detours.Detour(done, boundary, 1, attempt)
        ), steps
