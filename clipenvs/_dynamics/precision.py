"""The tolerances of the clipped step, for each floating-point type that it can run in."""

from typing import NamedTuple


class Precision(NamedTuple):
    """Lengths are fractions of a step."""

    epsilon: float
    last_newton_step: float  # one this short leaves an error of about its square
    narrowest: float  # from a crossing to the points that are read on each side of a kink
    widest: float
    noticeable: float  # a relative change that is well above rounding


FLOAT64 = Precision(2.0**-52, last_newton_step=1e-10, narrowest=1e-14, widest=1e-6, noticeable=1e-6)
FLOAT32 = Precision(2.0**-23, last_newton_step=3e-5, narrowest=1e-6, widest=1e-2, noticeable=1e-3)
