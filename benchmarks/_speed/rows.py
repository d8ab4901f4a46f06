"""The benchmark's rows, by the names that `--only` takes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from clipenvs import _checks as checks

from . import (
    bptt,
    constrained,
    jacobians,
    large,
    launch,
    scaling,
    solving,
    startup,
    stepping,
    surfaces,
    variation,
)
from .race import Effort
from .results import Result

Row = Callable[[Effort], Iterator[Result]]

ROWS: dict[str, Row] = {
    "bptt-5": partial(bptt.measure, 5),
    "bptt-4096": partial(bptt.measure, 4096),
    "single": stepping.measure_single,
    "vector-4096": partial(stepping.measure_vector, 4096),
    "vector-64": partial(stepping.measure_vector, 64),
    "jacobians": partial(jacobians.measure, 4096),
    **{name: partial(large.measure, name) for name in large.NAMES},
    "solve": solving.measure,
    "launch": launch.measure,
    "constrained": constrained.measure,
    "scaling": scaling.measure,
    "startup": startup.measure,
    "growth": large.measure_growth,
    "surfaces": surfaces.measure,
    "variation": variation.measure,
}


def chosen(names: Sequence[str]) -> dict[str, Row]:
    """All of them, if no names are given."""
    checks.known_names("row", names, ROWS, ValueError)
    return {name: row for name, row in ROWS.items() if not names or name in names}
