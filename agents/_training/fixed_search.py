"""The search where every iteration has the same episodes, so that each batch is a fair score."""

import math

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import LANES

from .._kernels.plan import Plan
from .._settings import Settings
from .attempts import Attempt, Course, Standing, Tactics, started_again
from .lbfgs import LBFGS
from .normalisation import Normalisation
from .progress import Progress
from .scores import MET, Score, best_of
from .search import Search, SearchTrainer
from .validation import Candidate

# With the cost's own gradient, and with a critic's estimate of it.
EXACT = Tactics(
    patience=20, growth=1.02, fastest=2.0, slowest=0.02, refine_after=100, refine_below=0.2
)
ESTIMATED = Tactics(patience=300, growth=1.02, slowest=0.01)
_ROUND = 100  # iterations of L-BFGS between looks at its progress
_LONG_ROUND = 300  # with constraints on many starts, where the cost must settle while they are soft
_MOST_ROUNDS = 50
# On the first weights of end conditions, by attempt. Soft ones find a cheaper way to the end, and
# firm ones get there sooner.
_SOFTNESS = (0.2, 0.1, 0.5, 1.0)


class FixedSearch(SearchTrainer):
    def __init__(self, plan: Plan, settings: Settings, fixed: Array | None, repeats: bool) -> None:
        super().__init__(plan, settings, fixed, repeats)
        adapts = settings.half_life == "auto"
        tactics = ESTIMATED if plan.critic.shape.weight_count else EXACT
        tactics = tactics._replace(gives_up_when_flat=bool(plan.problem.is_clipped))
        self._tactics = tactics if adapts else Tactics()
        is_hard = bool(self.limits.names) and settings.batch_size > LANES
        self._round = _LONG_ROUND if is_hard else _ROUND
        self._forgives = adapts or settings.attempts > 1

    def policy(self, progress: Progress) -> Array:
        attempts, incumbent, *_ = progress.state
        latest = np.array([each.weights for each in attempts])
        return self.validation.best(latest, incumbent).weights

    def advanced(self, progress: Progress, iterations: int, steps: int) -> Progress:
        state = self._with_multipliers(progress.state, self.settings.batch_size, _SOFTNESS)
        (attempts, incumbent, _), done = state, progress.iterations
        scores, sums, steps = self._batch(state, done, self._forgives)
        pairs = zip(attempts, scores, strict=True)
        trials = [Candidate(each.weights, score, each.normalisation) for each, score in pairs]
        leader = trials[best_of(scores)]
        incumbent = leader if leader.score.beats(incumbent.score) else incumbent
        moved = []
        for index, attempt in enumerate(attempts):
            found = trials[index], sums[index]
            if attempt.lbfgs is None:
                after = self._descended(attempt, *found, incumbent.score, progress.calibration)
            else:
                after = self._refined(attempt, attempt.lbfgs, *found, incumbent, done, index)
            moved.append(after or self._started_again(incumbent, done, index))
        shown = (incumbent if self._forgives else leader).score
        figures = shown.cost, shown.duration, shown.gradient_norm
        return progress.after(Search(tuple(moved), incumbent), steps, figures)

    def _started_again(self, incumbent: Candidate, done: int, index: int) -> Attempt:
        rng = np.random.default_rng([self.plan.seed, 8, done, index])
        return started_again(self._tactics, self.plan.actor, incumbent, rng)

    def _descended(
        self,
        attempt: Attempt,
        trial: Candidate,
        sums: Array,
        incumbent: Score,
        calibration: Normalisation,
    ) -> Attempt | None:
        """After a step of Adam or a change of course, or None if it gives up."""
        score = trial.score
        attempt = attempt if score.has_failed else self._normalised(attempt, sums, calibration)
        standing, course = attempt.standing.reviewed(self._tactics, trial, incumbent)
        attempt = Attempt(*attempt[:4], standing, *attempt[5:])
        if course is Course.GO_ON:
            return self._stepped(attempt, score.missed, sums)
        if course is Course.REFINE:
            return attempt.gone_back()._replace(lbfgs=LBFGS.new(len(attempt.weights)))
        return attempt.gone_back() if course is Course.GO_BACK else None

    def _refined(
        self,
        attempt: Attempt,
        lbfgs: LBFGS,
        trial: Candidate,
        sums: Array,
        incumbent: Candidate,
        done: int,
        index: int,
    ) -> Attempt | None:
        """After a trial of L-BFGS, or None if it has nothing more to give."""
        shape, normalisation, score = self.plan.actor, attempt.normalisation, trial.score
        gradient = normalisation.gradient(
            shape, sums[: shape.weight_count] / self.settings.batch_size
        )
        is_accepted, after = lbfgs.told(math.inf if score.missed else score.merit, gradient)
        best, factor, age, rounds, milestone = attempt.standing
        best, milestone = trial if is_accepted else best, milestone if age else score.merit
        standing, multipliers = (
            Standing(best, factor, age + 1, rounds, milestone),
            attempt.multipliers,
        )
        if multipliers is not None and is_accepted:
            multipliers = multipliers._replace(residuals=self._engine.residuals()[:, index])
        if after is None or age >= self._round:
            if multipliers is not None and multipliers.unheeded(self.limits).any():
                again = self._started_again(incumbent, done, index)
                return again._replace(multipliers=multipliers.firmer_start(self.limits))
            if multipliers is not None and _deserves_a_round(standing, incumbent.score):
                multipliers, fresh = multipliers.after_round(self.limits), LBFGS.new(len(gradient))
                after = fresh._replace(curvature=(after or fresh).curvature)
            elif (
                multipliers is not None
                or after is None
                or not standing.is_promising(incumbent.score)
            ):
                return None
            standing = Standing(best, factor, waited=rounds + 1)
        weights = best.weights + normalisation.folded(shape, after.length * after.direction)
        return attempt._replace(
            weights=weights, standing=standing, lbfgs=after, multipliers=multipliers
        )


def _deserves_a_round(standing: Standing, incumbent: Score) -> bool:
    """Whether an attempt may yet meet its constraints, and more cheaply than the incumbent."""
    score = standing.best.score
    if score.missed or standing.waited >= _MOST_ROUNDS:
        return False
    is_behind = incumbent.violation <= MET and score.arrival_cost >= incumbent.arrival_cost
    return not is_behind or standing.is_promising(incumbent)
