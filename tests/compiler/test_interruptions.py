"""A signal or a fork in the middle of a compilation."""

import gc
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from clipenvs._compiler.graph import Program, variables
from clipenvs._compiler.kernels.batches import BatchFunction
from clipenvs._compiler.tracing.trace import trace

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs POSIX signals and fork")


@pytest.fixture(params=[TimeoutError, KeyboardInterrupt, SystemExit])
def raised(request):
    """What the handler of SIGUSR1 raises."""

    def handler(*_):
        raise request.param("from the handler")

    before = signal.signal(signal.SIGUSR1, handler)
    yield request.param
    signal.signal(signal.SIGUSR1, before)


def test_a_signal_is_heard_while_the_compiler_is_busy_and_the_work_is_dropped(
    raised, monkeypatch, tmp_path
):
    monkeypatch.setenv("CLIPENVS_CACHE_DIR", str(tmp_path))
    was_heard, waits, x = threading.Event(), [], variables(1)

    def slow_program():
        signal.raise_signal(signal.SIGUSR1)
        waits.append(was_heard.wait(60))
        return Program(x, [2 * x[0]])

    with pytest.raises(raised, match="from the handler"):
        BatchFunction(slow_program, [1], 1, facts=str(tmp_path))
    was_heard.set()
    tripled = BatchFunction(lambda: Program(x, [3 * x[0]]), [1], 1, facts=str(tmp_path))
    assert tripled(np.ones((1, 1)))[0].item() == 3
    assert waits == [True]
    assert gc.isenabled()


@pytest.mark.parametrize("kind", [np.float64, object])
def test_tracing_does_not_take_a_handlers_exception_for_the_functions_own(raised, kind):
    signals = [signal.SIGUSR1]

    def function(x):
        if x.dtype == kind and signals:
            signal.raise_signal(signals.pop())
        return x

    with pytest.raises(raised, match="from the handler"):
        trace("f", function, [1], 1)


FORKING = """
import gc, os, signal, threading, warnings
import gymnasium as gym
from clipenvs._envs import vector_step

warnings.simplefilter("ignore")
is_compiling, has_forked, streams = threading.Event(), threading.Event(), vector_step.streams


def slow_streams(*arguments):
    vector_step.streams = streams
    is_compiling.set()
    has_forked.wait()
    return streams(*arguments)


def step():
    envs = gym.make_vec("StraightLine-v0", 1)
    envs.reset(seed=0)
    print(envs.step([[0.5]])[1].item(), gc.isenabled(), flush=True)


vector_step.streams = slow_streams
threading.Thread(target=step).start()
assert is_compiling.wait(30)
if not os.fork():
    signal.alarm(30)
    step()
    os._exit(0)
os.wait()
has_forked.set()
"""


def test_a_child_forked_during_a_compilation_compiles_the_same_code(tmp_path):
    environment = os.environ | {"CLIPENVS_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", FORKING]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=90)
    child, parent = done.stdout.splitlines()
    assert child == parent, done.stderr
    assert child.endswith("True")
