import os
import tempfile
from importlib.util import find_spec

os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("SDL_AUDIODRIVER", "dummy")
os.environ.setdefault("OMP_NUM_THREADS", "1")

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
