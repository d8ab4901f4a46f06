"""What each kind of learner would estimate at one fixed policy, with and without clipping.

The policy is tanh(weights . [1, obs] + noise). The two envs differ only in an episode's last step,
so one rollout serves both, and they see the same noise. Arrays that start with an axis of two hold
the clipped figure, and then the unclipped.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import gymnasium
import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array

from .._runner.run import Json

_EPISODES_PER_START = 4  # each is the others' baseline


@dataclass(frozen=True)
class Estimates:
    """Means over the episodes of each of several batches, which are the first axis."""

    expected_return: Array  # (2,)
    score_function: Array  # (2, weights): the return's gradient, as REINFORCE estimates it
    through_model: Array  # (2, weights): the same, by the chain rule
    # TD(0) on quadratic features settles on the w that solves td_matrix @ w = td_vector.
    td_matrix: Array  # (features, features)
    td_vector: Array  # (2, features)
    moments: Array  # (features, features), of the states visited
    start_features: Array  # (features,)

    @classmethod
    def of(cls, result: Json) -> Self:
        return cls(*(np.array(result[field.name]) for field in fields(cls)))


class _Simulator:
    """Holds each action for `substeps` steps, so that a finer dt leaves the policy as it was."""

    def __init__(self, env_id: str, substeps: int) -> None:
        stock: Any = gymnasium.make(env_id).unwrapped
        self.system, self.substeps = stock.system, substeps
        self.gamma, self._substep_gamma = stock.gamma, stock.gamma ** (1 / substeps)
        finer = {"dt": self.system.dt / substeps, "gamma": self._substep_gamma}
        self._clipped, self._unclipped = (
            gymnasium.make(env_id, clip=clip, **finer).get_wrapper_attr("model_jacobians")
            for clip in (True, False)
        )

    def hold(
        self, obs: Array, action: Array
    ) -> tuple[Array, Array, Array, Array, NDArray[np.bool_]]:
        """The next obs and its slope, both rewards and their slopes, and which episodes go on.

        Slopes are by [obs, action], along the last axis.
        """
        count, size = obs.shape
        slope = np.tile(np.eye(size, size + 1), (count, 1, 1))
        reward, reward_slope = np.zeros((2, count)), np.zeros((2, count, size + 1))
        is_live = np.ones(count, dtype=np.bool_)
        for substep in range(self.substeps):
            weight = is_live * self._substep_gamma**substep
            jac = self._clipped(obs, action)
            paid = np.tile(_reward_and_slope(jac, slope), (2, 1, 1))
            if (ends := is_live & jac.terminated).any():
                last = self._unclipped(obs[ends], action[ends])
                paid[1, ends] = _reward_and_slope(last, slope[ends])
            reward += weight * paid[..., 0]
            reward_slope += weight[:, None] * paid[..., 1:]
            is_live &= ~jac.terminated
            obs = np.where(is_live[:, None], jac.next_obs, obs)
            slope = jac.f_x @ slope
            slope[..., -1] += jac.f_u[..., 0]
        return obs, slope, reward, reward_slope, is_live


def _reward_and_slope(jac: Any, slope: Array) -> Array:
    reward_slope = np.einsum("bi,bij->bj", jac.r_x, slope)
    reward_slope[:, -1] += jac.r_u[:, 0]
    return np.column_stack([jac.reward, reward_slope])


def estimate(settings: Json, seed: int) -> Json:
    """The fields of `Estimates`."""
    simulator = _Simulator(f"clipenvs:{settings['env_id']}", settings["substeps"])
    batches = [
        _batch(simulator, settings, np.random.default_rng([seed, batch]))
        for batch in range(settings["batches"])
    ]
    return {f.name: [getattr(each, f.name) for each in batches] for f in fields(Estimates)}


def _batch(simulator: _Simulator, settings: Json, rng: np.random.Generator) -> Estimates:
    weights, noise, count = np.array(settings["weights"]), settings["noise"], settings["episodes"]
    low, high = simulator.system.start
    starts = rng.uniform(low, high, (count // _EPISODES_PER_START, len(low)))
    obs = np.repeat(starts * simulator.system.scale, _EPISODES_PER_START, axis=0)
    features = _quadratic(obs)
    start_features, size = features.mean(axis=0), features.shape[1]

    returns, through_model = np.zeros((2, count)), np.zeros((2, len(weights)))
    log_slope = np.zeros((count, len(weights)))  # of each episode's likelihood
    obs_slope = np.zeros((*obs.shape, len(weights)))
    td_matrix, moments = np.zeros((2, size, size))
    td_vector = np.zeros((2, size))
    live = np.arange(count)
    for step in range(settings["horizon"]):
        inputs, shock = _with_one(obs), rng.standard_normal((count,))[live, None]
        action = np.tanh(inputs @ weights[:, None] + noise * shock)
        obs, slope, reward, reward_slope, goes_on = simulator.hold(obs, action)
        discount = simulator.gamma**step

        returns[:, live] += discount * reward
        log_slope[live] += shock / noise * inputs

        action_slope = (1 - action**2) * (inputs + weights[1:] @ obs_slope)
        both_slopes = np.concatenate([obs_slope, action_slope[:, None]], axis=1)
        through_model += discount * np.tensordot(reward_slope, both_slopes)

        following = _quadratic(obs) * goes_on[:, None]
        td_matrix += features.T @ (features - simulator.gamma * following)
        td_vector += reward @ features
        moments += features.T @ features

        obs, obs_slope = obs[goes_on], (slope @ both_slopes)[goes_on]
        features, live = following[goes_on], live[goes_on]
        if not live.size:
            break
    return Estimates(
        returns.mean(axis=1),
        _advantages(returns) @ log_slope / count,
        through_model / count,
        td_matrix / count,
        td_vector / count,
        moments / count,
        start_features,
    )


def _advantages(returns: Array) -> Array:
    """Each return less the mean of the others from its start, which leaves no bias."""
    by_start = returns.reshape(2, -1, _EPISODES_PER_START)
    others = (by_start.sum(axis=-1, keepdims=True) - by_start) / (_EPISODES_PER_START - 1)
    return np.asarray(by_start - others).reshape(2, -1)


def _with_one(obs: Array) -> Array:
    return np.column_stack([np.ones(len(obs)), obs])


def _quadratic(obs: Array) -> Array:
    inputs = _with_one(obs)
    first, second = np.triu_indices(inputs.shape[1])
    return np.asarray(inputs[:, first] * inputs[:, second])
