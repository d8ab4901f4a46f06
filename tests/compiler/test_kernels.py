"""The machine code of a System's step and Jacobians."""

import gymnasium as gym
import numpy as np
import pytest
from compiler.machine_code import arithmetic_in_assembly, arithmetic_in_ir, unsafe_flags
from llvmlite import binding
from numpy.testing import assert_array_equal
from user_systems import FIELDS, disc

import clipenvs
from clipenvs._compiler.kernels.streams import Stream, modules_of
from clipenvs._compiler.native.machine_code import target_machine


@pytest.fixture(scope="module")
def kernel():
    """The IR of the cart-pole's Jacobians as it is handed to LLVM, and the target machine."""
    program = gym.make("DurationCartPole-v0").unwrapped._model.graph.jacobians(observed=True)
    [module] = modules_of([Stream(program.inputs)], [Stream(program.outputs)])
    return str(module), target_machine()


def test_all_its_arithmetic_is_on_vectors(kernel):
    vector, scalar = arithmetic_in_ir(kernel[0])
    assert vector > 100
    assert scalar == 0


def test_all_its_arithmetic_becomes_vector_instructions(kernel):
    ir, machine = kernel
    vector, scalar = arithmetic_in_assembly(machine.emit_assembly(binding.parse_assembly(ir)))
    assert vector > 100
    assert scalar == 0


def test_no_flag_assumes_away_nan(kernel):
    assert unsafe_flags(kernel[0]) == set()
    assert unsafe_flags(kernel[0].replace("= fmul ", "= fmul nnan ")) == {"nnan"}


def test_the_search_for_a_curved_boundary_in_one_lane_changes_no_other():
    env, rng = clipenvs.ClippedEnv(disc()), np.random.default_rng(0)
    angles, actions = rng.uniform(-np.pi, np.pi, 60), rng.uniform(-1, 1, (60, 1))
    obs = rng.uniform(0.9, 1.01, (60, 1)) * np.transpose([np.cos(angles), np.sin(angles)])
    mixed = env.model_jacobians(obs, actions)
    assert set(np.ceil(mixed.fraction) + np.floor(mixed.fraction)) == {0, 1, 2}  # none, part, whole
    alone = env.model_jacobians(obs.repeat(64, axis=0), actions.repeat(64, axis=0))
    for name in FIELDS:
        assert_array_equal(getattr(mixed, name), getattr(alone, name)[::64], err_msg=name)
