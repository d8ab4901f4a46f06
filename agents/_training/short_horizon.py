"""SHAC's outer loop: a window of each env, a step of the actor and its noise, and the critic's
fit."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._kernels.backward import Rule
from .._kernels.plan import Plan
from .._kernels.windows import Transitions, WindowEngine
from .._settings import WindowSettings
from .._shape import Shape
from . import near_misses
from .normalisation import Normalisation, calibrated
from .optimiser import Moments, Optimiser, norm
from .progress import Progress
from .scores import FAILED, Score
from .trainer import Trainer
from .validation import Candidate, Validation
from .value_fitting import FOLLOWING, Replay, ValueCritic, ValueFitting

_VALIDATION_STARTS, _SLOW_VALIDATION_STARTS = 32, 8
_SCREENED = 4  # one start in this many is tried first
_SHORTEST_GAP = 5  # iterations between validations
_LEARNING_PER_VALIDATION = 4  # steps
_RECENT = 5  # the critic sees at most the last one in this many windows: a new actor changes fast
_FARTHEST = 10.0  # deviations. An observation beyond that moves the normalisation no further


class Episodes(NamedTuple):
    """Those under way, with a row for each env. Totals are of cost, duration and reward."""

    states: Array
    ages: Array  # 0 asks for a new start
    totals: Array  # so far
    last_totals: Array  # of the last that ended
    has_ended: Array  # 1 once any has

    def restarted(self, width: int) -> "Episodes":
        """With none under way, and room for states of this many rows."""
        states, totals = np.zeros((len(self.ages), width)), np.zeros_like(self.totals)
        return self._replace(states=states, ages=np.zeros_like(self.ages), totals=totals)

    def after(self, seen: Transitions, states: Array, gamma: float) -> "Episodes":
        ages, totals, last = self.ages, self.totals, self.last_totals
        for cost, fraction, goes_on in zip(
            seen.cost.T, seen.fraction.T, seen.goes_on.T, strict=True
        ):
            totals = totals + np.array([gamma**ages * cost, fraction, -cost]).T
            last = np.where(goes_on[:, None], last, totals)
            ages, totals = (ages + 1) * goes_on, totals * goes_on[:, None]
        has_ended = np.maximum(self.has_ended, 1 - seen.goes_on.min(axis=1))
        return Episodes(states.copy(), ages, totals, last, has_ended)

    def mean_totals(self) -> Array:
        """Of each env's last episode that ended, or until one has, of its first so far."""
        mean: Array = np.where(self.has_ended[:, None], self.last_totals, self.totals).mean(axis=0)
        return mean


class Noise(NamedTuple):
    log_deviations: Array
    moments: Moments
    action_slope: float = 0.0  # the running size of Q_u, by which the entropy's bonus is weighed


class Record(NamedTuple):
    incumbent: Candidate
    screening: Score = FAILED  # its score on the first few starts
    due: int = 0  # the iteration of the next validation


class ShortHorizon(NamedTuple):
    actor: Array
    moments: Moments
    noise: Noise
    critic: ValueCritic
    normalisation: Normalisation  # of all the observations so far
    episodes: Episodes
    replay: Replay
    record: Record
    sizes: Array = np.zeros((0, 2))  # see `near_misses.sizes`

    @property
    def weights(self) -> Array:
        return np.concatenate([self.actor, self.critic.weights])


class ShortHorizonTrainer(Trainer):
    """A window is no fair score of its weights, so they are validated on whole episodes without
    noise. The longer those last, the less often."""

    rule: Rule  # for a window
    settings: WindowSettings
    calibration = staticmethod(calibrated)

    def __init__(
        self, plan: Plan, settings: WindowSettings, fixed: Array | None, repeats: bool
    ) -> None:
        problem = plan.problem
        # Halfway from the env's discount to that by which policies are scored.
        gamma = settings.gamma or math.sqrt(problem.gamma * problem.scoring_gamma)
        self._has_near_misses = plan.has_near_misses
        plan = plan._replace(has_near_misses=False)
        super().__init__(plan, settings, fixed, repeats)
        self._critic = settings.critic(problem.n, gamma)
        self._gamma, rate = gamma, settings.exploration_rate
        self._noise_optimiser: Optimiser = self.critic_optimiser._replace(learning_rate=rate)
        count = _VALIDATION_STARTS if problem.is_compiled else _SLOW_VALIDATION_STARTS
        self.validation = Validation(
            plan._replace(gamma=problem.scoring_gamma), fixed, repeats, count
        )

    @staticmethod
    def first_state(
        settings: WindowSettings, actor: Shape, critic: Shape, calibration: Normalisation, seed: int
    ) -> ShortHorizon:
        rng, envs, m = np.random.default_rng([seed, 5]), settings.batch_size, actor.sizes[-1]
        of_actor = calibration.folded(actor, _silent_weights(actor, rng))
        of_critic, loudness = _silent_weights(critic, rng), max(settings.exploration, 1e-300)
        shapes = [(envs, 0), (envs,), (envs, 3), (envs, 3), (envs,)]
        return ShortHorizon(
            actor=of_actor,
            moments=Moments.zeros(len(of_actor)),
            noise=Noise(np.full(m, math.log(loudness)), Moments.zeros(m)),
            critic=ValueCritic(of_critic, Moments.zeros(len(of_critic)), of_critic),
            normalisation=calibration,
            episodes=Episodes(*(np.zeros(each) for each in shapes)),
            replay=Replay.empty(settings.window, actor.sizes[0]),
            record=Record(Candidate(np.concatenate([of_actor, of_critic]), FAILED, calibration)),
        )

    @staticmethod
    def starting_from(state: ShortHorizon, actor_weights: Array) -> ShortHorizon:
        state = state._replace(actor=actor_weights, moments=state.moments.at_rest())
        return state._replace(record=Record(Candidate(state.weights, FAILED, state.normalisation)))

    def incumbent(self, progress: Progress) -> Candidate | None:
        state: ShortHorizon = progress.state
        return state.record.incumbent

    def policy(self, progress: Progress) -> Array:
        state: ShortHorizon = progress.state
        return self.validation.best(state.weights[None], state.record.incumbent).weights

    def resumed(self, progress: Progress) -> Progress:
        state: ShortHorizon = progress.state
        before = state.record.incumbent
        if not progress.iterations or (incumbent := self.validation.rescored(before)) is before:
            return progress
        if before.score.has_failed:  # it is only that the weights were given
            return progress._replace(state=state._replace(record=Record(incumbent)))
        state = self.starting_from(state, incumbent.weights[: len(state.actor)])
        state = state._replace(episodes=state.episodes.restarted(0), record=Record(incumbent))
        return progress._replace(state=state)

    def advanced(self, progress: Progress, iterations: int, steps: int) -> Progress:
        state, done, settings = progress.state, progress.iterations, self.settings
        record, validating_steps = state.record, 0
        if done >= record.due:
            record, validating_steps = self._validated(state, done)
        episodes, sums = self._rolled_on(state, done)
        gradient, heights = sums[: len(state.actor)], sums[self._engine.job.columns.heights :]
        sizes = near_misses.sizes(heights, state.sizes)
        seen, steps = self._engine.window.transitions, settings.batch_size * settings.window

        shape, normalisation = self.plan.actor, state.normalisation
        step, moments = self.actor_optimiser.direction(
            state.moments, normalisation.gradient(shape, gradient)
        )
        actor = self.actor_optimiser.moved(state.actor, normalisation.folded(shape, step), done)
        noise = self._noise_after(state, done, steps)

        normalisation = _merged(normalisation, seen.obs, share=1 / (done + 2))
        replay = state.replay.with_windows(seen, min(1 + done // _RECENT, settings.memory))
        rng = np.random.default_rng([self.plan.seed, 9, done])
        critic = self._fitting.fitted(state.critic, replay, normalisation, done, rng)

        state = ShortHorizon(
            actor, moments, noise, critic, normalisation, episodes, replay, record, sizes
        )
        cost, duration, reward = episodes.mean_totals().tolist()
        figures = cost, duration, norm(gradient) / steps, reward
        return progress.after(state, steps + validating_steps, figures)

    @cached_property
    def _engine(self) -> WindowEngine:
        settings = self.settings
        plan = self.plan._replace(
            rule=self.rule,
            critic=self._critic,
            gamma=self._gamma,
            is_plain=True,
            has_near_misses=self._has_near_misses,
            allows_rough_slopes=not settings.exact_slopes,
        )
        return self.enter_context(WindowEngine(plan, settings.batch_size, settings.window))

    @cached_property
    def _fitting(self) -> ValueFitting:
        return ValueFitting(self.settings, self._critic.shape, self.critic_optimiser)

    def _rolled_on(self, state: ShortHorizon, done: int) -> tuple[Episodes, Array]:
        """The episodes after a window, and the engine's sums."""
        engine, episodes, starts = self._engine, state.episodes, self.starts_at(done)
        if episodes.states.shape != starts.shape:  # at first, or the env hides other rows now
            episodes = episodes.restarted(starts.shape[1])
        window = engine.window
        engine.job.mean[:], engine.job.std[:] = state.normalisation
        window.deviations[:] = np.exp(state.noise.log_deviations)
        window.cap[0] = (self.settings.gradient_cap or 0.0) * state.critic.target_std
        window.entropy_weight[0] = self.settings.entropy * state.noise.action_slope
        if len(state.sizes) == len(
            engine.job.widths
        ):  # a window does not show how its episode ends
            widths = near_misses.FOR_LEARNING.widths(state.sizes, len(starts) * (1 + done))
            engine.job.kernel[:], engine.job.widths[...] = (
                near_misses.FOR_LEARNING[:2],
                widths[:, 1:, None],
            )
        weights = np.concatenate([state.actor, state.critic.target_weights])
        sums = engine.roll_on(weights, starts, done, episodes.states, episodes.ages)
        return episodes.after(window.transitions, window.states, self.plan.gamma), sums

    def _noise_after(self, state: ShortHorizon, done: int, steps: int) -> Noise:
        sums, (logs, moments, slope) = self._engine.window.noise_sums.sum(axis=1), state.noise
        if state.critic.target_std > 0:  # until then no gradient is capped
            slope += FOLLOWING * (float(sums[-1]) / (steps * len(logs)) - slope)
        step, moments = self._noise_optimiser.direction(moments, sums[:-1])
        return Noise(self._noise_optimiser.moved(logs, step, done), moments, slope)

    def _validated(self, state: ShortHorizon, done: int) -> tuple[Record, int]:
        """With the latest weights on record if they are the best. And the steps that it took.

        Most weights are not, and a few of the starts show it. With no time limit, a policy that
        never ends must be an error, and not a poor score.
        """
        (incumbent, screening, _), weights = state.record, state.weights
        few = -(-len(self.validation.starts) // _SCREENED)
        forgives = self.plan.problem.time_limit is not None
        [first], steps = self.validation.scores(self.validation.run(weights[None], few, forgives))
        if first.beats(screening, True) or first.beats(incumbent.score, True):
            [score], more = self.validation.scores(self.validation.run(weights[None]))
            steps += more
            if score.beats(incumbent.score, True):
                incumbent, screening = Candidate(weights, score, state.normalisation), first
        gap = _LEARNING_PER_VALIDATION * steps / (self.settings.batch_size * self.settings.window)
        return Record(incumbent, screening, done + max(math.ceil(gap), _SHORTEST_GAP)), steps


def _merged(normalisation: Normalisation, obs: Array, share: float) -> Normalisation:
    """With the mean and the variance of these observations taken in, at this weight."""
    offsets = normalisation.of(obs).clip(-_FARTHEST, _FARTHEST).reshape(-1, obs.shape[-1])
    mean, square = share * offsets.mean(axis=0), 1 - share + share * (offsets**2).mean(axis=0)
    std = normalisation.std
    return Normalisation(normalisation.mean + mean * std, std * np.sqrt(square - mean**2))


def _silent_weights(shape: Shape, rng: np.random.Generator) -> Array:
    """Hidden units that keep the variance of what they read, and outputs of 0."""
    weights = np.zeros(shape.weight_count)
    for layer in list(shape.by_layer(weights))[:-1]:
        layer[:] = rng.standard_normal(layer.shape) / np.sqrt(layer.shape[1])
    return weights
