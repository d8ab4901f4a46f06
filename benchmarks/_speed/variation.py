"""What parameters that are drawn for each episode, and process noise, cost."""

import dataclasses
from collections.abc import Iterator
from functools import partial

from clipenvs import System
from clipenvs._catalogue.cartpole import cartpole

from .balancing import Balancing, costed_cartpole
from .race import Contender, Effort, race
from .results import Result
from .stepping import system_work

_COUNT = 4096
_GUST = 0.05  # gentle, since the timed policy must never fall
_PLAIN, _VARIED = "cart-pole", "with ranges and noise"


def measure(effort: Effort) -> Iterator[Result]:
    varied = dataclasses.replace(
        cartpole(half_length=(0.4, 0.6), cart_mass=(0.8, 1.2)),
        noise=lambda x, u: [0, _GUST, 0, _GUST],
    )
    systems: dict[str, System] = {_PLAIN: cartpole(), _VARIED: varied}
    stepping = [Contender(name, partial(system_work, s, _COUNT)) for name, s in systems.items()]
    yield race(f"Vector env of {_COUNT:,}, without variation and with", stepping, effort)
    learning = [
        Contender(name, Balancing(_COUNT, system=costed_cartpole(system)).our_work)
        for name, system in systems.items()
    ]
    yield race(f"BPTT on {_COUNT:,} trajectories, without variation and with", learning, effort)
