"""What surfaces cost, and so what a System without any does not pay."""

import dataclasses
from collections.abc import Iterator
from functools import partial

from clipenvs import Switch, System
from clipenvs._catalogue.cartpole import cartpole

from .balancing import Balancing, costed_cartpole
from .race import Contender, Effort, race
from .results import Result
from .stepping import native_work, system_work

_COUNT = 4096
_PLAIN, _SWITCHED = "cart-pole", "with a Switch never crossed"


def measure(effort: Effort) -> Iterator[Result]:
    stepping = [
        Contender(_PLAIN, partial(system_work, cartpole(), _COUNT)),
        Contender(_SWITCHED, partial(system_work, _with_switch(cartpole()), _COUNT)),
        *(
            Contender(env_id, partial(native_work, env_id, _COUNT))
            for env_id in ("Lifeguard-v0", "BouncingBall-v0")
        ),
    ]
    yield race(f"Vector env of {_COUNT:,}, without surfaces and with", stepping, effort)
    learning = [
        Contender(_PLAIN, Balancing(_COUNT).our_work),
        Contender(_SWITCHED, Balancing(_COUNT, system=_with_switch(costed_cartpole())).our_work),
    ]
    yield race(f"BPTT on {_COUNT:,} trajectories, without surfaces and with", learning, effort)


def _with_switch(system: System) -> System:
    past_the_track = Switch(lambda x: 10 - x[0], dynamics=cartpole(gravity=5.0).dynamics)
    return dataclasses.replace(system, surfaces={"past_the_track": past_the_track})
