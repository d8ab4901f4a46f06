"""Looks for anything beside the state that a step depends on, which a model would never see."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._checks import Array
from ._mujoco.any_env import refresh
from ._twin import Twin, scalars_of

_EPISODES, _EPISODE_STEPS = 4, 32
_USUAL_REPEATS, _MOST_REPEATS = 1000, 10_000


def check_replay(twin: Twin, actions: Array, needs_refresh: bool) -> None:
    """Play some episodes, and take each of their steps again as the first of another episode.

    This finds a goal that is drawn at each reset, or a memory of earlier steps.
    """
    rng, states, taken, results = np.random.default_rng(0), [], [], []
    for seed in range(_EPISODES):
        twin.reset(seed)
        # Random play may go where the env breaks down, and no episode of the user's would.
        with suppress(Exception), np.errstate(all="ignore"):
            for action in rng.choice(actions, _EPISODE_STEPS):
                state = twin.state()
                if needs_refresh:
                    refresh(twin.env)
                result, truncated = twin.step(action)
                if not np.isfinite(result).all() or truncated:
                    break
                states.append(state)
                taken.append(action)
                results.append(result)
                if result[-1]:
                    break
    if results:
        twin.reset(_EPISODES)
        replayed = twin.steps(np.array(states), np.array(taken), scalars_of(twin.env))
        twin.check_alike(replayed, np.array(results), tolerance=1e-4)


def check_repeats(twin: Twin, state: Array, action: Any, time_limit: int | None) -> None:
    """Take one step over and over, for as long as an episode can last.

    This finds a clock or a counter that matters only later than random play survives.
    """
    twin.reset(0)
    results = []
    for _ in range(min(time_limit or _USUAL_REPEATS, _MOST_REPEATS)):
        twin.set_state(state)
        result, truncated = twin.step(action)
        results.append(result)
        if truncated or len(results) == time_limit:
            result[-1] = results[0][-1]  # the episode is over, whichever way the env says so
        if truncated or result[-1]:
            break
    first = np.broadcast_to(results[0], np.shape(results))
    differs = twin.are_unlike(np.array(results), first, tolerance=1e-9)
    if differs.any():
        raise twin.unrepeatable(
            f". The model and the real env part ways at step {differs.argmax() + 1} of an episode: "
            "if the env counts steps or keeps a clock, put that in the state"
        )
