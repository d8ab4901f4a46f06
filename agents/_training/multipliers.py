"""The augmented Lagrangian's outer loop: how hard each constraint is pressed.

A side of a constraint with the scaled residual g pays weight / 2 * (g + shift)**2, so its Lagrange
multiplier is weight * shift. A path limit has one shift for all its steps, which acts as a margin.
A limit on risk has a price, which an episode pays for ending on that boundary.
"""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array, Mask
from clipenvs._interface import NO_LIMITS, Limits

from .._kernels.engine import Engine
from .scores import MET, usual_worst

_END_WEIGHT, _PATH_WEIGHT = 10.0, 100.0  # at first, in units of the cost
_HEAVIEST = 1e8  # likewise
_GROWTH = 3.0
_WIDEST_MARGIN, _NARROW = 1.0, 5.0  # in scales, and in tolerances
_GROSS = 100.0  # a violation, in tolerances
_UNKNOWN = 1e100  # an excess, before any round
_CHANCE_AIM = 0.85  # of the limit, so that chance seldom takes a policy over it


class Multipliers(NamedTuple):
    shifts: Array  # (starts, sides), or one row for all starts
    weights: Array
    excesses: Array  # of each side at the last update
    prices: Array
    cost_unit: float
    residuals: Array  # like the shifts: at the last point that L-BFGS accepted

    @classmethod
    def first(cls, limits: Limits, starts: int, cost_unit: float, steps: float) -> "Multipliers":
        """`cost_unit` and `steps` are those of a typical episode."""
        weights = cost_unit * np.where(limits.is_path, _PATH_WEIGHT / steps, _END_WEIGHT)
        shifts, prices = np.zeros((starts, len(weights))), np.full(len(limits.chances), cost_unit)
        return cls(shifts, weights, np.full(len(weights), _UNKNOWN), prices, cost_unit, shifts)

    def fits(self, limits: Limits, starts: int) -> bool:
        sides = len(limits.scales)
        sizes = len(self.weights), len(self.excesses), len(self.prices)
        has_sides = sizes == (sides, sides, len(limits.chances))
        return has_sides and self.shifts.shape == self.residuals.shape == (starts, sides)

    def softened(self, limits: Limits, factor: float) -> "Multipliers":
        return self._replace(weights=self.weights * np.where(limits.is_path, 1.0, factor))

    def unheeded(self, limits: Limits) -> Mask:
        """The sides whose gross violation a round has hardly eased. Either the weight is far too
        light, or the actions that could mend it have saturated while it was."""
        excesses = usual_worst(limits.excesses(self.residuals))
        return (excesses > _GROSS * limits.tolerances) & (excesses > 0.9 * self.excesses)

    def firmer_start(self, limits: Limits) -> "Multipliers":
        """For a new attempt. The unheeded weights grow as they would have in the three rounds that
        it takes to get as far."""
        growth, zeros = np.where(self.unheeded(limits), _GROWTH**3, 1.0), np.zeros_like(self.shifts)
        fresh = self._replace(shifts=zeros, residuals=zeros)
        return fresh._moved(limits, zeros, growth, np.full(len(growth), _UNKNOWN))

    def after_round(self, limits: Limits) -> "Multipliers":
        """After a minimisation on fixed starts. A weight grows unless its excess has halved.

        A path limit's grows until its margin is narrow too, since the whole arc keeps that margin.
        """
        excesses = usual_worst(limits.excesses(self.residuals))
        is_slow = (excesses > MET / 2 * limits.tolerances) & (excesses > self.excesses / 2)
        margins = limits.is_path * np.maximum(self.shifts + self.residuals, 0.0)
        margins = margins.sum(axis=0) / np.maximum((margins > 0).sum(axis=0), 1)  # where it binds
        growth = np.where(is_slow | (margins > _NARROW * limits.tolerances), _GROWTH, 1.0)
        return self._moved(limits, self.residuals, growth, excesses)

    def after_validation(
        self, limits: Limits, residuals: Array, boundaries: Array
    ) -> "Multipliers":
        """After some noisy steps. They must move gently, since the policy lags behind."""
        excesses = usual_worst(limits.excesses(residuals))
        is_slow = (excesses > MET * limits.tolerances) & (excesses > 0.9 * self.excesses)
        is_slow &= self.weights < 1e3 * self.cost_unit  # Adam cannot follow a narrower valley
        worst = usual_worst(residuals, share=0.975)
        change = np.where(limits.is_equality, residuals.mean(axis=0), worst) / 2
        prices = self.prices.copy()
        for index, chance in enumerate(limits.chances):
            rate, floor = np.mean(boundaries == chance.boundary), 1 / len(boundaries)
            ratio = (rate + floor) / (_CHANCE_AIM * chance.upper + floor)
            prices[index] *= min(max(ratio, 0.5), 4.0) ** 0.3
        prices = prices.clip(self.cost_unit / 1e4, self.cost_unit * 1e6)
        moved = self._moved(limits, change, np.where(is_slow, 1.5, 1.0), excesses)
        return moved._replace(prices=prices)

    def _moved(
        self, limits: Limits, change: Array, growth: Array, excesses: Array
    ) -> "Multipliers":
        weights = np.minimum(self.weights * growth, _HEAVIEST * self.cost_unit)
        shifts = (self.shifts + change) * (self.weights / weights)
        shifts = np.where(limits.is_equality, shifts, np.maximum(shifts, 0.0))
        shifts = np.where(limits.is_path, np.minimum(shifts, _WIDEST_MARGIN), shifts)
        return self._replace(shifts=shifts, weights=weights, excesses=excesses)

    def hand_to(self, engine: Engine, limits: Limits, attempt: int) -> None:
        job, count, sides = engine.job, len(engine.job.weights), len(self.weights)
        lanes = job.multipliers[..., attempt::count]
        shifts = np.resize(self.shifts, (len(lanes), lanes.shape[2], sides))
        lanes[:, :sides], lanes[:, sides:] = shifts.transpose(0, 2, 1), self.weights[:, None]
        job.prices[:, attempt::count] = 0.0
        for chance, price in zip(
            limits.chances if len(job.prices) else (), self.prices, strict=False
        ):
            job.prices[chance.boundary, attempt::count] += price


BLANK_MULTIPLIERS = Multipliers.first(NO_LIMITS, 1, 1.0, 1.0)
