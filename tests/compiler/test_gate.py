"""Nothing that is done to an array makes machine code read or write where it should not."""

import copy
import gc
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clipenvs._compiler.graph import Program, variables
from clipenvs._compiler.kernels.batches import BatchFunction
from clipenvs._compiler.loops import Routine, as_rows, compiled


@compiled
def fill(table, value):
    for row in range(len(table)):
        for column in range(table.shape[1]):
            table[row, column] = value
    return table.size


@compiled
def double(array):
    as_rows(array)[0] *= 2
    return 0


def read_only(array):
    array.flags.writeable = False
    return array


UNFIT = {
    "read-only": read_only(np.zeros((2, 3))),
    "strided": np.zeros((2, 6))[:, ::2],
    "Fortran": np.zeros((2, 3), order="F"),
    "unaligned": np.zeros(49, np.uint8)[1:].view(np.float64).reshape(2, 3),
    "float32": np.zeros((2, 3), np.float32),
    "big-endian": np.zeros((2, 3), ">f8"),
    "object": np.zeros((2, 3), object),
}
UNLIKE = {"int64": np.zeros((2, 3), np.int64), "wide": np.zeros((2, 4)), "flat": np.zeros(6)}


@pytest.mark.parametrize("name", UNFIT)
def test_an_unfit_array_is_not_fixed(name):
    with pytest.raises(TypeError, match="compiled code takes"):
        Routine("", fill, UNFIT[name], like=[0])


@pytest.mark.parametrize("name", [*UNFIT, *UNLIKE, "none"])
def test_a_call_with_another_array_is_refused_and_lets_go_of_it(name):
    routine, array = Routine("", fill, like=[np.zeros((2, 3)), 0]), (UNFIT | UNLIKE).get(name, [])
    holders = sys.getrefcount(array)
    with pytest.raises(TypeError, match=r"float64 array of shape \(2, 3\) as argument 0"):
        routine(array, 1)
    assert sys.getrefcount(array) == holders
    assert not np.any(array)
    assert routine(np.zeros((2, 3), np.dtype(float).newbyteorder("<")), 1) == 6


@pytest.mark.parametrize("arguments", [(), (1, 2), (1.5,), (2**63,), (None,)])
def test_only_the_right_integers_pass(arguments):
    routine = Routine("", fill, table := np.zeros((1, 1)), like=[0])
    with pytest.raises(TypeError, match="this code takes"):
        routine(*arguments)
    routine(np.int64(-1))
    assert table.item() == -1


@pytest.mark.filterwarnings("ignore:Setting the dtype:DeprecationWarning")
def test_a_fixed_array_keeps_its_memory_and_its_shape():
    owner = np.zeros((4, 3))
    view = owner[:2]
    run = Routine("", fill, view, like=[0]).flat
    gc.collect()
    with pytest.raises(ValueError, match="cannot resize"):
        owner.resize(1, refcheck=False)
    view.dtype = np.uint8
    assert run(7) == 6
    assert owner.ravel().tolist() == [7] * 6 + [0] * 6


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_routine_is_not_copied(duplicate):
    with pytest.raises(TypeError, match="make a new one"):
        duplicate(Routine("", fill, np.zeros((1, 1)), like=[0]))


def test_lanes_may_start_at_any_float():
    for first in range(8):
        Routine("", double, lanes := np.arange(16.0)[first : first + 8], like=[])()
        assert_array_equal(lanes, 2 * np.arange(first, first + 8))


def test_a_batch_function_checks_its_widths_and_counts():
    a, b = variables(2)
    product = BatchFunction(lambda: Program([a, b], [a * b]), [1, 1], 1)
    column = read_only(np.arange(8.0).reshape(8, 1))
    assert_array_equal(product(column, column)[0], column**2)
    for other in (np.ones((8, 2)), column[:3]):
        with pytest.raises(ValueError, match="expected one batch"):
            product(column, other)


def run_of(envs, steps):
    return [envs.step(np.ones((9, 1)))[0].tolist() for _ in range(steps)]


def cart_poles():
    envs = gym.make_vec("clipenvs:DurationCartPole-v0", 9)
    envs.reset(seed=0)
    return envs


def test_a_vector_envs_copies_share_nothing_even_from_a_read_only_file(tmp_path):
    envs = cart_poles()
    run_of(envs, 3)
    joblib.dump(envs, tmp_path / "envs")
    copies = [copy.copy(envs), copy.deepcopy(envs), joblib.load(tmp_path / "envs", mmap_mode="r")]
    found = [run_of(each, 40) + each.reset()[0].tolist() for each in (*copies, envs)]
    assert found == found[-1:] * 4


def test_threads_take_turns_at_a_vector_env():
    envs = cart_poles()
    with ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(run_of, [envs] * 3, [1000] * 3))
    assert sorted(step for run in runs for step in run) == sorted(run_of(cart_poles(), 3000))
