"""Hard arguments for the compiled exp, tanh, sin and cos, and a measure of their error."""

from functools import cache

import numpy as np

from clipenvs._compiler.graph import Program, apply, variables
from clipenvs._compiler.kernels.batches import BatchFunction

FUNCTIONS = ("exp", "tanh", "sin", "cos")


def _with_neighbours(values):
    return np.concatenate([np.nextafter(values, 0), values, np.nextafter(values, np.inf)])


def _magnitudes():
    rng, floats = np.random.default_rng(0), np.finfo(np.float64)
    any_bits = rng.integers(np.float64(np.inf).view(np.int64), size=20_000)
    return {
        "ordinary": np.concatenate([rng.uniform(0, top, 20_000) for top in (0.4, 1, 4, 25, 750)]),
        "of every size": np.concatenate(
            [any_bits.view(np.float64), np.geomspace(1e-20, 1e20, 20_000)]
        ),
        "subnormal": np.geomspace(floats.smallest_subnormal, floats.smallest_normal, 200),
        "near multiples of pi/4": _with_neighbours(np.arange(1, 2**17) * (np.pi / 4)),
        "near huge multiples of pi/2": np.geomspace(1e4, 1e18, 5000).round() * (np.pi / 2),
        "near multiples of log(2)/4": _with_neighbours(np.arange(1, 4400) * (np.log(2) / 4)),
        "near overflow and underflow": np.linspace(695, 750, 5501),
        "round": _with_neighbours(np.array([1.0, 20, 700, 1e5, 2**31, 2**53, 2**63, 1e308])),
        "special": np.array([0, floats.max, np.inf, np.nan]),
    }


ARGUMENTS = {kind: np.concatenate([sizes, -sizes]) for kind, sizes in _magnitudes().items()}


@cache
def _compiled(function):
    inputs = variables(1)
    return BatchFunction(lambda: Program(inputs, [apply(function, *inputs)]), [1], 1)


def compiled_values(function, x):
    values, _ = _compiled(function)(x[:, None])
    return values[:, 0]


def ulps_from_numpy(function, x):
    """The largest error. It is infinite if NaN or an infinity is in the wrong place."""
    actual = compiled_values(function, x)
    with np.errstate(all="ignore"):
        expected = getattr(np, function)(x)
        ulps = np.abs(actual - expected) / np.spacing(np.abs(expected))
    ulps[np.isnan(ulps)] = np.inf
    ulps[(actual == expected) | (np.isnan(actual) & np.isnan(expected))] = 0
    return float(ulps.max())
