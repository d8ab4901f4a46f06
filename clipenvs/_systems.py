"""Stored env specs name the first five built-in Systems as `clipenvs._systems.<name>:<name>`."""

import sys
from importlib import import_module

for _name in ("bouncing_ball", "cartpole", "lander", "lifeguard", "straight_line"):
    sys.modules[f"{__name__}.{_name}"] = import_module(f"{__package__}._catalogue.{_name}")
