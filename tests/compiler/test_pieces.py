"""Code that is cut into pieces gives what it gives whole, and LLVM never gets much at once."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clipenvs._compiler.graph import repeat, total, variables
from clipenvs._compiler.kernels.batches import BatchFunction
from clipenvs._compiler.native import pieces
from clipenvs._compiler.native.machine_code import new_module
from clipenvs._compiler.native.to_llvm import define


@pytest.mark.parametrize("largest_on_stack", [0, 2**19])
def test_a_step_with_loops_within_loops_is_the_same_to_the_bit(largest_on_stack, monkeypatch):
    env = gym.make("clipenvs:BouncingBall-v0").unwrapped
    model, rng = env._model, np.random.default_rng(0)
    program = model.graph.jacobians(observed=True)
    space, actions = env.observation_space, rng.uniform(-1, 1, (500, model.m))
    points = rng.uniform(space.low, space.high, (500, model.n)) * rng.random((500, model.n)) ** 4
    arguments = points, actions, np.ones((500, 1))
    whole = model._batch("jacobians", True)(*arguments)[0]
    for name, size in [("LONGEST_FUNCTION", 50), ("LONGEST_PIECE", 23), ("LARGEST_MODULE", 500)]:
        monkeypatch.setattr(pieces, name, size)
    monkeypatch.setattr(pieces, "_LARGEST_ON_STACK", largest_on_stack)
    cut = BatchFunction(lambda: program, [model.n, model.m, 1], len(program.outputs))
    assert_array_equal(cut(*arguments)[0], whole)


def test_more_code_makes_more_modules_and_not_longer_ones():
    def lines_of_modules(size):
        x, module = variables(size), new_module()
        sums = repeat(lambda *y: [total(y) < 1, *(each * each + 1 for each in y)], True, *x)
        define(module, "sums", [x], sums)
        return [text.count("\n") for text in pieces.small_modules(module)]

    some, more = lines_of_modules(1000), lines_of_modules(4000)
    assert max(more) < 1.5 * max(some)
    assert sum(more) < 4.2 * sum(some)
