"""What a System's operations show of where it can fail to be smooth, or to be a number.

A System that cannot is spared the code for it.
"""

from collections.abc import Sequence

from .._compiler.graph import Node, in_order, variables
from .._compiler.tables import is_search
from .._compiler.tracing.trace import Traced
from .physics import Physics

_PARTIAL = {"sqrt", "log", "log1p", "power", "arcsin", "arccos", "arccosh", "arctanh"}
_ROUGH = {"floor", "where", "fabs", "sqrt", "power", "arctan2", "arcsin", "arccos", "arccosh"}


def is_rough(height: Traced, size: int) -> bool:
    """Whether it can have a kink, a jump or an infinite slope. A norm's one point is let pass."""
    order = in_order(height(variables(size)))
    sums_of_squares = {each for each in _never_negative(order) if each.op == "add"}
    return any(
        is_search(each) or (each.op in _ROUGH and each.args[0] not in sums_of_squares)
        for each in order
    )


def can_have_nan_stages(physics: Physics) -> bool:
    """Whether a stage of the integrator can take the state out of the domain of the rates."""
    x, u = variables(len(physics.magnitudes)), variables(len(physics.action_bounds))
    order = in_order(output for rate in physics.all_rates for output in rate(x, u))
    varying, never_negative = set(x), _never_negative(order)
    for each in order:
        if not varying.isdisjoint(each.args):
            varying.add(each)
    return physics.integrator != "euler" and any(
        each.op.startswith("arc") or each.args[0] not in never_negative
        for each in order
        if each.op in _PARTIAL and each.args[0] in varying
    )


def _never_negative(order: Sequence[Node]) -> set[Node]:
    found: set[Node] = set()
    for each in order:
        if (
            each.op in ("fabs", "exp", "sqrt", "cosh")
            or (each.op == "constant" and each.value >= 0)
            or (each.op == "multiply" and each.args[0] is each.args[1])
            or (each.op in ("add", "multiply", "divide") and found.issuperset(each.args))
        ):
            found.add(each)
    return found
