"""A policy as one C99 function, which needs only `tanh` and `floor` from the standard library."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate

from .._policy import Policy

_SOURCE = """\
/* A policy exported by clipenvs. It keeps no state and allocates nothing.
 * Give it the env's observation, as the agent's `predict` takes it.
 *
{legend}
 *
{usage}
 */

#include <math.h>

enum {{ OBSERVATIONS = {n}, ACTIONS = {m}, LAYERS = {layers}, UNITS = {units} }};

/* Units are numbered from the first observation to the last action. */
static const int layer_start[LAYERS + 1] = {layer_start};

/* Unit after unit: its bias, and then a weight for every unit of the earlier layers. */
static const double weights[] = {weights};

static const double centre[ACTIONS] = {centre};
static const double radius[ACTIONS] = {radius};
static const int is_angle[ACTIONS] = {is_angle};

void policy(const double *observation, double *action);

void policy(const double *observation, double *action)
{{
    double unit[UNITS];
    const double *weight = weights;

    for (int i = 0; i < OBSERVATIONS; i++)
        unit[i] = observation[i];
    for (int layer = 0; layer < LAYERS; layer++) {{
        for (int j = layer_start[layer]; j < layer_start[layer + 1]; j++) {{
            double sum = *weight++;
            for (int i = 0; i < layer_start[layer]; i++)
                sum += *weight++ * unit[i];
            unit[j] = layer < LAYERS - 1 ? tanh(sum) : sum;
        }}
    }}
    /* An angle wraps round, where another action saturates. */
    for (int k = 0; k < ACTIONS; k++) {{
        const double sum = unit[UNITS - ACTIONS + k];
        const double bounded = is_angle[k] ? sum - 2 * floor(sum / 2 + 0.5) : tanh(sum);
        action[k] = centre[k] + radius[k] * bounded;
    }}
}}
"""


def c_source(policy: Policy, names: Mapping[str, Sequence[str]], usage: Iterable[str]) -> bytes:
    sizes, (centre, radius) = policy.shape.sizes, policy.action_range.tolist()
    legend = (
        f" *   {array}[{index}]  {_quoted(name)}"
        for array, entries in names.items()
        for index, name in enumerate(entries)
    )
    layers = policy.shape.by_layer(policy.weights)
    return _SOURCE.format(
        legend="\n".join(legend),
        usage="\n".join(f" * {sentence}" for sentence in usage),
        n=sizes[0],
        m=sizes[-1],
        layers=len(sizes) - 1,
        units=sum(sizes),
        layer_start=_initialiser(map(int, accumulate(sizes))),
        weights=_initialiser(weight for layer in layers for weight in layer.ravel().tolist()),
        centre=_initialiser(centre),
        radius=_initialiser(radius),
        is_angle=_initialiser(map(int, policy.angles)),
    ).encode("ascii")


def _quoted(name: str) -> str:
    """A JSON string on one line, which can neither end a comment nor hold a trigraph."""
    return json.dumps(name).replace("*", r"\u002a").replace("?", r"\u003f")


def _initialiser(numbers: Iterable[float]) -> str:
    """`repr` gives the digits that read back as the same double."""
    lines = textwrap.wrap(", ".join(map(repr, numbers)), 92, break_on_hyphens=False)
    return f"{{{lines[0]}}}" if len(lines) == 1 else "{\n    " + "\n    ".join(lines) + "\n}"
