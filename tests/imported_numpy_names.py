"""A user's second module, which takes NumPy's functions by name."""

from numpy import array, cos, sin
from numpy import zeros as blank
from numpy.linalg import solve


def rotation(angle):
    return array([[cos(angle), -sin(angle), 0], [sin(angle), cos(angle), 0], [0, 0, 1]])


def filled(x, u):
    out = blank(3)
    out[0], out[1:] = x[0] * x[1], u
    return out


class Arm:
    def mass_matrix(self, q):
        return array([[3 + cos(q), 1 + cos(q) / 2], [1 + cos(q) / 2, 1]])

    def rates(self, x, u):
        return [x[0], *solve(self.mass_matrix(x[0]), [u[0], u[1] - x[1]])]
