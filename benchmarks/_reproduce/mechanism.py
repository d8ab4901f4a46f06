"""Why only some learners need clipping: how far it moves what each of them estimates."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from clipenvs._checks import Array

from .._runner import Run
from .._verdicts import Interval
from . import estimators
from .estimators import Estimates
from .experiments import CARTPOLE, LANDER

SUBSTEPS = (1, 10)  # the env's dt, and a tenth of it
BATCHES = 16
_RESAMPLES = 1000


@dataclass(frozen=True)
class Policy:
    """Linear and noisy, as in `estimators`. The first weight is the bias."""

    env_id: str
    stage: str
    weights: tuple[float, ...]
    noise: float
    horizon: int
    episodes: int  # in each batch

    @property
    def title(self) -> str:
        return f"{'Lander' if self.env_id == LANDER else 'Cart-pole'}, {self.stage}"

    def run(self, substeps: int) -> Run:
        names = "env_id", "weights", "noise", "horizon", "episodes"
        settings = {name: getattr(self, name) for name in names}
        settings |= {"substeps": substeps, "batches": BATCHES}
        return Run(f"{estimators.__name__}:estimate", settings, 0)


# Rounded points on the way of gradient ascent through the clipped model. The cart-pole has noise
# enough that its trained policy still fails at times, or there would be no gradient to estimate.
POLICIES = (
    Policy(LANDER, "untrained", (0, 0, 0, 0), 0.5, 1000, 1024),
    Policy(LANDER, "half-trained", (-0.45, -1.1, -0.4, 0), 0.5, 1000, 1024),
    Policy(LANDER, "trained", (-1.1, -5.5, -6.3, -0.8), 0.5, 1000, 1024),
    Policy(CARTPOLE, "untrained", (0, 0, 0, 0, 0), 1.5, 100, 1024),
    Policy(CARTPOLE, "half-trained", (0, 0, 0, 0.15, 0.35), 1.5, 100, 1024),
    Policy(CARTPOLE, "trained", (0, 0.2, 0.5, 1.45, 0.7), 1.5, 100, 1024),
)


def _length(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def _td_weights(means: Estimates) -> Array:
    return np.asarray(means.td_vector @ np.linalg.pinv(means.td_matrix).mT)


def _td_value(means: Estimates) -> Array:
    """In coordinates where a length is a root mean square over the states visited."""
    spread, axes = np.linalg.eigh(means.moments)
    return np.asarray(_td_weights(means) @ axes * np.sqrt(np.maximum(spread, 0))[:, None])


SCORE_FUNCTION, TD_VALUE, THROUGH_MODEL = "Score-function gradient", "TD value", "Model gradient"
# Each gives vectors of shape (resample, clipped or not, component).
ESTIMATORS: dict[str, Callable[[Estimates], Array]] = {
    SCORE_FUNCTION: lambda means: means.score_function,
    TD_VALUE: _td_value,
    THROUGH_MODEL: lambda means: means.through_model,
}


@dataclass(frozen=True)
class Probe:
    """One policy's estimates, by substeps. Intervals come from resampling whole batches."""

    policy: Policy
    batches: dict[int, Estimates]

    @cached_property
    def _means(self) -> dict[int, Estimates]:
        """The mean of the batches, and then that of each resample."""
        even = np.full(BATCHES, 1 / BATCHES)
        drawn = np.random.default_rng(0).multinomial(BATCHES, even, _RESAMPLES) / BATCHES
        shares = np.vstack([even, drawn])
        return {
            substeps: Estimates(*(np.tensordot(shares, each, 1) for each in astuple(batches)))
            for substeps, batches in self.batches.items()
        }

    def _shift(self, estimator: str, substeps: int) -> Array:
        vectors = ESTIMATORS[estimator](self._means[substeps])
        return _length(vectors[:, 1] - vectors[:, 0])

    def gap(self, estimator: str, substeps: int) -> Interval:
        """How far the unclipped estimate is from the clipped one, in percent of the latter."""
        clipped = ESTIMATORS[estimator](self._means[substeps])[:, 0]
        return Interval.of_resamples(100 * self._shift(estimator, substeps) / _length(clipped))

    def remaining(self, estimator: str) -> Interval:
        """The share of that distance which is left at the finer dt."""
        coarse, fine = (self._shift(estimator, substeps) for substeps in SUBSTEPS)
        return Interval.of_resamples(fine / coarse)

    def quantities(self, substeps: int) -> dict[str, tuple[Interval, Interval]]:
        """Every estimate as plain numbers, clipped and unclipped."""
        means = self._means[substeps]
        draws = {
            "Expected return": means.expected_return,
            f"{TD_VALUE} of a start": (_td_weights(means) * means.start_features[:, None]).sum(
                axis=-1
            ),
        }
        for estimator in (SCORE_FUNCTION, THROUGH_MODEL):
            by_weight = np.moveaxis(ESTIMATORS[estimator](means), -1, 0)
            draws |= {f"{estimator}, weight {k}": each for k, each in enumerate(by_weight)}
        return {
            name: (Interval.of_resamples(d[:, 0]), Interval.of_resamples(d[:, 1]))
            for name, d in draws.items()
        }
