"""The paper's BPTT and DHP in plain NumPy, on any env with `model_jacobians()`.

They are here to be read, stepped through and changed. They are also the specification: with
`optimizer="sgd"` and `half_life=None`, and for DHP `weight_decay=0` and `bootstrap=False`, the
compiled learners make the same updates from the same starts, hundreds of times as fast.

Algorithms and equations are numbered as in M. Fairbank, "The Importance of Clipping in Neurocontrol
by Direct Gradient Descent on the Cost-to-Go Function and in Adaptive Dynamic Programming".
"""

from ._bptt import bptt
from ._dhp import dhp

__all__ = ["bptt", "dhp"]
