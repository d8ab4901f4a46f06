"""Turns a file of format 1 or 2 into what one of today's would hold.

The policy, the critic, the settings and the history stay. Plain updates and SHAC also keep their
optimisers' memory. A search starts afresh from its policy and from its other attempts' weights.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from clipenvs import _checks as checks
from clipenvs._checks import Array

from .._learner import LEARNERS
from .._settings import WindowSettings
from .._setup import Setup
from .._training.attempts import Attempt
from .._training.normalisation import Normalisation
from .._training.optimiser import Moments
from .._training.plain import Plain
from .._training.progress import Progress
from .._training.scores import FAILED
from .._training.search import Search
from .._training.short_horizon_state import Episodes, Noise, Record, ShortHorizon
from .._training.validation import Candidate
from .._training.value_fitting import Replay, ValueCritic
from .tree import leaves

# Format 1 held every learner's settings.
_OF_SOME_LEARNERS = (
    *("critic_hidden", "critic_products", "critic_learning_rate", "critic_scale"),
    *("bootstrap", "lam", "gradient_weight"),
)
_STATUS_SIZE, _RATE_FACTOR, _UPDATES = 18, 7, slice(8, 10)  # of an attempt's row in format 2


def header_of(header: dict[str, Any], arrays: dict[str, Any], version: int) -> dict[str, Any]:
    settings = dict(header["settings"])
    if version == 1:
        own = {each.name for each in fields(LEARNERS[header["learner"]].settings)}
        settings = {k: v for k, v in settings.items() if k in own or k not in _OF_SOME_LEARNERS}
        header = header | {"angles": [False] * (arrays["action_range"].size // 2)}
    was_plain = version == 1 or checks.flag("is_as_released", settings.pop("is_as_released"))
    settings["is_plain"] = was_plain or settings["optimizer"] == "sgd"
    # As a new agent would have it. Only a System's agent has a scale.
    exceptions = {"HDP": False, "SHAC": header["obs_scale"] is not None}
    settings["near_misses"] = exceptions.get(header["learner"], True)
    return header | {"settings": settings}


def leaves_of(
    arrays: dict[str, Any], version: int, setup: Setup, blank: Progress
) -> dict[str, Any]:
    """They are checked as those of any file are."""
    settings, n, size = setup.settings, setup.identity.obs_size, len(blank.state.weights)
    count, counters = setup.actor.weight_count, arrays["counters"]
    rows = 3 * settings.attempts + (version > 1)  # any policy, then weights and two moments of each
    parameters = checks.shaped("parameters", arrays["parameters"], (rows, size))
    policy, tables = parameters[0], parameters[version > 1 :].reshape(-1, 3, size)
    if version == 1:
        calibration, updates = (
            blank.calibration,
            checks.shaped("counters", counters, (4,))[None, 2:],
        )
        counters = counters[:2]
    else:
        calibration = Normalisation(*checks.shaped("surveyed", arrays["surveyed"], (2, n)))
        shape = settings.attempts + (not settings.is_plain), _STATUS_SIZE
        status = checks.shaped("status", arrays["status"], shape)
        updates = status[:, _UPDATES]

    def moments(index: int, of_actor: int, of_critic: int) -> tuple[Moments, Moments]:
        actor, critic = np.split(tables[index, 1:], [count], axis=1)
        return Moments(actor[0], actor[1], of_actor), Moments(critic[0], critic[1], of_critic)

    state: Any
    if settings.is_plain:
        state = Plain(tables[0, 0], *moments(0, *map(int, updates[0])))
    elif isinstance(settings, WindowSettings):
        done = int(checks.shaped("counters", counters, (2,))[0])
        both = moments(0, done, done * settings.critic_updates)
        state = _short_horizon(arrays, setup, settings, policy, tables[0, 0], *both)
    else:
        frames = checks.shaped("frames", arrays["frames"], (len(status), 2, n))
        attempts = []
        for index, weights in enumerate([policy, *tables[1:, 0]]):
            attempt = Attempt.at(weights, count, Normalisation(*frames[index or -1]))
            actor, critic = moments(index, *map(int, updates[index]))
            standing = attempt.standing._replace(rate_factor=float(status[index, _RATE_FACTOR]))
            attempts.append(attempt._replace(actor=actor, critic=critic, standing=standing))
        state = Search(tuple(attempts), attempts[0].standing.best)
    found = {"policy": policy, "counters": counters, "history": arrays["history"]}
    return found | dict([*leaves("state", state), *leaves("calibration", calibration)])


def _short_horizon(
    arrays: dict[str, Any],
    setup: Setup,
    settings: WindowSettings,
    policy: Array,
    weights: Array,
    of_actor: Moments,
    of_critic: Moments,
) -> ShortHorizon:
    envs, n, m = settings.batch_size, setup.identity.obs_size, len(setup.identity.angles)
    count, done = len(of_actor.momentum), of_actor.updates
    normalisation = Normalisation(*checks.shaped("frame", arrays["frame"], (2, n)))
    tallies = checks.shaped("tallies", arrays["tallies"], (envs, 8))
    logs, momentum, squares = checks.shaped("noise", arrays["noise"], (3, m))
    mean, std, action_slope, _ = checks.shaped("figures", arrays["figures"], (4,)).tolist()
    shape = settings.memory * envs, settings.window, 3 + 2 * n
    memory = checks.shaped("memory", arrays["memory"], shape)[: done * envs]
    # It held a System's physical states, where today's holds observations.
    obs = memory[..., 3:].reshape(*memory.shape[:2], 2, n) * (setup.identity.obs_scale or 1.0)
    return ShortHorizon(
        actor=weights[:count],
        moments=of_actor,
        noise=Noise(logs, Moments(momentum, squares, done), action_slope),
        critic=ValueCritic(weights[count:], of_critic, arrays["target_critic"], mean, std),
        normalisation=normalisation,
        episodes=Episodes(
            arrays["states"], tallies[:, 6], tallies[:, :3], tallies[:, 3:6], tallies[:, 7]
        ),
        replay=Replay(obs[:, :, 0], obs[:, :, 1], memory[..., 0], memory[..., 1], memory[..., 2]),
        record=Record(Candidate(policy, FAILED, normalisation)),
    )
