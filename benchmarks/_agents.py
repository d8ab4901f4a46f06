"""How every study builds and trains one of our agents, and tells when a stored run is stale."""

import ast
import hashlib
import json
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import clipagents
from clipagents import Agent
from clipenvs import _interface

from ._curve import LearningCurve, Policy
from ._runner.run import Json


def settings_of(agent: Agent) -> Json:
    """Every setting, as the header of the agent's saved file lists them."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "agent.npz"
        agent.save(path)
        with np.load(path) as saved:
            return dict(json.loads(str(saved["header"]))["settings"])


def recorded(learner: str, env: Any, given: Json) -> Json:
    """The keywords that are given, and then what else the run depends on, which is only recorded.

    Outside a preset the search can change while every setting stays, so the source counts too.
    """
    agent = getattr(clipagents, learner)(env, seed=0, **given)
    return {"hyperparameters": given, "defaults": settings_of(agent), "source": learners_source()}


def clipped_arm(settings: Json) -> str:
    """What an agent with these settings has on a clipped env, and lacks on an unclipped one."""
    return "clipping and the near-miss term" if settings.get("near_misses") else "clipping alone"


@cache
def learners_source() -> str:
    return fingerprint(Path(clipagents.__path__[0]), Path(_interface.__path__[0]))


def fingerprint(*folders: Path) -> str:
    """A hash of the code in them, but not of its comments, docstrings or layout."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                    node.value.value = ""  # a docstring, which the walk has yet to reach
                # Not `ast.dump`, which differs between versions of Python.
                fields = [(k, _outline(v)) for k, v in ast.iter_fields(node) if v not in (None, [])]
                digest.update(ascii([type(node).__name__, fields]).encode())
    return digest.hexdigest()[:16]


def _outline(value: object) -> object:
    if isinstance(value, list):
        return [*map(_outline, value)]
    return type(value).__name__ if isinstance(value, ast.AST) else value


def check_source(settings: Json) -> None:
    """A worker with other code would store its results under this code's name."""
    if "source" in settings and settings["source"] != learners_source():
        raise RuntimeError(
            "this worker's clipagents is not the one that planned the study: install the same "
            "version on every machine, and do not edit it while a study runs"
        )


def build(learner: str, env: Any, seed: int, settings: Json) -> Agent:
    check_source(settings)
    kind: type[Agent] = getattr(clipagents, learner)
    return kind(env, seed=seed, threads=settings.get("threads", 1), **settings["hyperparameters"])


def advance(agent: Agent, iterations: int) -> bool:
    """Learn up to this many in all, and say whether it has stayed finite.

    Sticking is a result, and so is divergence: the last finite weights stand.
    """
    quiet = warnings.catch_warnings(action="ignore", category=clipagents.StuckWarning)
    with quiet, suppress(FloatingPointError):
        agent.learn(iterations - agent.iterations)
        return True
    return False


def learning_curve(
    make: Callable[[], Agent], score: Callable[[Policy], float], iterations: Sequence[int]
) -> Json:
    """Train, and score after each of these numbers of iterations. The clocks cover `make`."""
    advance(make(), 1)  # compile off the clock, or a process's first run would pay for the rest
    curve = LearningCurve(lambda: score(lambda obs: agent.predict(obs)[0]))
    agent = make()
    for count in iterations:
        advance(agent, count)
        curve.record(agent.num_timesteps, finish=lambda: agent.weights)
    return curve.columns()
