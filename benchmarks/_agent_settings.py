"""What an agent's defaults come to, so that a stored run is not reused once they have changed."""

import json
import tempfile
from pathlib import Path

import numpy as np

from clipagents import Agent

from ._runner.run import Json


def settings_of(agent: Agent) -> Json:
    """Every setting, as the header of the agent's saved file lists them."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "agent.npz"
        agent.save(path)
        with np.load(path) as saved:
            return dict(json.loads(str(saved["header"]))["settings"])
