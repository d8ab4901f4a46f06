"""What each argument of a learner means. It stands here once, and `help` shows it for each."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

from clipenvs import _checks as checks

MEANINGS = {
    "env": "An env with `model_jacobians`, or its id. A wrapper round it that may change "
    "observations, actions or rewards is refused by name.",
    "seed": "Decides the first weights, the starts and any exploration.",
    "starts": "Fixed physical starts, shape (k, n). Without them each iteration draws its own.",
    "warm_start": "An agent of any kind, or its `weights`, from whose policy to carry on. Its env "
    "may differ in all but the numbers of observations and actions. A critic is not carried over.",
    "preset": '"paper" for the paper\'s plain gradient descent and its settings, where it has an '
    "experiment with this learner and env. They stand in for each keyword that is left at None.",
    "threads": "The most threads to use. By default one for each core, within `OMP_NUM_THREADS` "
    "and `NUMBA_NUM_THREADS`. They share a batch from 512 episodes, or fewer of a large System. "
    "Results do not depend on it.",
    "hidden": "The sizes of the actor's tanh layers, with at most 1,024 units in all. By default "
    "those of `warm_start`, or {hidden}. Each layer also reads the inputs and all earlier layers.",
    "batch_size": "The episodes of each attempt in an iteration, at most 4,194,304. By default the "
    "number of `starts`, or 4 for a model that is not compiled, or 1 if every episode is the same. "
    "Otherwise it is 32, or with a goal 4, or with a goal and noise or a parameter's range 16.",
    "attempts": "How many actors learn side by side in a multi-start search: 1, 2, 4 or 8. By "
    "default as many as fit in 8 episodes with fixed starts, or in 64 with a goal (32 under noise "
    "or a range), and otherwise 1. Try `attempts=8, batch_size=4` if seeds disagree.",
    "optimizer": '"adam", the default, or "sgd" for plain gradient descent with no search.',
    "learning_rate": "The actor's first rate. By default {learning_rate}.",
    "half_life": "A number divides the rates by 1 + updates / `half_life`, and None keeps them. "
    '"auto" lets the search adapt them, go back to its best and refine it. With "sgd", which has '
    'no search, "auto" is {sgd_half_life:g}, and with a preset it is None.',
    "betas": "Adam's decay rates, for the momentum and for the squares.",
    "weight_decay": "The actor's, decoupled as in AdamW. By default {weight_decay}.",
    "exploration": "The standard deviation of noise on the actor's outputs, which span [-1, 1]. "
    "By default {exploration}.",
    "near_misses": "Whether the gradient has the term for episodes that only just miss a boundary, "
    'without which risk is undervalued. An unclipped env, "sgd" and a preset never have it.',
    "critic_hidden": "The sizes of the critic's tanh layers.",
    "critic_learning_rate": "The critic's first rate. By default {critic_learning_rate}.",
    "critic_scale": "The factor on the critic's outputs. By default a share of the untrained "
    "actor's mean absolute cost, and less where paths go far beyond the spread of the starts.",
    "critic_products": "Whether the critic also reads the product of each pair of observations, "
    "with which it can hold a quadratic. By default {critic_products}.",
    "bootstrap": "Whether the critic stands in for what lies past the time limit. By default if "
    "gamma < 1.",
}

_RAISES = """
Raises:
    TypeError: An argument is unknown, or is of the wrong type.
    ValueError: An argument is out of range, or the env has no usable model, or it has
        constraints that this learner cannot meet.
"""


def documented(init: Callable[..., None], facts: Mapping[str, Any], own: Mapping[str, str]) -> str:
    """The "Args" and "Raises" of a docstring. `facts` has the defaults that are not in `init`."""
    _, *parameters = inspect.signature(init).parameters.values()
    values = {**facts, **{p.name: p.default for p in parameters if p.default is not None}}
    entries = (
        f"{p.name}: {own.get(p.name) or MEANINGS[p.name].format(**values)}" for p in parameters
    )
    lines = (
        textwrap.fill(each, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for each in entries
    )
    return "\n".join(["Args:", *lines, _RAISES]).rstrip()


def suggesting(learner: str, init: Callable[..., None]) -> Callable[..., None]:
    """`init`, with an error for an unknown keyword that names the nearest, and all that it has."""
    _, *names = inspect.signature(init).parameters

    @functools.wraps(init)
    def checked(*arguments: Any, **keywords: Any) -> None:
        checks.known_names(f"{learner} setting", keywords, names)
        init(*arguments, **keywords)

    return checked


def given(init: Callable[..., None], values: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments among `values`, less each that is None by default, and has been left so."""
    _, *parameters = inspect.signature(init).parameters.values()
    return {p.name: values[p.name] for p in parameters if not (p.default is values[p.name] is None)}
