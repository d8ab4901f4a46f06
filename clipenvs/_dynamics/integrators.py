"""One step of length `h` along dz/dt = rates(z)."""

from collections.abc import Callable, Sequence

from .._compiler.graph import Node, Scalar

Rates = Callable[[Sequence[Node]], list[Node]]


def _moved(z: Sequence[Node], h: Scalar, slope: Sequence[Node]) -> list[Node]:
    return [value + rate * h for value, rate in zip(z, slope, strict=True)]


def euler(rates: Rates, z: Sequence[Node], h: Scalar) -> list[Node]:
    return _moved(z, h, rates(z))


def rk4(rates: Rates, z: Sequence[Node], h: Scalar) -> list[Node]:
    k1 = rates(z)
    k2 = rates(_moved(z, h * 0.5, k1))
    k3 = rates(_moved(z, h * 0.5, k2))
    k4 = rates(_moved(z, h, k3))
    mean = [(a + d + 2 * (b + c)) / 6 for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
    return _moved(z, h, mean)


INTEGRATORS = {"euler": euler, "rk4": rk4}
