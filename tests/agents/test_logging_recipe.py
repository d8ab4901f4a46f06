"""The manual's recipe for TensorBoard."""

import re
from pathlib import Path

import pytest

from clipagents import BPTT


def test_tensorboard_reads_back_the_agents_history(tmp_path, monkeypatch):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    from tensorboard.util.tensor_util import make_ndarray

    page = (Path(__file__).parents[2] / "docs" / "logging.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    log = events.EventAccumulator("runs/lander").Reload()
    train, held_out = (
        {each.step: float(make_ndarray(each.tensor_proto)) for each in log.Tensors(tag)}
        for tag in ("train/cost", "eval/cost")
    )
    unwatched = BPTT("VerticalLander-v0", seed=0).learn(200)
    costs = unwatched.history["cost"]
    assert train == pytest.approx({step: costs[step - 1] for step in (50, 100, 150, 200)})
    assert held_out[200] == pytest.approx(unwatched.evaluate()["cost"].mean())
