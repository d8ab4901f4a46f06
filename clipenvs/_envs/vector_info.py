"""A vector env's `info` in Gymnasium's form: beside each key, `_key` says which envs have it."""

from typing import Any

import numpy as np

from .._checks import Array, Mask


def masked(info: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """A copy in which every entry, at any depth, has this mask."""
    found: dict[str, Any] = {}
    for key, value in info.items():
        if not key.startswith("_"):
            found[key] = masked(value, mask) if isinstance(value, dict) else value.copy()
            found[f"_{key}"] = mask.copy()
    return found


def with_final_info(info: dict[str, Any], is_over: Mask, last_obs: Array) -> dict[str, Any]:
    """As in Gymnasium, the last step's info moves to `final_info`, and the reset has none."""
    final_obs = np.full(len(is_over), None, dtype=object)
    for env, obs in zip(np.flatnonzero(is_over), last_obs[is_over], strict=True):
        final_obs[env] = obs
    ends = {"final_obs": final_obs, "final_info": masked(info, is_over)}
    return masked(info, ~is_over) | ends | {"_final_obs": is_over.copy(), "_final_info": is_over}
