"""The scripts in examples/ run as they stand.

They run in this process, so that they share imports and compiled code with the other tests.
"""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from user_systems import central_differences

import clipenvs

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.usefixtures("leave_no_trace")


@pytest.fixture
def run(monkeypatch, capsys):
    def printed_by(script, *flags):
        monkeypatch.setattr(sys, "argv", [script, *flags])
        runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
        return capsys.readouterr().out

    return printed_by


def test_every_example_has_a_test():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*examples.py"))
    scripts = [path.name for path in ROOT.glob("examples/*.py")]
    assert scripts
    assert [name for name in scripts if f'"{name}' not in tests] == []


def test_the_quadrotor_learns_to_stay_in_its_room(run):
    before, *_, after = map(int, re.findall(r"(\d+) stay in the room", run("quadrotor.py")))
    assert before == 0
    assert after >= 95


def test_constrained_policies_are_scored_beside_a_solver(run):
    printed = run("constrained_policies.py", "--seeds", "1", "--iterations", "50")
    assert re.search(
        r"cart, seed 0: .* within 0.01, cost [+-]\d.*\nledge, seed 0: .*% fall", printed
    )
    least_cost = runpy.run_path(str(ROOT / "examples/constrained_policies.py"))["least_cost"]
    assert least_cost(1, 0) == pytest.approx(12 / 4**3, rel=1e-3)  # where the limit does not bind


def test_the_quadrotors_jacobians_are_exact():
    env = clipenvs.ClippedEnv(runpy.run_path(str(ROOT / "examples/quadrotor.py"))["quadrotor"])
    state, action = np.linspace(0.1, 0.5, 12), np.array([0.3, -0.2, 0.1, 0.5])
    for east in (0, 1.995):
        state[0] = east
        jac = env.model_jacobians(state, action)
        assert jac.terminated == (east > 0)
        for name, expected in central_differences(env, state, action).items():
            np.testing.assert_allclose(getattr(jac, name), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("flags", "learns"), [([], True), (["--no-clip"], False)])
def test_the_pytorch_simulator_learns_only_with_clipping(run, flags, learns):
    printed = run("torch_simulator.py", "--seeds", "1", "--iterations", "4", *flags)
    before, after = map(float, re.search(r"from (\S+) to (\S+) steps", printed).groups())
    assert after > 1.2 * before if learns else after == before


def test_brax_has_a_gradient_with_clipping(run):
    pytest.importorskip("brax", reason="Brax needs an older MuJoCo than the dev extra brings")
    printed = run("brax_survival.py", "--seeds", "1", "--iterations", "2")
    assert float(re.search(r"gradient norm (\S+)", printed)[1]) > 0


def test_the_surfaces_example_draws_its_figures(run, tmp_path):
    printed = run("surfaces.py", "figures", "--seeds", "1", "--iterations", "50")
    assert re.search(r"exactly (\S+), (\S+)\n +clipped +\1 +\2\n", printed)
    drawn = {path.name for path in (tmp_path / "figures").iterdir()}
    assert drawn == {"bounce.png", "envs.png", "lifeguard.png"}


def test_the_ball_is_fitted_to_a_hundredth_clipped_and_not_unclipped(run):
    clipped, unclipped = (
        np.abs(np.array(re.findall(r"\((\S+)%\)", line), float))
        for line in run("fit_ball.py").splitlines()
    )
    assert len(clipped) == 2
    assert clipped.max() < 1 < unclipped.max()


def test_the_robust_cart_pole_is_scored_beside_the_others(run, tmp_path):
    pytest.importorskip("stable_baselines3")
    printed = run("robust_cartpole.py", "robust.png", "--seeds", "1", "--effort", "0.02")
    steps = [float(each) for each in re.findall(r"(\S+) steps", printed)]
    assert len(steps) == 3
    assert steps[-1] > 100  # doing nothing lasts about 30
    assert (tmp_path / "robust.png").stat().st_size > 10_000


def test_the_gradient_under_noise_is_whole_only_with_near_misses(run):
    printed = run("noise_bias.py", "--episodes", "1000", "--repeats", "2")
    with_term, without = np.array(re.findall(r"with +(\S+) .* without +(\S+)", printed), float).T
    assert len(with_term) == 11
    assert np.median(with_term) == pytest.approx(1, abs=0.1)
    assert np.median(without) < 0.6


def test_default_bptt_weighs_a_risk_that_it_ignores_without_near_misses(run, tmp_path):
    printed = run("risky_problems.py", "--seeds=1", "--problem=fishery", "--iterations=500")
    printed += run("risky_problems.py", "--seeds=1", "--problem=rock")
    optimum = float(re.findall(r"optimum is (\S+)", printed)[0])
    fishery, overfished, rock, wrecked = map(float, re.findall(r"costs (\S+);", printed))
    assert fishery == pytest.approx(optimum, rel=0.02)
    assert overfished > 0.7 * optimum
    assert rock < 5.6 < 9 < wrecked
    run("risky_problems.py", "--figure=risks.png", "--iterations=10")
    assert (tmp_path / "risks.png").stat().st_size > 10_000


def test_one_policy_serves_a_box_of_starts(run):
    printed = run("box_of_starts.py", "--seeds", "1", "--starts", "2", "--iterations", "500")
    percentages = [float(each) for each in re.findall(r"mean (\S+)%", printed)]
    assert percentages == pytest.approx([0, 0], abs=2)


def test_the_fast_actor_is_run_on_five_seeds_each_way(run):
    printed = run("fast_actor.py", "--iterations", "3")
    assert len(re.findall(r"steps at iteration 3\n", printed)) == 10
