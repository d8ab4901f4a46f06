"""One yardstick for every learner: held-out starts on the clipped env."""

from typing import Any

import gymnasium
import numpy as np

from clipenvs._checks import Array

from .._curve import Policy
from .._episodes import play
from .._runner.run import Json
from .discrete_actions import DiscreteActions


def held_out_starts(system: Any, scoring: Json) -> Array:
    """Drawn here, so that they stay the same whichever way a vector env draws its own."""
    low, high = system.start
    rng = np.random.default_rng(scoring["starts_seed"])
    return rng.uniform(low, high, (scoring["starts"], len(low)))


def score(policy: Policy, scoring: Json, env_id: str, levels: int | None = None) -> float:
    """The mean discounted cost, or the mean duration in steps, over the held-out starts."""
    native: Any = gymnasium.make_vec(env_id, scoring["starts"], clip=True)
    env = native if levels is None else DiscreteActions(native, levels)
    episodes = play(policy, env, options={"state": held_out_starts(native.system, scoring)})
    return float(getattr(episodes, scoring["measure"]).mean())
