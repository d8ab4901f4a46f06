"""Agents saved in each released format still open whole. The files here are never remade."""

import json
from itertools import product
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import clipagents
from clipagents._storage import FORMAT_VERSION

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    ("version", "name"), [*product(range(1, FORMAT_VERSION + 1), ["bptt", "hdp"]), (2, "shac")]
)
def test_a_stored_agent_acts_and_carries_on_as_it_did_when_it_was_saved(version, name):
    folder = DATA / f"agent-format-{version}"
    expected = json.loads((folder / "expected.json").read_text("utf-8"))[name]
    agent = clipagents.load(folder / f"{name}.npz")
    assert (type(agent).__name__, agent.iterations) == (name.upper(), 3)
    assert_allclose(agent.predict(expected["obs"])[0], expected["action"], rtol=1e-12)
    assert_allclose(agent.learn(3).history["cost"], expected["costs_of_six_iterations"], rtol=1e-8)
