"""The native vector env as a Stable-Baselines3 `VecEnv`. Needs the `sb3` extra."""

import pickle
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import NDArray

from . import _checks as checks
from ._extras import require

if not TYPE_CHECKING:
    require("stable_baselines3", "sb3")

from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ._envs.vector_env import ClippedVectorEnv

__all__ = ["VecEnvAdapter", "make_vec_env"]


def make_vec_env(
    env_id: str, n_envs: int = 1, *, seed: int | None = None, **keywords: Any
) -> VecMonitor:
    """Copies of a registered System on the compiled kernel, with episode statistics.

    Args:
        env_id: The id of a built-in or registered System.
        n_envs: The number of copies.
        seed: For the first reset.
        **keywords: Those of `gymnasium.make_vec`, such as `clip` and `max_episode_steps`.

    Returns:
        A `VecEnvAdapter` inside a `VecMonitor`.

    Raises:
        TypeError: If the id is not a System's, or a keyword is unknown.
        ValueError: If an argument is out of range.

    Example:
        >>> from stable_baselines3 import PPO
        >>> model = PPO("MlpPolicy", make_vec_env("VerticalLander-v0", n_envs=32), n_steps=64)
    """
    n_envs = checks.whole("n_envs", n_envs)
    spec = gymnasium.registry.get(env_id)
    if spec is not None and "system" not in spec.kwargs:
        raise TypeError(
            f"{env_id} is not a clipenvs System: use stable_baselines3.common.env_util.make_vec_env"
        )
    env = VecEnvAdapter(gymnasium.make_vec(env_id, n_envs, autoreset_mode="SameStep", **keywords))
    if seed is not None:
        env.seed(checks.whole("seed", seed, at_least=0))
    return VecMonitor(env)


class VecEnvAdapter(VecEnv):
    """Presents a vector env that you have made or wrapped yourself as a `VecEnv`.

    The copies are one object: they share a generator, their attributes and their methods. So
    `set_attr` and `env_method` cannot single out some of them.

    Args:
        env: A native vector env, bare or in Gymnasium's vector wrappers. It must have
            `autoreset_mode="SameStep"`, which is how Stable-Baselines3 resets.

    Raises:
        TypeError: If `env` is not a System's vector env.
        ValueError: If it has another autoreset mode.

    Example:
        >>> envs = gymnasium.make_vec("VerticalLander-v0", 8, autoreset_mode="SameStep")
        >>> VecEnvAdapter(envs).reset().shape
        (8, 3)
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not (isinstance(env, VectorEnv) and isinstance(env.unwrapped, ClippedVectorEnv)):
            raise TypeError(f"env must be a System's vector env from gym.make_vec, got {env!r}")
        if env.unwrapped.autoreset_mode is not AutoresetMode.SAME_STEP:
            raise ValueError(
                "Stable-Baselines3 resets in the step that ends an episode: make the env with "
                f"autoreset_mode='SameStep', not {env.unwrapped.autoreset_mode.value!r}"
            )
        self.env, self._native = env, env.unwrapped
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata["render_fps"] = env.metadata["render_fps"]

    def reset(self) -> NDArray[Any]:
        """Reset every copy, with any seed and options that were set. Returns the observations."""
        seed, all_options = self._seeds[0], self._options
        self._reset_seeds()
        self._reset_options()
        if len(all_options) != self.num_envs:
            raise ValueError(f"expected options for {self.num_envs} envs, got {len(all_options)}")
        for options in all_options:
            checks.known_names("reset option", options or (), ["state", "parameters"], ValueError)
        obs, _ = self.env.reset(seed=seed)
        groups: dict[bytes, list[int]] = {}  # envs with the same options are reset together
        for index, options in enumerate(all_options):
            if options:
                groups.setdefault(pickle.dumps(options), []).append(index)
        for indices in groups.values():
            mask = np.isin(np.arange(self.num_envs), indices)
            obs, _ = self.env.reset(options={**all_options[indices[0]], "reset_mask": mask})
        return np.asarray(obs)

    def step_async(self, actions: NDArray[Any]) -> None:
        """Keep `actions`, of shape (num_envs, m), for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Take the step. Returns the observations, rewards and dones, and an info for each copy."""
        obs, rewards, terminated, truncated, info = self.env.step(self._actions)
        dones = terminated | truncated
        infos = [{"TimeLimit.truncated": cut} for cut in (truncated & ~terminated).tolist()]
        _deal(info, infos)
        if dones.any():
            _deal(info["final_info"], infos)
            for index in np.flatnonzero(dones):
                infos[index]["terminal_observation"] = info["final_obs"][index]
        return obs, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Close the vector env."""
        self.env.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        """A frame for each copy in "rgb_array" mode, and otherwise None for each."""
        frames: Any = self.env.render()
        return list(frames or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The shared attribute, once for each index. `state` and the parameters are each env's
        own, and `state` is None before the first reset."""
        if attr_name == "state" and not hasattr(self._owner("state"), "state"):
            return [None for _ in self._get_indices(indices)]
        owner = self._owner(attr_name)
        value = (
            owner.get_wrapper_attr(attr_name)
            if owner is self._native
            else getattr(owner, attr_name)
        )
        is_own = attr_name in ("state", *self._native.system.parameters) and np.ndim(value) > 0
        return [value[i] if is_own else value for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set a wrapper's attribute, a parameter or `np_random`. Nothing else would take effect.

        Raises:
            AttributeError: For any other name.
            ValueError: If `indices` leaves out some of the copies.
        """
        self._require_all("set_attr", indices)
        wrappers = [each for each in self._layers()[:-1] if attr_name in vars(each)]
        if wrappers or attr_name == "np_random":
            setattr(wrappers[0] if wrappers else self.env.unwrapped, attr_name, value)
        else:
            self._native.set_wrapper_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call the vector env's method once, and give its whole result for each env."""
        self._require_all("env_method", indices)
        return [getattr(self._owner(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """For each of `indices`, whether a vector wrapper of this class is round the env."""
        is_wrapped = any(isinstance(layer, wrapper_class) for layer in self._layers()[:-1])
        return [is_wrapped for _ in self._get_indices(indices)]

    def _layers(self) -> list[Any]:
        layers = [self.env]
        while isinstance(layers[-1], VectorWrapper):
            layers.append(layers[-1].env)
        return layers

    def _owner(self, name: str) -> Any:
        """The outermost layer that has this attribute, or else the env itself."""
        return next((each for each in self._layers() if hasattr(each, name)), self.env.unwrapped)

    def _require_all(self, what: str, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(
                f"{what} cannot single out envs {indices!r}, since all {self.num_envs} are one "
                "object: leave out indices, or use a DummyVecEnv"
            )


def _deal(info: dict[str, Any], infos: list[dict[str, Any]]) -> None:
    """Share Gymnasium's masked arrays out among one dict for each env."""
    for key, values in info.items():
        if f"_{key}" not in info or key in ("final_obs", "final_info"):
            continue
        if isinstance(values, dict):  # such as RecordEpisodeStatistics' "episode"
            named = {k: v for k, v in values.items() if not (k[:1] == "_" and k[1:] in values)}
            values = [{k: v[i] for k, v in named.items()} for i in range(len(infos))]
        else:
            values = values.tolist()
        for own, value, is_set in zip(infos, values, info[f"_{key}"].tolist(), strict=True):
            if is_set:
                own[key] = value
