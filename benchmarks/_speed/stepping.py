"""The rows that step envs from Python, with actions drawn beforehand and resets included."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from clipenvs import ClippedVectorEnv, System

from .race import OURS, Contender, Effort, Work, called_once, race
from .results import Result

OUR_CARTPOLE, THEIR_CARTPOLE = "clipenvs:DurationCartPole-v0", "CartPole-v1"
_SINGLE_STEPS, _VECTOR_STEPS = 2000, 100


def measure_single(effort: Effort) -> Iterator[Result]:
    contenders = [
        Contender(OURS, partial(_single_work, OUR_CARTPOLE)),
        Contender("Gymnasium", partial(_single_work, THEIR_CARTPOLE), "gymnasium", THEIR_CARTPOLE),
    ]
    yield race("One env through gym.make", contenders, effort)


def measure_vector(count: int, effort: Effort) -> Iterator[Result]:
    in_scan = partial(Contender, "gymnax inside scan", needs="gymnax")
    contenders = [
        Contender(OURS, partial(native_work, OUR_CARTPOLE, count)),
        Contender("Gymnasium", partial(native_work, THEIR_CARTPOLE, count), "gymnasium"),
        in_scan(partial(_gymnax_work, count, is_scanned=True), note="one device"),
        in_scan(partial(_gymnax_work, count, is_scanned=True, is_split=True), note="shard_map"),
        Contender("gymnax from Python", partial(_gymnax_work, count), "gymnax"),
        Contender("EnvPool", partial(_envpool_work, count), "envpool"),
    ]
    yield race(f"Vector env, {count:,} cart-poles", contenders, effort)


def _random_actions(space: gymnasium.Space[Any], steps: int) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(steps)]


def _random_pushes(count: int) -> NDArray[np.int32]:
    return np.random.default_rng(0).integers(2, size=(_VECTOR_STEPS, count), dtype=np.int32)


def _single_work(env_id: str) -> Work:
    env = gymnasium.make(env_id)
    actions = _random_actions(env.action_space, _SINGLE_STEPS)
    if isinstance(env.action_space, gymnasium.spaces.Discrete):  # it steps faster on a plain int
        actions = list(map(int, actions))
    env.reset(seed=0)

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return called_once(work)


def native_work(env_id: str, count: int) -> Work:
    return vector_work(gymnasium.make_vec(env_id, count, vectorization_mode="vector_entry_point"))


def system_work(system: System, count: int) -> Work:
    return vector_work(ClippedVectorEnv(system, count))


def vector_work(env: gymnasium.vector.VectorEnv[Any, Any, Any]) -> Work:
    env.reset(seed=0)
    return _vector_steps(env, _random_actions(env.action_space, _VECTOR_STEPS))


def _vector_steps(env: Any, actions: list[Any]) -> Work:
    def work() -> int:
        for action in actions:
            env.step(action)
        return len(actions) * len(actions[0])

    return called_once(work)


def _envpool_work(count: int) -> Work:
    import envpool

    with warnings.catch_warnings():  # Gymnasium's notes on the precision of its spaces
        warnings.filterwarnings("ignore", message=".*precision lowered")
        env = envpool.make_gymnasium(THEIR_CARTPOLE, num_envs=count, seed=0)
        env.reset()
    return _vector_steps(env, list(_random_pushes(count)))


def _gymnax_work(count: int, is_scanned: bool = False, is_split: bool = False) -> Work:
    from . import gymnax_stepping

    return gymnax_stepping.prepare(THEIR_CARTPOLE, _random_pushes(count), is_scanned, is_split)
