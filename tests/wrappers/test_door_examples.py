import os
import re
import runpy
import subprocess
import sys
from ctypes.util import find_library
from pathlib import Path

import pytest
from PIL import Image

import clipenvs
from clipagents import BPTT

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def printed_by(command):
        script, *flags = command.split()
        monkeypatch.setattr(sys, "argv", [script, *flags])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    return printed_by


@pytest.mark.parametrize(
    ("flags", "has_gradient"),
    [("", True), ("--no-clip", False), ("--env InvertedDoublePendulum-v5", True)],
)
def test_the_foreign_env_example_trains_and_scores_on_the_stock_env(run, flags, has_gradient):
    printed = run(f"foreign_env.py --iterations 2 {flags}")
    steps, norm = re.search(r"seed 0: (\S+) steps on the stock env.*norm (\S+)", printed).groups()
    assert float(steps) > 1
    assert (float(norm) > 0) == has_gradient


def test_the_mjcf_example_learns_to_ride_for_longer(run):
    before, after = (
        int(re.search(r"rode for (\d+)", run(f"own_mjcf.py --timesteps {steps}"))[1])
        for steps in (0, 4000)
    )
    assert after > 1.5 * before


def test_the_arm_brings_its_tip_nearer_the_target_with_any_payload(run):
    misses = re.findall(r"ends (\S+) cm", run("arm_with_payload.py --iterations 30"))
    assert len(misses) == 3
    assert max(map(float, misses)) < 20  # it starts about 65 cm away


def test_a_mass_and_a_friction_are_fitted_within_two_per_cent(run):
    fits = re.findall(r"fitted (\S+), truly (\S+)", run("fit_sled.py"))
    assert [float(fitted) / float(truth) for fitted, truth in fits] == pytest.approx(
        [1, 1], rel=0.02
    )


@pytest.mark.skipif(not find_library("OSMesa"), reason="MuJoCo may have nothing to draw with")
def test_the_hopper_is_drawn(tmp_path):
    BPTT(clipenvs.wrap("Hopper-v5"), optimizer="sgd", seed=0).save(tmp_path / "agent.npz")
    command = [sys.executable, EXAMPLES / "hopper_gif.py", "agent.npz", "out.gif", "--steps", "10"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"MUJOCO_GL": "osmesa"}, check=True)
    with Image.open(tmp_path / "out.gif") as drawn:
        assert drawn.n_frames == 2


def test_the_torch_example_learns_only_with_clipping(run):
    def durations(flags):
        return map(float, re.findall(r"(\S+) steps of 300", run(f"torch_policy.py {flags}")))

    before, after = durations("--iterations 12")
    assert after > 1.5 * before
    before, after = durations("--iterations 2 --no-clip")
    assert after == before
