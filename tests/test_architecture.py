"""Imports run one way, as docs/architecture.md draws them."""

import ast
import graphlib
import importlib.util
import json
from pathlib import Path

import gymnasium as gym
import pytest

import clipagents
import clipenvs


def imports(package):
    """Each module, and the full names of what it imports when it runs."""
    root = Path(package.__path__[0])
    for path in root.rglob("*.py"):
        parts = [package.__name__, *path.relative_to(root).with_suffix("").parts]
        found, pending = set(), [ast.parse(path.read_text("utf-8"))]
        while pending:
            node = pending.pop()
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(relative, ".".join(parts[:-1]))
                found |= {f"{source}.{alias.name}" for alias in node.names}
            is_for_mypy = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
            pending += node.orelse if is_for_mypy else ast.iter_child_nodes(node)
        yield ".".join(parts).removesuffix(".__init__"), found


IMPORTS = dict([*imports(clipenvs), *imports(clipagents)])
BASICS = [f"clipenvs._{each}" for each in ("checks", "atomic", "extras", "locks", "threads")]
BASICS += ["clipenvs._sources"]
COMPILER = [*BASICS, "clipenvs._compiler"]
DYNAMICS = [*COMPILER, "clipenvs._dynamics"]
ENVS = [*DYNAMICS, "clipenvs._jacobians", "clipenvs._envs"]
FOR_AGENTS = [*BASICS, "clipenvs._interface", "clipenvs._compiler.loops"]
MACHINE_CODE = [f"clipenvs._compiler.{each}" for each in ("native", "loops", "kernels")]
DOORS = ["clipenvs.torch", "clipenvs.jax", "clipenvs.sb3", "clipenvs.wrappers"]


def is_within(name, rooms):
    return any(f"{name}.".startswith(f"{room}.") for room in rooms)


def imported_by(room):
    found = {(m, name) for m, names in IMPORTS.items() if is_within(m, [room]) for name in names}
    assert found
    return found


@pytest.mark.parametrize(
    ("room", "allowed"),
    [
        ("clipenvs._compiler", COMPILER),
        ("clipenvs._dynamics", DYNAMICS),
        ("clipenvs._envs", ENVS),
        ("clipenvs._chords", [*DYNAMICS, "clipenvs._chords", "clipenvs._frameworks"]),
        ("clipenvs._frameworks", [*ENVS, "clipenvs._frameworks"]),
        ("clipenvs._catalogue", [*ENVS, "clipenvs._catalogue"]),
        ("clipenvs._interface", [*ENVS, "clipenvs._interface"]),
        ("clipagents", [*FOR_AGENTS, "clipagents", "clipenvs.Jacobians"]),
        ("clipagents.reference", ["clipagents.reference", "clipenvs.Jacobians"]),
    ],
)
def test_a_room_imports_only_those_before_it(room, allowed):
    ours = {pair for pair in imported_by(room) if pair[1].startswith("clip")}
    assert {pair for pair in ours if not is_within(pair[1], allowed)} == set()


@pytest.mark.parametrize(
    ("room", "unknown"),
    [
        ("clipenvs._compiler", ["gymnasium"]),
        ("clipenvs._dynamics", ["gymnasium", "llvmlite", *MACHINE_CODE]),
        ("clipenvs", ["clipagents", "clipbench", "sympy"]),
        ("clipagents._kernels", ["clipagents._training", "clipagents._learners", "gymnasium"]),
        ("clipagents._training", ["clipagents._learners", "clipagents._saving", "gymnasium"]),
        ("clipagents._learners", ["clipenvs._interface", "gymnasium"]),
        *((door, set(DOORS) - {door}) for door in DOORS if door in IMPORTS),
    ],
)
def test_a_room_knows_nothing_of(room, unknown):
    assert {pair for pair in imported_by(room) if is_within(pair[1], unknown)} == set()


def test_no_two_modules_import_each_other():
    def module_of(name):
        return name if name in IMPORTS else name.rpartition(".")[0]

    graph = {module: set(map(module_of, names)) for module, names in IMPORTS.items()}
    # Symbols hand NumPy's functions to the table that is written with them.
    graph["clipenvs._compiler.tracing.arrays"].remove("clipenvs._compiler.tracing.functions")
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(graph)


def test_no_agent_reads_an_envs_private_parts():
    for path in Path(clipagents.__path__[0]).rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        assert not read & {"_model", "_physics", "_source", "_draw_starts"}, path
        assert "unwrapped" not in read or path.parent.name == "reference", path


def test_the_search_is_ordinary_python():
    for path in Path(clipagents.__path__[0], "_training").glob("*.py"):
        assert "@compiled" not in path.read_text("utf-8"), path


@pytest.mark.parametrize("stored", sorted(Path(__file__).parent.glob("data/env-specs-1/*.json")))
def test_an_env_spec_that_an_earlier_release_stored_still_makes_its_env(stored):
    spec = gym.envs.registration.EnvSpec.from_json(stored.read_text("utf-8"))
    assert json.loads(stored.read_text("utf-8"))["kwargs"]["system"].startswith("clipenvs._systems")
    for env in (gym.make(spec), gym.make_vec(spec, 2)):
        assert (env.unwrapped.system.dt, env.unwrapped.clip) == (0.25, False)
        env.reset(seed=0)
        env.step(env.action_space.sample())
