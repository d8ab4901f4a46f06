import gc
import os
import tempfile
from importlib.metadata import version
from importlib.util import find_spec

os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("SDL_AUDIODRIVER", "dummy")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
# Containers often set this, and each child process would then take twice as long to import us.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import gymnasium as gym
import matplotlib
import pytest
from hypothesis import settings

# Workers and child processes share a cache that is new for each run.
if "CLIPENVS_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ["CLIPENVS_CACHE_DIR"] = _cache.name

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# PyTorch's CPU build is not to be had for every Python, and Stable-Baselines3 needs it. Nor is JAX.
ABSENT = {name for name in ("jax", "torch", "stable_baselines3") if find_spec(name) is None}

# As in jax_programs.py, for what JAX compiles unasked. XLA aborts on a flag that it does not know.
if "jax" not in ABSENT and version("jaxlib").startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0"
    )

# Or the cycle collector spends a twentieth of the run on PyTorch's, JAX's and SymPy's modules.
gc.set_threshold(100_000, 50)


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skips an example or a page of the manual at the line where it turns out to need them."""
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if error.name in ABSENT:
            pytest.skip(f"needs {error.name}")
        raise


@pytest.fixture
def leave_no_trace(tmp_path, monkeypatch):
    """For code that is written as a user's: it may write files, style plots and register envs."""
    monkeypatch.chdir(tmp_path)
    known = set(gym.registry)
    with matplotlib.rc_context():
        yield
    for env_id in set(gym.registry) - known:
        if str(gym.registry[env_id].entry_point).startswith("clipenvs."):
            del gym.registry[env_id]
