"""The entry points that env specs name. Users store specs as JSON, so this path must stay."""

from ._envs.registry import make_env, make_vector_env

__all__ = ["make_env", "make_vector_env"]
