"""Agents that learn through an env's `model_jacobians`."""

from ._agent import Agent, load
from ._bptt import BPTT
from ._dhp import DHP
from ._gdhp import GDHP
from ._hdp import HDP
from ._vgl import VGL

__all__ = ["BPTT", "DHP", "GDHP", "HDP", "VGL", "Agent", "load"]
