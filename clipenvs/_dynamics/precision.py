"""The tolerances of the clipped step, for each floating-point type that it can run in."""

from typing import NamedTuple


class Precision(NamedTuple):
    """Lengths are fractions of a step."""

    epsilon: float
    last_newton_step: float  # one this short leaves an error of about its square
    last_bracket: float
    narrowest: float  # from a crossing to the points that are read on each side of a kink
    widest: float
    noticeable: float  # a relative change that is well above rounding
    drift: float  # of a clock, relative to its end, that is put down to rounding


FLOAT64 = Precision(
    epsilon=2.0**-52,
    last_newton_step=1e-10,
    last_bracket=2e-16,
    narrowest=1e-14,
    widest=1e-6,
    noticeable=1e-6,
    drift=2.0**-46,
)
FLOAT32 = Precision(
    epsilon=2.0**-23,
    last_newton_step=3e-5,
    last_bracket=1e-7,
    narrowest=1e-6,
    widest=1e-2,
    noticeable=1e-3,
    drift=2.0**-20,
)
