"""Agents that learn by differentiating an env's step: `BPTT` first, and five with a critic.

They use the derivatives that `model_jacobians` gives, and for a System run them as machine code.
`reference` has two of the algorithms in plain NumPy, on `model_jacobians` alone.
"""

from . import reference
from ._agent import Agent, load
from ._diagnosis import StuckWarning
from ._learners.bptt import BPTT
from ._learners.dhp import DHP
from ._learners.gdhp import GDHP
from ._learners.hdp import HDP
from ._learners.shac import SHAC
from ._learners.vgl import VGL
from ._trajectory import Trajectory

__all__ = [
    "BPTT",
    "DHP",
    "GDHP",
    "HDP",
    "SHAC",
    "VGL",
    "Agent",
    "StuckWarning",
    "Trajectory",
    "load",
    "reference",
]
