import dataclasses
import io
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

import clipagents
import clipenvs
from clipbench import _recording
from clipbench._cli import main
from clipbench._commands.env_options import parse_pairs

LANDER = "VerticalLander-v0"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.fixture
def saved():
    agent = clipagents.BPTT(gym.make(LANDER, clip=False, dt=0.5), seed=0).learn(20)
    agent.save("a.npz")
    return agent


def test_help_lists_the_commands_without_importing_the_numerical_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "clipbench", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    for name in ("reproduce", "train", "evaluate", "gradcheck"):
        assert name in done.stdout
    assert not re.search(r"\b(numba|scipy|sympy|matplotlib|gymnasium|torch)\b", done.stderr)


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("reproduse", 2, "reproduse"),
        ("reproduce --jobs 0", 2, "--jobs"),
        ("reproduce --quick --seeds 9", 1, "--quick or --seeds"),
        ("reproduce --jobs 1 --scheduler x", 1, "--jobs or --scheduler"),
        ("reproduce --out a.npz", 1, "folder a.npz"),
        ("train", 1, "name an env"),
        ("train Nowhere-v0", 1, "Nowhere"),
        ("train a:b:c", 1, "MODULE:ID"),
        ("train CartPole-v1", 1, "Discrete"),
        (f"train {LANDER} --agent ppo", 2, "'ppo'"),
        (f"train {LANDER} --iterations many", 2, "--iterations"),
        (f"train {LANDER} -k dt", 2, "NAME=VALUE"),
        (f"train {LANDER} -k dt=1 -k dt=2", 2, "twice"),
        (f"train {LANDER} -k dt=0", 1, "dt must be"),
        (f"train {LANDER} -k gravty=1", 1, "did you mean 'gravity'"),
        (f"train {LANDER} -k clip=false", 2, "--no-clip"),
        (f"train {LANDER} --set lam=1", 1, "unknown BPTT setting 'lam'"),
        (f"train {LANDER} --set seed=1", 1, "use --seed"),
        (f"train {LANDER} --iterations 5 --timesteps 5", 1, "--iterations or --timesteps"),
        (f"train {LANDER} --agent vgl --preset paper", 1, "no settings for VGL"),
        (f"train {LANDER} --out a.npz", 1, "a.npz exists"),
        (f"train {LANDER} --out . --force", 1, "is a folder"),
        (f"train {LANDER} --out a.npz/b.npz", 1, "folder a.npz"),
        ("train --resume a.npz --seed 0", 1, "leave out --seed"),
        ("train --resume cut.npz", 1, "cut.npz is damaged"),
        ("evaluate missing.npz", 1, "missing.npz: No such file"),
        ("evaluate cut.npz", 1, "cut.npz is damaged"),
        ("evaluate newer.npz", 1, "format version 99"),
        ("evaluate a.npz DurationCartPole-v0", 1, "takes 3 observations"),
        ("evaluate a.npz --gif a.npz --force", 1, "ends in .gif"),
        ("export a.npz a.npz", 1, "a.npz exists"),
        ("export a.npz a.npz --force", 1, ".c or .onnx"),
        ("export cut.npz a.c", 1, "cut.npz is damaged"),
        ("gradcheck Nowhere-v0", 1, "Nowhere"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(run, saved, line, status, cause):
    before = Path("a.npz").read_bytes()
    Path("cut.npz").write_bytes(before[:500])
    np.savez("newer.npz", **{**np.load("a.npz"), "format_version": 99})
    [message] = run(line, status).splitlines()
    assert message.startswith("clipenvs: ")
    assert cause in message
    assert "clipenvs._" not in message
    assert Path("a.npz").read_bytes() == before


def test_a_traceback_is_there_for_the_asking(monkeypatch):
    monkeypatch.setenv("CLIPENVS_TRACEBACK", "1")
    with pytest.raises(FileNotFoundError):
        main(["evaluate", "missing.npz"])


def test_values_are_literals_or_else_text_and_never_code():
    pairs = ["a=1e-3", "b=8,8", "c=false", "d=none", "e=survival", "f=print(1)", "g=x=y"]
    assert list(parse_pairs("-k", pairs).values()) == [
        *(1e-3, (8, 8), False, None, "survival", "print(1)", "x=y")
    ]


@pytest.mark.parametrize("name", ["BPTT", "DHP", "HDP", "GDHP", "VGL"])
def test_training_in_two_parts_gives_what_the_library_gives_in_one(run, name):
    flags = "--seed 3 -k dt=0.5 --no-clip --set hidden=4,4 --iterations 4"
    run(f"train {LANDER} --agent {name} {flags} --out a.npz")
    assert "a-2.npz: 10 iterations" in run("train --resume a.npz --iterations 6")
    whole = getattr(clipagents, name)(gym.make(LANDER, dt=0.5, clip=False), seed=3, hidden=(4, 4))
    np.testing.assert_array_equal(clipagents.load("a-2.npz").weights, whole.learn(10).weights)
    assert clipagents.load("a.npz").iterations == 4


def test_only_force_replaces_a_saved_agent(run):
    first = f"results/{LANDER}-bptt.npz"
    run(f"train {LANDER} --iterations 1")
    run(f"train clipenvs:{LANDER} --iterations 2")
    assert [clipagents.load(first.replace(".", x)).iterations for x in (".", "-2.")] == [1, 2]
    run(f"train {LANDER} --iterations 3 --out {first} --force")
    assert clipagents.load(first).iterations == 3


def test_shac_trains_for_a_number_of_steps_and_its_return_is_shown(run):
    pytest.importorskip("mujoco")
    trained = run("train InvertedPendulum-v5 --agent shac --timesteps 600 --out shac.npz")
    steps = clipagents.load("shac.npz").history["timesteps"]
    assert steps[-2] < 600 <= steps[-1]
    [line] = [each for each in trained.splitlines() if each.startswith("  return")]
    assert line in run("evaluate shac.npz")


@pytest.mark.parametrize(
    ("stop", "status"), [(KeyboardInterrupt(), 130), (FloatingPointError("diverged"), 1)]
)
def test_training_that_stops_early_is_saved_and_replaces_nothing(
    run, saved, monkeypatch, stop, status
):
    def stop_after_two(agent, iterations, **_):
        clipagents.Agent.learn(agent, 2)
        raise stop

    monkeypatch.setattr(clipagents.BPTT, "learn", stop_after_two)
    [message] = run("train --resume a.npz --out a.npz --force", status).splitlines()
    assert message.endswith("Saved 22 iterations in a-2.npz")
    assert [clipagents.load(name).iterations for name in ("a.npz", "a-2.npz")] == [20, 22]


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("", {"dt": 0.5}),
        ("VerticalLander", {"dt": 0.5}),
        ("--no-clip", {"dt": 0.5, "clip": False}),
        ("-k dt=2", {"dt": 2}),
    ],
)
def test_evaluate_keeps_the_saved_keywords_but_clips(run, saved, flags, keywords):
    cost = saved.evaluate(gym.make(LANDER, **keywords), episodes=7, seed=2)["cost"].mean()
    assert f" {cost:.5g} +/-" in run(f"evaluate a.npz --episodes 7 --seed 2 {flags}")


def test_an_env_can_come_from_a_file_in_the_current_folder(run, monkeypatch):
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    Path("my_slide.py").write_text(
        "import clipenvs\n"
        "clipenvs.register('MySlide-v0', clipenvs.System(state={'x': (-9, 9)}, "
        "action={'v': (1, 2)}, dynamics=lambda x, u: u, cost=lambda x, u: 1.0, "
        "boundaries={'end': lambda x: 1 - x[0]}, start=([0], [0]), dt=0.3))"
    )
    try:
        run("train my_slide:MySlide-v0 --iterations 300 --out a.npz")
        cost = re.search(r"cost +(\S+)", run("evaluate a.npz my_slide:MySlide-v0"))[1]
    finally:
        gym.registry.pop("MySlide-v0", None)
    assert float(cost) == pytest.approx(1 / 2, rel=0.01)


@pytest.mark.parametrize("name", ["DurationCartPole", "StraightLine", "Lifeguard", "BouncingBall"])
def test_the_other_envs_can_be_trained_and_scored(run, name):
    trained = run(f"train {name}-v0 --iterations 2 --out a.npz")
    assert run("evaluate a.npz").splitlines()[-3:] == trained.splitlines()[-3:]


def test_a_saved_file_cannot_make_the_command_import_a_module(run, saved):
    identity = dataclasses.replace(saved._core.setup.identity, env_id="this:Zen-v0")
    saved._core.setup = saved._core.setup._replace(identity=identity)
    saved.save("a.npz")
    assert "not registered" in run("evaluate a.npz", 1)


@pytest.mark.parametrize("most", [500, 5])
def test_a_gif_shows_one_whole_episode_in_a_bounded_number_of_frames(run, saved, monkeypatch, most):
    monkeypatch.setattr(_recording, "_MOST_FRAMES", most)
    steps = int(re.search(r"Recorded (\d+)", run("evaluate a.npz --gif a.gif"))[1])
    with Image.open("a.gif") as gif:
        assert gif.n_frames == min(steps + 1, most) > 4
    assert "a.gif exists" in run("evaluate a.npz --gif a.gif", 1)


def test_a_policy_is_exported_with_its_names_or_without_its_env(run, saved):
    run("export a.npz named.c")
    identity = dataclasses.replace(saved._core.setup.identity, env_id="Gone-v0")
    saved._core.setup = saved._core.setup._replace(identity=identity)
    saved.save("a.npz")
    run("export a.npz bare.c")
    (legend, code), (_, same) = (
        Path(name).read_text().split("#include") for name in ("named.c", "bare.c")
    )
    assert code == same
    run(f"export a.npz told.c {LANDER} -k dt=0.5")
    assert Path("told.c").read_text() == Path("named.c").read_text()
    assert "without its env" in Path("bare.c").read_text()
    assert all(f'"{name}"' in legend for name in gym.make(LANDER).unwrapped.system.state)


def test_a_gif_without_the_render_extra_names_it(run, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    assert "[render]" in run("evaluate a.npz --gif a.gif", 1)
    assert not Path("a.gif").exists()


def test_a_foreign_env_is_wrapped(run, capsys):
    short = "-k max_episode_steps=3"
    assert main(f"train Pendulum-v1 {short} --iterations 2 --out a.npz".split()) == 0
    assert capsys.readouterr().err.count("clipenvs: warning: PendulumEnv's observation") == 1
    assert "4 iterations" in run(f"train --resume a.npz {short} --iterations 2")
    assert "0 terminated, 2 at the time limit" in run(f"evaluate a.npz {short} --episodes 2")
    assert run(f"gradcheck Pendulum-v1 {short} --episodes 2").startswith("Passed")


def test_only_the_commands_that_can_lose_a_wrapped_envs_keywords_warn_of_it(capsys):
    def printed(line):
        assert main(line.split()) == 0
        return "".join(capsys.readouterr())

    train = "train MountainCarContinuous-v0 --iterations 1 --set batch_size=1"
    assert "records no -k" in printed(f"{train} -k max_episode_steps=3 --out a.npz")
    scored = printed("evaluate a.npz --episodes 1")
    assert "warning" not in scored
    assert "MountainCarContinuous-v0 with its default keywords" in scored


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_path_that_the_console_cannot_encode_is_escaped(monkeypatch, encoding):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    line = ["train", LANDER, "--iterations", "2", "--out", "\u03b8.npz"]
    assert (main(line), main(line)) == (0, 1)
    assert rb"Saved BPTT in \u03b8.npz" in sys.stdout.buffer.getvalue()
    assert rb"\u03b8.npz exists" in sys.stderr.buffer.getvalue()


def test_gradcheck_fails_an_env_whose_jacobians_are_wrong(run, monkeypatch, capsys):
    assert run(f"gradcheck {LANDER} --episodes 2").startswith("Passed")
    right = clipenvs.ClippedEnv.model_jacobians

    def wrong(*arguments):
        jac = right(*arguments)
        jac.f_u[...] *= 2
        return jac

    monkeypatch.setattr(clipenvs.ClippedEnv, "model_jacobians", wrong)
    assert main(["gradcheck", LANDER, "--episodes", "2"]) == 1
    assert re.match(r"FAILED.*f_u", capsys.readouterr().out)
