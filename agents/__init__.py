"""Agents that learn through an env's `model_jacobians`."""

from ._agent import Agent, load
from ._learners.bptt import BPTT
from ._learners.dhp import DHP
from ._learners.gdhp import GDHP
from ._learners.hdp import HDP
from ._learners.vgl import VGL

__all__ = ["BPTT", "DHP", "GDHP", "HDP", "VGL", "Agent", "load"]
