"""SHAC's outer loop: a window of each env, a step of the actor and its noise, and the critic's
fit."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from clipenvs._checks import Array

from .._kernels.backward import Rule
from .._kernels.engine import NotFiniteError
from .._kernels.plan import Plan
from .._kernels.windows import WindowEngine
from .._settings import WindowSettings
from .._shape import Shape
from . import lookahead, near_misses
from .lookahead import Lookahead, Review
from .normalisation import Normalisation, calibrated
from .optimiser import Moments, Optimiser, norm
from .progress import Progress
from .scores import FAILED
from .short_horizon_state import Episodes, Noise, Record, ShortHorizon
from .trainer import Trainer
from .validation import Candidate, Validation
from .value_fitting import FOLLOWING, Replay, ValueCritic, ValueFitting

_VALIDATION_STARTS, _SLOW_VALIDATION_STARTS = 32, 8
_SCREENED = 4  # one start in this many is tried first
_SHORTEST_GAP = 5  # iterations between validations
_LEARNING_PER_VALIDATION = 4  # steps
_RECENT = 5  # the critic sees at most the last one in this many windows: a new actor changes fast
_FARTHEST = 10.0  # deviations. An observation beyond that moves the normalisation no further
_NORM, _RETURN = map(WindowSettings.history_names.index, ("gradient_norm", "return"))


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
        cap = lookahead.USUAL_CAP if settings.gradient_cap == "auto" else settings.gradient_cap
        self._usual = Lookahead(gamma, settings.lam, settings.target_rate, cap or 0.0, _RECENT)
        self._may_restart = settings.gamma is None and gamma < problem.scoring_gamma
        self._engines: dict[float, WindowEngine] = {}
        rate = settings.exploration_rate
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
        state, reviewing_steps = self._reviewed(progress)
        done, settings = progress.iterations, self.settings
        age, ahead = done - state.began, self._lookahead(state)
        engine = self._engine(ahead.gamma)
        episodes, sums = self._rolled_on(ahead, state, done)
        gradient, heights = sums[: len(state.actor)], sums[engine.job.columns.heights :]
        sizes = near_misses.sizes(heights, state.sizes)
        seen, steps = engine.window.transitions, settings.batch_size * settings.window

        shape, normalisation = self.plan.actor, state.normalisation
        step, moments = self.actor_optimiser.direction(
            state.moments, normalisation.gradient(shape, gradient)
        )
        actor = self.actor_optimiser.moved(
            state.actor, normalisation.folded(shape, step), age, ahead.rate_factor
        )
        noise = self._noise_after(state, engine.window.noise_sums.sum(axis=1), age, steps)

        normalisation = _merged(normalisation, seen.obs, share=1 / (age + 2))
        remembered = min(1 + age // ahead.replay_growth, settings.memory)
        replay = state.replay.with_windows(seen, remembered)
        rng = np.random.default_rng([self.plan.seed, 9, done])
        critic = self._fitting.fitted(state.critic, replay, normalisation, ahead, age, rng)

        state = state._replace(
            actor=actor, moments=moments, noise=noise, critic=critic, sizes=sizes
        )
        state = state._replace(normalisation=normalisation, episodes=episodes, replay=replay)
        cost, duration, reward = episodes.mean_totals().tolist()
        figures = cost, duration, norm(gradient) / steps, reward
        return progress.after(state, steps + reviewing_steps, figures)

    def _reviewed(self, progress: Progress) -> tuple[ShortHorizon, int]:
        """The state after any validation or test that is due, and the steps that they took."""
        state, done, steps = progress.state, progress.iterations, 0
        if (is_myopic := self._is_myopic(progress)) or done >= state.record.due:
            record, steps = self._validated(state, done)
            state = state._replace(record=record)
        if is_myopic:
            state = self._restarted(state, progress.calibration, done)
        if done == lookahead.CHAOS_TEST_AT and self.settings.gradient_cap == "auto":
            is_chaotic, more = self._is_chaotic(progress)
            state, steps = state._replace(is_chaotic=int(is_chaotic)), steps + more
        return state, steps

    def _lookahead(self, state: ShortHorizon) -> Lookahead:
        ahead = self._usual.under_chaos() if state.is_chaotic else self._usual
        return ahead.further(state.restarts <= lookahead.MOST_RESTARTS) if state.restarts else ahead

    def _is_chaotic(self, progress: Progress) -> tuple[bool, int]:
        """Whether the next window's gradient explodes with no cap. And the steps that it took."""
        state, done, uncapped = progress.state, progress.iterations, self._usual._replace(cap=0.0)
        steps = self.settings.batch_size * self.settings.window
        usual = steps * np.median(progress.history.table()[done // 2 :, _NORM])
        for test in range(lookahead.CHAOS_TESTS):
            with suppress(NotFiniteError):
                gradient = self._rolled_on(uncapped, state, done + test)[1][: len(state.actor)]
                if norm(gradient) <= lookahead.CHAOTIC * usual:
                    return False, (1 + test) * steps
        return True, lookahead.CHAOS_TESTS * steps

    def _is_myopic(self, progress: Progress) -> bool:
        state, limit = progress.state, self.plan.problem.time_limit
        if not (self._may_restart and limit and state.restarts <= lookahead.MOST_RESTARTS):
            return False
        review = Review(limit, self.settings.window, self.plan.gamma)
        return review.is_due(progress.iterations - state.began) and review.finds_myopia(
            progress.history.table()[state.began :, _RETURN], state.episodes.last_totals
        )

    def _restarted(
        self, state: ShortHorizon, calibration: Normalisation, done: int
    ) -> ShortHorizon:
        """From new weights. If every attempt looks myopic, the best policy may really earn most
        at first, so in the end it goes on from the incumbent."""
        restarts, best = state.restarts + 1, state.record.incumbent
        seed = int(np.random.default_rng([self.plan.seed, 13, restarts]).integers(2**32))
        shapes = self.plan.actor, self._critic.shape
        fresh = self.first_state(self.settings, *shapes, calibration, seed)
        if restarts > lookahead.MOST_RESTARTS:
            actor = best.weights[: len(fresh.actor)]
            fresh = fresh._replace(actor=actor, normalisation=best.normalisation)
        fresh = fresh._replace(episodes=state.episodes.restarted(0), record=state.record)
        return fresh._replace(restarts=restarts, began=done, is_chaotic=state.is_chaotic)

    def _engine(self, gamma: float) -> WindowEngine:
        if gamma not in self._engines:
            settings = self.settings
            plan = self.plan._replace(
                rule=self.rule,
                critic=self._critic,
                gamma=gamma,
                is_plain=True,
                has_near_misses=self._has_near_misses,
                allows_rough_slopes=not settings.exact_slopes,
            )
            engine = WindowEngine(plan, settings.batch_size, settings.window)
            self._engines[gamma] = self.enter_context(engine)
        return self._engines[gamma]

    @cached_property
    def _fitting(self) -> ValueFitting:
        return ValueFitting(self.settings, self._critic.shape, self.critic_optimiser)

    def _rolled_on(
        self, ahead: Lookahead, state: ShortHorizon, done: int
    ) -> tuple[Episodes, Array]:
        """The episodes after a window, and the engine's sums."""
        engine, episodes, starts = self._engine(ahead.gamma), state.episodes, self.starts_at(done)
        if episodes.states.shape != starts.shape:  # at first, or the env hides other rows now
            episodes = episodes.restarted(starts.shape[1])
        window = engine.window
        engine.job.mean[:], engine.job.std[:] = state.normalisation
        window.deviations[:] = np.exp(state.noise.log_deviations)
        window.held_noise[0] = ahead.held_noise
        window.cap[0] = ahead.cap * state.critic.target_std
        window.entropy_weight[0] = self.settings.entropy * state.noise.action_slope
        if len(state.sizes) == len(engine.job.widths):
            widths = near_misses.FOR_LEARNING.widths(state.sizes, len(starts) * (1 + done))
            engine.job.kernel[:] = near_misses.FOR_LEARNING[:2]
            engine.job.widths[...] = widths[:, 1:, None]  # a window shows no episode's end
        weights = np.concatenate([state.actor, state.critic.target_weights])
        sums = engine.roll_on(weights, starts, done, episodes.states, episodes.ages)
        return episodes.after(window.transitions, window.states, self.plan.gamma), sums

    def _noise_after(self, state: ShortHorizon, sums: Array, age: int, steps: int) -> Noise:
        logs, moments, slope = state.noise
        if state.critic.target_std > 0:  # until then no gradient is capped
            slope += FOLLOWING * (float(sums[-1]) / (steps * len(logs)) - slope)
        step, moments = self._noise_optimiser.direction(moments, sums[:-1])
        return Noise(self._noise_optimiser.moved(logs, step, age), moments, slope)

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
