"""Where learners meet envs. They use what is listed here, and nothing of an env's own.

A new kind of model is a `Problem` in a file of its own, and a line in `problem_of`.
"""

from typing import Any

import gymnasium

from .._envs.registry import ENTRY_POINT
from .compiled_system import CompiledSystem, is_plain_system
from .events import Events, ends_of, read_at, read_ends
from .limits import NO_LIMITS, Limits, Penalties, Reading, read_penalty
from .problem import Problem, Units, model_source
from .python_model import PythonModel
from .simulated import Simulated, is_simulated
from .steps import Layout, Stepper, foresee_pull_backs, goal_height, may_go_on, pull_back, take_step
from .stock_observations import as_agents_observe
from .walk import Walk, walk

__all__ = [
    "ENTRY_POINT",
    "NO_LIMITS",
    "Events",
    "Layout",
    "Limits",
    "Penalties",
    "Problem",
    "Reading",
    "Stepper",
    "Units",
    "Walk",
    "as_agents_observe",
    "ends_of",
    "foresee_pull_backs",
    "goal_height",
    "may_go_on",
    "problem_of",
    "pull_back",
    "read_at",
    "read_ends",
    "read_penalty",
    "take_step",
    "walk",
]


def problem_of(env: gymnasium.Env[Any, Any] | str) -> Problem:
    env = gymnasium.make(env) if isinstance(env, str) else env
    source = model_source(env)
    if is_simulated(source):
        return Simulated(env, source)
    return CompiledSystem(env, source) if is_plain_system(source) else PythonModel(env, source)
