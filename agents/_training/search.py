"""The default training: several attempts side by side, of which the best policy is kept."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._kernels.engine import Engine, NotFiniteError
from .._kernels.plan import Plan
from .._settings import Settings
from .._shape import Shape
from .attempts import Attempt, Course, Tactics, random_actor, started_again
from .lbfgs import LBFGS
from .normalisation import Normalisation, calibrated
from .optimiser import norm
from .plain import SMALL_WEIGHT
from .progress import Progress
from .scores import FAILED, Score, best_of, scores_of
from .trainer import Trainer
from .validation import Candidate

_VALIDATION_PERIOD = 20
_LONGEST_GRADIENT = 10.0  # of an episode, beside the median

# Where each batch is a fair score: with the cost's own gradient, and with a critic's estimate.
EXACT = Tactics(
    patience=20, growth=1.02, fastest=2.0, slowest=0.02, refine_after=100, refine_below=0.2
)
ESTIMATED = Tactics(patience=300, growth=1.02, slowest=0.01)
# Where it is not: for one attempt, which has nothing to fall back on, and for several.
VALIDATED = Tactics(patience=200, growth=1.1, slowest=0.01, fresh_share=0.0, jolt=0.0)
VALIDATED_RIVALS = Tactics(patience=60, growth=1.1, slowest=0.1, jolt=0.1)


class Search(NamedTuple):
    attempts: tuple[Attempt, ...]
    incumbent: Candidate  # the best of all so far

    @property
    def weights(self) -> Array:
        return self.attempts[0].weights


class SearchTrainer(Trainer):
    """Where every iteration has the same starts and no chance, each batch is a fair score of its
    weights. Otherwise they are validated, now and then, on starts that stay the same."""

    calibration = staticmethod(calibrated)

    def __init__(self, plan: Plan, settings: Settings, fixed: Array | None) -> None:
        super().__init__(plan, settings, fixed)
        self._is_validated = not self.repeats_starts or settings.exploration > 0
        has_rivals, adapts = settings.attempts > 1, settings.half_life == "auto"
        if self._is_validated:
            tactics = VALIDATED_RIVALS if has_rivals else VALIDATED
        else:
            tactics = ESTIMATED if plan.critic.shape.weight_count else EXACT
        self._tactics = (tactics if adapts else Tactics())._replace(
            period=_VALIDATION_PERIOD if self._is_validated else 1,
            gives_up_when_flat=adapts and not self._is_validated and bool(plan.problem.is_clipped),
        )
        # An attempt that meets NaN is dropped, if there is anything to go on with.
        self._forgives = has_rivals or (adapts and not self._is_validated)

    @staticmethod
    def first_state(
        settings: Settings, actor: Shape, critic: Shape, calibration: Normalisation, seed: int
    ) -> Search:
        """The first actor is timid, and each next one bolder."""
        rng, attempts = np.random.default_rng([seed, 7]), []
        for boldness in np.geomspace(0.1, 1, settings.attempts):
            of_actor = random_actor(actor, calibration, boldness, rng)
            of_critic = rng.uniform(-SMALL_WEIGHT, SMALL_WEIGHT, critic.weight_count)
            weights = np.concatenate([of_actor, of_critic])
            attempts.append(Attempt.at(weights, len(of_actor), calibration))
        return Search(tuple(attempts), attempts[0].standing.best)

    @staticmethod
    def starting_from(state: Search, actor_weights: Array) -> Search:
        first, *others = state.attempts
        weights = np.concatenate([actor_weights, first.weights[len(actor_weights) :]])
        first = Attempt.at(weights, len(actor_weights), first.normalisation)
        return Search((first, *others), first.standing.best)

    def incumbent(self, progress: Progress) -> Candidate | None:
        state: Search = progress.state
        return state.incumbent

    def policy(self, progress: Progress) -> Array:
        attempts, incumbent = progress.state
        latest = np.array([each.weights for each in attempts])
        return self.validation.policy(latest, incumbent, wins_ties=self._is_validated)

    def resumed(self, progress: Progress) -> Progress:
        attempts, before = progress.state
        if before.score.has_failed or (incumbent := self.validation.rescored(before)) is before:
            return progress
        count, points = self.plan.actor.weight_count, (incumbent, *attempts[1:])
        attempts = tuple(Attempt.at(each.weights, count, each.normalisation) for each in points)
        return progress._replace(state=Search(attempts, incumbent))

    def advanced(self, progress: Progress, iterations: int, steps: int) -> Progress:
        (attempts, incumbent), done = progress.state, progress.iterations
        weights, starts = np.array([each.weights for each in attempts]), self.starts_at(done)
        verdicts: list[Score] = []  # the scores by which weights are compared, if they are due
        validating_steps = 0
        if self._is_validated and (done % self._tactics.period == 0 or incumbent.score.has_failed):
            verdicts, validating_steps = self.validation.scores(weights)
        sums = self._engine.differentiate(weights, starts, done, self._forgives)
        scores, steps = scores_of(self._engine)
        scores = [self._with_norm(*each) for each in zip(scores, sums, strict=True)]
        verdicts = verdicts if self._is_validated else scores

        latest: list[Candidate | None] = [None] * len(attempts)
        for index, verdict in enumerate(verdicts):
            candidate = Candidate(attempts[index].weights, verdict, attempts[index].normalisation)
            latest[index] = candidate
            if verdict.beats(incumbent.score, wins_ties=self._is_validated):
                incumbent = candidate
        leading = scores[best_of(scores)]
        if incumbent.score.has_failed and leading.has_failed:
            self._engine.differentiate(weights, starts, done)  # to raise the cause
            raise NotFiniteError

        moved = []
        for index, attempt in enumerate(attempts):
            found = scores[index], sums[index], latest[index]
            after = self._moved_on(attempt, *found, incumbent.score, progress.calibration)
            if after is None:
                rng = np.random.default_rng([self.plan.seed, 8, done, index])
                after = started_again(self._tactics, self.plan.actor, incumbent, rng)
            moved.append(after)

        shown = incumbent.score if self._forgives or leading.has_failed else leading
        size = (leading if self._is_validated else shown).gradient_norm
        state, steps = Search(tuple(moved), incumbent), steps + validating_steps
        return progress.after(state, steps, (shown.cost, shown.duration, size))

    @cached_property
    def _engine(self) -> Engine:
        settings, plan = self.settings, self.plan
        if self._is_validated and settings.attempts == 1:
            plan = plan._replace(longest_gradient=_LONGEST_GRADIENT)
        return self.enter_context(Engine(plan, settings.batch_size, settings.attempts))

    def _with_norm(self, score: Score, sums: Array) -> Score:
        count, columns = self.plan.actor.weight_count, self._engine.job.columns
        size = norm(sums[:count])
        if score.missed:
            size += norm(sums[columns.approach : columns.moments])
        of_critic = norm(sums[count : columns.approach]) if columns.approach > count else 0.0
        if score.has_failed or not math.isfinite(size + of_critic):
            return FAILED
        return Score(*score[:-1], size / self.settings.batch_size)

    def _moved_on(
        self,
        attempt: Attempt,
        score: Score,
        sums: Array,
        latest: Candidate | None,
        incumbent: Score,
        calibration: Normalisation,
    ) -> Attempt | None:
        """The attempt after a batch with this score and these sums, or None if it gives up."""
        if attempt.lbfgs is not None and latest is not None:
            return self._refined(attempt, attempt.lbfgs, latest, sums, incumbent)
        standing, course, normalisation = attempt.standing, Course.GO_ON, attempt.normalisation
        moments = sums[self._engine.job.columns.moments :]
        if moments[0] > 0 and not score.has_failed:
            normalisation = normalisation.following(calibration, moments)
        if latest is not None:
            is_flat = score.gradient_norm == 0
            standing, course = standing.reviewed(self._tactics, latest, incumbent, is_flat)
        attempt = Attempt(attempt.weights, attempt.actor, attempt.critic, normalisation, standing)
        if course is Course.GO_ON:
            is_dropped = score.has_failed and self._forgives
            return attempt if is_dropped else self._stepped(attempt, score.missed, sums)
        if course is Course.REFINE:
            return attempt.gone_back()._replace(lbfgs=LBFGS.new(len(attempt.weights)))
        return attempt.gone_back() if course is Course.GO_BACK else None

    def _stepped(self, attempt: Attempt, missed: float, sums: Array) -> Attempt:
        """After a step of Adam."""
        shape, columns = self.plan.actor, self._engine.job.columns
        weights, before, of_critic, normalisation, standing, _ = attempt
        count, factor = shape.weight_count, standing.rate_factor
        gradient = normalisation.gradient(shape, sums[:count])
        if 0 < missed <= 1:  # the cost's share is the shorter, so the sum leads the misses closer
            approach = normalisation.gradient(shape, sums[columns.approach : columns.moments])
            gradient = _unit(approach) + (1 - missed) * _unit(gradient)
        step, of_actor = self.actor_optimiser.direction(before, gradient)
        step = normalisation.folded(shape, step)
        moved = self.actor_optimiser.moved(weights[:count], step, before.updates, factor)
        if len(weights) > count:
            critic, of_critic = self.critic_optimiser.update(
                weights[count:], of_critic, sums[count : columns.approach], factor
            )
            moved = np.concatenate([moved, critic])
        return Attempt(moved, of_actor, of_critic, normalisation, standing)

    def _refined(
        self, attempt: Attempt, lbfgs: LBFGS, trial: Candidate, sums: Array, incumbent: Score
    ) -> Attempt | None:
        """After a trial of L-BFGS, or None if it has nothing more to give."""
        shape, normalisation = self.plan.actor, attempt.normalisation
        gradient = sums[: shape.weight_count] / self.settings.batch_size
        cost = math.inf if trial.score.missed else trial.score.arrival_cost
        is_accepted, after = lbfgs.told(cost, normalisation.gradient(shape, gradient))
        best = trial if is_accepted else attempt.standing.best
        if after is None or (standing := attempt.standing.refining(best, incumbent)) is None:
            return None
        weights = best.weights + normalisation.folded(shape, after.length * after.direction)
        return Attempt(weights, attempt.actor, attempt.critic, normalisation, standing, after)


def _unit(vector: Array) -> Array:
    return vector / (norm(vector) + 1e-300)
