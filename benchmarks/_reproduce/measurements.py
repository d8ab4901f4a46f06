"""Runs every experiment, and gathers the results into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array

from .._agents import learners_source
from .._lander_optimum import optimal_cost
from .._runner import Run
from .._starts import paper_starts
from .._study import Study
from . import experiments, mechanism, straight_line
from .estimators import Estimates
from .experiments import LANDER, Experiment
from .mechanism import SUBSTEPS, Probe
from .straight_line import HEADINGS, TIME_STEPS, Y_WEIGHTS, Sweep

BOTH = (True, False)


@dataclass(frozen=True)
class Curves:
    """Scores on the clipped env, over the five starts. Shapes are (seed, checkpoint)."""

    cost: Array
    duration: Array
    ended: Array  # how many of the episodes reached a boundary
    timesteps: Array
    diverged: Array  # by seed

    @property
    def balanced(self) -> NDArray[np.bool_]:
        return np.equal(self.ended, 0)


@dataclass(frozen=True)
class Comparison:
    experiment: Experiment
    curves: dict[bool, Curves]  # by `clip`
    # The lander's references, as mean costs over the starts.
    optimum: float = np.nan
    free_fall: float = np.nan

    def above_optimum(self, cost: Array | float) -> Array:
        """In percent."""
        return np.asarray(100 * (cost / self.optimum - 1))

    def excess(self, clip: bool) -> Array:
        return self.above_optimum(self.curves[clip].cost)


@dataclass(frozen=True)
class Measurements:
    sweeps: dict[tuple[float, float, bool], Sweep]  # by (y_weight, dt, clip)
    comparisons: dict[str, Comparison]  # by the experiment's name
    probes: list[Probe]

    def on(self, env_id: str) -> list[Comparison]:
        return [each for each in self.comparisons.values() if each.experiment.env_id == env_id]


def measure(chosen: Sequence[Experiment], study: Study) -> Measurements | None:
    """None if any run failed."""
    runs: dict[Any, Run] = {}
    for experiment in chosen:
        for seed, clip in product(range(experiment.seeds), BOTH):
            runs[experiment.name, clip, seed] = _learning_run(experiment, clip, seed)
    lines = list(product(Y_WEIGHTS, TIME_STEPS, BOTH))
    for y_weight, dt, clip in lines:
        settings = {"env": {"y_weight": y_weight, "dt": dt, "clip": clip}, "headings": HEADINGS}
        runs[y_weight, dt, clip] = Run(f"{straight_line.__name__}:sweep", settings, 0)
    for policy, substeps in product(mechanism.POLICIES, SUBSTEPS):
        runs[policy, substeps] = policy.run(substeps)

    study.finish(runs.values())
    if not study.has(runs.values()):
        return None
    results = {name: study[run] for name, run in runs.items()}
    sweeps = {key: Sweep(**{k: np.array(v) for k, v in results[key].items()}) for key in lines}
    comparisons = {each.name: _compare(each, results) for each in chosen}
    probes = [
        Probe(policy, {substeps: Estimates.of(results[policy, substeps]) for substeps in SUBSTEPS})
        for policy in mechanism.POLICIES
    ]
    return Measurements(sweeps, comparisons, probes)


def _learning_run(experiment: Experiment, clip: bool, seed: int) -> Run:
    settings = {
        "agent": experiment.agent,
        "env_id": experiment.env_id,
        "clip": clip,
        "env": experiment.env,
        "options": experiment.options,
        "resolved": experiment.resolved,  # so that a run made under other defaults is not reused
        "starts": paper_starts(experiment.env_id),
        "checkpoints": experiment.checkpoints(),
    }
    if "preset" not in experiment.options:
        settings["source"] = learners_source()
    return Run(f"{experiments.__name__}:learn", settings, seed)


def _compare(experiment: Experiment, results: dict[Any, Any]) -> Comparison:
    curves = {}
    for clip in BOTH:
        by_seed = [results[experiment.name, clip, seed] for seed in range(experiment.seeds)]
        curves[clip] = Curves(**{k: np.array([run[k] for run in by_seed]) for k in by_seed[0]})
    if experiment.env_id != LANDER:
        return Comparison(experiment, curves)
    dt, starts = experiment.env.get("dt", 1.0), paper_starts(LANDER)
    optimum = np.mean([optimal_cost(start, dt) for start in starts])
    free_fall = np.mean([_free_fall_cost(start, dt) for start in starts])
    return Comparison(experiment, curves, float(optimum), float(free_fall))


def _free_fall_cost(start: Array, dt: float) -> float:
    env = gymnasium.make(f"clipenvs:{LANDER}", dt=dt, scaled=False).unwrapped
    env.reset(options={"state": start})
    cost, terminated, no_thrust = 0.0, False, np.zeros(1)
    while not terminated:
        _, reward, terminated, _, _ = env.step(no_thrust)
        cost -= float(reward)
    return cost
