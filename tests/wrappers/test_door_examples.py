import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def printed_by(command):
        script, *flags = command.split()
        monkeypatch.setattr(sys, "argv", [script, *flags])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    return printed_by


@pytest.mark.filterwarnings("ignore:.*observation is not its state")
@pytest.mark.parametrize(
    ("flags", "has_gradient"),
    [("", True), ("--no-clip", False), ("--env InvertedDoublePendulum-v5", True)],
)
def test_the_foreign_env_example_trains_and_scores_on_the_stock_env(run, flags, has_gradient):
    printed = run(f"foreign_env.py --iterations 2 {flags}")
    steps, norm = re.search(r"seed 0: (\S+) steps on the stock env.*norm (\S+)", printed).groups()
    assert float(steps) > 1
    assert (float(norm) > 0) == has_gradient


def test_the_torch_example_learns_only_with_clipping(run):
    def durations(flags):
        return map(float, re.findall(r"(\S+) steps of 300", run(f"torch_policy.py {flags}")))

    before, after = durations("--iterations 12")
    assert after > 1.5 * before
    before, after = durations("--iterations 2 --no-clip")
    assert after == before
