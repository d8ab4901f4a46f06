"""Compiles the plain Python in which the training loop and its rules are written.

Loops over lanes and pointers need no more than `for`, `while`, `if` and arithmetic, so a small
translator to LLVM serves. Numba takes ten times as long to compile the same source, and longer to
load it from its cache than a small problem takes to solve. This module lists all that such code
may use, beside `range`, `len`, `min`, `max`, `abs`, `int`, `float` and `math`'s functions.
"""

from ..native.to_llvm import LANES
from .bits import scrambled
from .lanes import (
    Floats,
    Integers,
    Lanes,
    Rows,
    aligned_rows,
    as_floats,
    as_integers,
    as_rows,
    call,
    prefetch,
    splat,
    sum_lanes,
    tanh,
    where,
)
from .normals import ZIGGURAT, fill_with_normals, standard_normal
from .routine import Routine
from .values import compiled

__all__ = [
    "LANES",
    "ZIGGURAT",
    "Floats",
    "Integers",
    "Lanes",
    "Routine",
    "Rows",
    "aligned_rows",
    "as_floats",
    "as_integers",
    "as_rows",
    "call",
    "compiled",
    "fill_with_normals",
    "prefetch",
    "scrambled",
    "splat",
    "standard_normal",
    "sum_lanes",
    "tanh",
    "where",
]
