"""`with_products` on a block of lanes, and its derivatives.

Each function works on rows whose first n belong to the observation, and whose rest, up to `inputs`,
belong to the products. If there are none it does nothing.
"""

from clipenvs._compiler.loops import Rows, compiled


@compiled
def fill_products(n: int, inputs: int, x: Rows) -> None:
    k = n
    for i in range(n if inputs > n else 0):
        for j in range(i + 1):
            x[k] = x[i] * x[j]
            k += 1


@compiled
def push_to_products(n: int, inputs: int, x: Rows, tangents: Rows) -> None:
    """Fill in how the products move when the observation moves along its `tangents`."""
    k = n
    for i in range(n if inputs > n else 0):
        for j in range(i + 1):
            tangents[k] = tangents[i] * x[j] + x[i] * tangents[j]
            k += 1


@compiled
def pull_from_products(n: int, inputs: int, x: Rows, deltas: Rows) -> None:
    """Add to the derivatives by the observation what reaches it through the products."""
    k = n
    for i in range(n if inputs > n else 0):
        for j in range(i + 1):
            deltas[i] += deltas[k] * x[j]
            deltas[j] += deltas[k] * x[i]
            k += 1
