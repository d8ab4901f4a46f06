"""ONNX Runtime and a C compiler reproduce `predict`."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import clipagents
import clipenvs
from clipagents import _export

SAVED = sorted((Path(__file__).parents[1] / "data" / "agent-format-2" / "each-kind").glob("*.npz"))
KINDS = [path for path in SAVED if "-" not in path.stem or path.stem == "bptt-fresh"]
MAIN = """#include <stdio.h>
void policy(const double *observation, double *action);
int main(void) {
    double observation[N], action[M];
    while (fread(observation, sizeof observation, 1, stdin)) {
        policy(observation, action);
        fwrite(action, sizeof action, 1, stdout);
    }
    return 0;
}
"""


def in_c(folder, policy, observations, *names):
    if sys.platform == "win32" or not shutil.which("cc"):
        pytest.skip("needs cc")
    _export.write(folder / "policy.c", policy, *names)
    (folder / "main.c").write_text(MAIN)
    n, *_, m = policy.shape.sizes
    strict = "-std=c99 -pedantic -Wall -Wextra -Wmissing-prototypes -Werror"
    command = f"cc {strict} -DN={n} -DM={m} policy.c main.c -lm -o act"
    subprocess.run(command.split(), cwd=folder, check=True)
    given = observations.astype(np.float64).tobytes()
    done = subprocess.run([folder / "act"], input=given, capture_output=True, check=True)
    return np.frombuffer(done.stdout).reshape(-1, m)


def in_onnx(folder, policy, observations, *names):
    onnx, runtime = pytest.importorskip("onnx"), pytest.importorskip("onnxruntime")
    _export.write(folder / "policy.onnx", policy, *names)
    onnx.checker.check_model(folder / "policy.onnx", full_check=True)
    session = runtime.InferenceSession(folder / "policy.onnx", providers=["CPUExecutionProvider"])
    [actions] = session.run(["action"], {"observation": observations})
    assert actions.dtype == np.float32
    return actions


each_format = pytest.mark.parametrize(("run", "tolerance"), [(in_c, 1e-9), (in_onnx, 1e-6)])


def observations_for(policy, count=50):
    return np.random.default_rng(0).normal(size=(count, policy.shape.sizes[0])).astype(np.float32)


def random_policy(hidden=(3, 2), angles=(True, False)):
    like = clipagents.load(KINDS[0])._core.policy()
    shape = type(like.shape)(2, *hidden, 2)
    weights = np.random.default_rng(1).normal(size=shape.weight_count)
    action_range = np.array([[1.0, -2.0], [np.pi, 0.5]])
    return like._replace(shape=shape, weights=weights, angles=angles, action_range=action_range)


@each_format
@pytest.mark.parametrize("path", KINDS, ids=lambda path: path.stem)
def test_an_agent_of_each_kind_acts_as_it_predicts(tmp_path, path, run, tolerance):
    agent = clipagents.load(path)
    observations = observations_for(agent._core.policy())
    expected = agent.predict(observations)[0]
    assert np.ptp(expected) > 1000 * tolerance
    found = run(tmp_path, agent._core.policy(), observations)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@each_format
@pytest.mark.parametrize("hidden", [(), (3, 2)])
def test_an_angle_wraps_round_where_another_action_saturates(tmp_path, hidden, run, tolerance):
    policy = random_policy(hidden)
    observations = 5 * observations_for(policy)
    found = run(tmp_path, policy, observations)
    np.testing.assert_allclose(found, policy.act(observations), atol=tolerance)
    saturated = policy._replace(angles=(False, False)).act(observations)
    assert np.abs(found - saturated)[:, 0].max() > np.pi


@each_format
def test_a_large_offset_costs_no_precision(tmp_path, run, tolerance):
    centred, offset = random_policy(), np.array([6.4e6, -1e5])
    weights = centred.weights.copy()
    for layer in centred.shape.by_layer(weights):
        layer[:, 0] -= layer[:, 1:3] @ offset
    observations = (offset + observations_for(centred)).astype(np.float32)
    found = run(tmp_path, centred._replace(weights=weights), observations)
    np.testing.assert_allclose(found, centred.act(observations - offset), atol=1e-6)


@pytest.mark.parametrize("run", [in_c, in_onnx])
def test_names_stay_text(tmp_path, run):
    names = ["*/ #error x /*", "\u03b8 {m}\n#error y\\"], ["a??/", '"\0\udc80 %s']
    policy = random_policy()
    observations = observations_for(policy, 1)
    found = run(tmp_path, policy, observations, *names)
    np.testing.assert_allclose(found, policy.act(observations), atol=1e-6)
    if run is in_c:
        quoted = re.findall(r'\]  (".*")\n', (tmp_path / "policy.c").read_text("ascii"))
        assert list(map(json.loads, quoted)) == [*names[0], *names[1]]
    else:
        written = sys.modules["onnx"].load(tmp_path / "policy.onnx").metadata_props
        assert tuple(json.loads(each.value) for each in written) == names


@pytest.mark.parametrize(
    ("end_time", "scaled", "sentences"),
    [
        (None, False, ["Every observation is in physical", "from 0 to 40.", "a time of 0.5."]),
        (4, True, ["[1] is the physical value times 0.25.", "[1] is the time", "the time 4."]),
        (
            (1, 5),
            True,
            [
                "observation[0] is the physical value times 0.1.",
                "action[0] runs from -1 to 1, which stands for 0 to 40 in",
                "action[1] runs from -1 to 1, which stands for 0.2 to 1 in",
                "observation[1] is the time",
                "observation[2] is k / 10.",
                "for 0.5 times the physical value of action[1].",
            ],
        ),
    ],
)
def test_the_file_gives_its_units_and_timing(tmp_path, end_time, scaled, sentences):
    onnx = pytest.importorskip("onnx")
    system = clipenvs.System(
        state={"x": (-9, 9)},
        action={"u": (0, 40)},
        dynamics=lambda x, u: u - x,
        start=[1],
        dt=0.5,
        horizon=10,
        end_time=end_time,
        scale=[0.1],
    )
    agent = clipagents.BPTT(clipenvs.ClippedEnv(system, scaled=scaled), seed=0)
    agent.export(tmp_path / "a.c")
    agent.export(tmp_path / "a.onnx")
    for text in (tmp_path / "a.c").read_text(), onnx.load(tmp_path / "a.onnx").doc_string:
        assert [each for each in sentences if each not in text] == []


def test_a_refusal_names_its_cause_and_leaves_the_file_alone(tmp_path, monkeypatch):
    policy = random_policy()
    for name in ("a.c", "a.onnx", "a.h"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=r"\.c or \.onnx"):
        _export.write(tmp_path / "a.h", policy)
    with pytest.raises(ValueError, match="not all finite"):
        _export.write(tmp_path / "a.c", policy._replace(weights=np.nan * policy.weights))
    with pytest.raises(ValueError, match="expected 2 action names"):
        _export.write(tmp_path / "a.c", policy, None, ["u"])
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ModuleNotFoundError, match=r"clipenvs\[onnx\]"):
        _export.write(tmp_path / "a.onnx", policy)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"] * 3
