"""The row that times learning, on the settings and the held-out starts of `clipenvs compare`."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from clipagents import BPTT

from .._compare import plan
from .._compare.scoring import score
from .._curve import LearningCurve, checkpoints
from .._runner.run import Json
from .race import OURS, Effort, missing
from .results import Result, Timing

# About 3% of the starts defeat every policy tried, which leaves 290 barely within reach, if at all.
# The lower goals give a ratio when nobody gets there.
GOALS = (290, 285, 280)
PPO = "SB3 PPO"
_SCORINGS = 150  # of BPTT: each of the first 20 iterations, and then every 5% further


class Learner(NamedTuple):
    settings: Json
    learn: Callable[[Json, int, float], Json]  # from settings, a seed and a goal to a curve


def learners(effort: Effort) -> tuple[dict[str, Learner], dict[str, str]]:
    """By name, and then those that are skipped."""

    def settings(name: str) -> Json:
        return plan.settings_of(name, plan.PROBLEMS["cartpole"], clip=True, quick=effort.is_quick)

    found, skipped = (
        {OURS: Learner(settings("BPTT"), _bptt_curve)},
        missing([(PPO, "stable_baselines3")]),
    )
    return found | ({} if skipped else {PPO: Learner(settings("PPO"), _ppo_curve)}), skipped


def measure(effort: Effort) -> Iterator[Result]:
    found, skipped = learners(effort)
    runs, first_calls = {}, {}
    for name, (settings, learn) in found.items():
        runs[name] = partial(learn, settings)
        first_calls[name] = learn(settings | {"budget": 1}, 0, max(GOALS))["wall_seconds"][-1]
    by_seed = [
        {name: run(seed, max(GOALS)) for name, run in runs.items()} for seed in range(effort.seeds)
    ]
    for goal in GOALS:
        timings = [
            timing_to(goal, name, [curves[name] for curves in by_seed], first_calls[name])
            for name in runs
        ]
        yield Result(f"Learning to a mean duration of {goal}", "ms", timings, skipped)


def timing_to(goal: float, name: str, curves: Sequence[Json], first_call: float) -> Timing:
    samples = []
    for curve in curves:
        points = zip(curve["wall_seconds"], curve["score"], strict=True)
        samples.append(next((1e3 * when for when, scored in points if scored >= goal), math.inf))
    note = f"{sum(map(math.isfinite, samples))} of {len(samples)} seeds got there"
    if short := [max(curve["score"]) for curve in curves if max(curve["score"]) < goal]:
        note += f"; the rest peaked at {', '.join(f'{best:.1f}' for best in short)}"
    return Timing(name, samples, name != OURS, first_call, note=note)


def _curve_of(learner: Callable[[], Any], settings: Json) -> LearningCurve:
    def policy(obs: Any) -> Any:
        return learner().predict(obs, deterministic=True)[0]

    return LearningCurve(lambda: score(policy, settings["scoring"], settings["env"]))


def _goes_on(curve: LearningCurve, steps: int, goal: float) -> bool:
    curve.record(steps)
    return bool(curve.columns()["score"][-1] < goal)


def _bptt_curve(settings: Json, seed: int, goal: float) -> Json:
    due = checkpoints(settings["budget"], _SCORINGS)
    curve = _curve_of(lambda: agent, settings)  # its clock covers building the learner
    agent = BPTT(settings["env"], seed=seed)
    agent.learn(
        settings["budget"],
        callback=lambda _: (
            agent.iterations not in due or _goes_on(curve, agent.num_timesteps, goal)
        ),
    )
    return curve.columns()


def _ppo_curve(settings: Json, seed: int, goal: float) -> Json:
    from stable_baselines3.common.callbacks import BaseCallback

    from .._compare import model_free
    from .torch_threads import torch_threads

    class AfterEachUpdate(BaseCallback):
        goes_on = True

        def _on_rollout_start(self) -> None:
            if model.num_timesteps:
                self.goes_on = _goes_on(curve, model.num_timesteps, goal)

        def _on_step(self) -> bool:
            return self.goes_on

    with torch_threads(1):
        curve = _curve_of(lambda: model, settings)
        model = model_free.build(settings, seed)
        model.learn(settings["budget"], callback=AfterEachUpdate())
        curve.record(model.num_timesteps)
    return curve.columns()
