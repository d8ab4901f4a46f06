"""The disk cache of compiled code, as a series of new processes meets it."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

PROJECT = {
    "project/__init__.py": "",
    "project/factor.py": """
from clipenvs._compiler.native.caching import compiled

@compiled
def factor():
    return 2
""",
    "project/entry.py": """
from clipenvs._compiler.native.caching import entry_point
from .factor import factor

@entry_point
def scaled(x):
    return factor() * x
""",
    "main.py": """
import json, clipenvs, gymnasium
from clipenvs._compiler.native.caching import announcing
from project.entry import scaled

SPEED = 3
clipenvs.register("Drift-v0", clipenvs.System(
    state={"x": (0, 99)}, action={"u": (-1, 1)}, start=([0], [0]), dt=1,
    dynamics=lambda x, u: [SPEED],
))
envs = gymnasium.make_vec("Drift-v0", 1)
envs.reset()
print("ready", flush=True)
input()
found = {"compiled": False}
with announcing(lambda: found.update(compiled=True)):
    found.update(scaled=scaled(10), moved=envs.step([[0]])[0].item())
print(json.dumps(found))
""",
}


def run_together(folder, count):
    """What each of `count` processes found. They wait for each other before they compile."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        runs = []
        for _ in range(count):
            run = subprocess.Popen(
                [sys.executable, "-B", folder / "main.py"], env=environment, **pipes
            )
            runs.append(stack.enter_context(run))
            stack.callback(run.kill)
        assert [run.stdout.readline() for run in runs] == ["ready\n"] * count
        for run in runs:
            print(file=run.stdin, flush=True)
        assert [run.wait(timeout=300) for run in runs] == [0] * count
        return [json.load(run.stdout) for run in runs]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    (folder / "project").mkdir()
    for name, source in PROJECT.items():
        (folder / name).write_text(source)
    found = {"first": run_together(folder, 4), "next": run_together(folder, 1)}
    for name, old, new in [("project/factor.py", "2", "5"), ("main.py", "= 3", "= 7")]:
        (folder / name).write_text(PROJECT[name].replace(old, new))
    return found | {"edited": run_together(folder, 1)}


def test_four_processes_that_start_on_an_empty_cache_all_succeed(runs):
    assert [(run["scaled"], run["moved"]) for run in runs["first"]] == [(20, 3)] * 4
    assert any(run["compiled"] for run in runs["first"])


def test_the_next_run_uses_what_they_cached(runs):
    assert runs["next"] == [{"scaled": 20, "moved": 3, "compiled": False}]


def test_a_changed_function_in_another_file_is_picked_up(runs):
    assert runs["edited"][0]["scaled"] == 50


def test_a_changed_constant_in_a_users_system_is_picked_up(runs):
    assert runs["edited"][0]["moved"] == 7
