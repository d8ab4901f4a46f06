"""Files made to do harm are refused as damaged, before they cost time or memory."""

import io
import json
import os
import sys
import tracemalloc
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from numpy.testing import assert_array_equal
from user_systems import cart

import clipagents
import clipenvs
from clipbench._cli import main

GOOD = Path(__file__).parents[1] / "data" / "agent-format-1" / "hdp.npz"
OF_FORMAT_2 = sorted((GOOD.parents[1] / "agent-format-2").glob("*.npz"))
OF_FORMAT_3 = sorted((GOOD.parents[1] / "agent-format-3").glob("*.npz"))


def members_of(path):
    with zipfile.ZipFile(path) as good:
        return {name.removesuffix(".npy"): good.read(name) for name in good.namelist()}


MEMBERS = members_of(GOOD)
ARRAYS = {name: np.load(io.BytesIO(contents)) for name, contents in MEMBERS.items()}
HEADER = json.loads(str(ARRAYS["header"]))


def npy(value):
    np.save(contents := io.BytesIO(), value)
    return contents.getvalue()


def claiming(shape, descr="<f8"):
    description = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(contents := io.BytesIO(), description)
    return contents.getvalue()


def header(**changes):
    return {"header": npy(json.dumps(HEADER | changes))}


@pytest.fixture
def file_with(tmp_path):
    def write(changes, compression=zipfile.ZIP_STORED):
        with zipfile.ZipFile(tmp_path / "agent.npz", "w", compression) as archive:
            for name, contents in (MEMBERS | changes).items():
                archive.writestr(f"{name}.npy", contents)
        return tmp_path / "agent.npz"

    return write


def assert_refused_in_little_memory(path):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="is damaged") as caught:
            clipagents.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()
    assert str(caught.value).isprintable()


@pytest.mark.parametrize("name", ["extra", "history"])
def test_a_member_that_inflates_a_thousandfold_is_refused(file_with, name):
    assert_refused_in_little_memory(file_with({name: npy(np.zeros(2**22))}, zipfile.ZIP_DEFLATED))


@pytest.mark.parametrize("compression", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_member_that_understates_its_size_is_not_inflated(file_with, compression):
    path = file_with({"extra": bytes(2**24)}, compression)
    path.write_bytes(path.read_bytes().replace((2**24).to_bytes(4, "little"), b"\x80\0\0\0"))
    assert_refused_in_little_memory(path)


@pytest.mark.parametrize("count", [300, 20_000])
def test_a_crowd_of_members_is_refused(file_with, count):
    assert_refused_in_little_memory(file_with({f"extra{k}": npy(0) for k in range(count)}))


HARMFUL = {
    "2^40 rows": {"history": claiming((2**40, 4))},
    "10^30 rows": {"history": claiming((10**30, 4))},
    "10^30 empty rows": {"starts": claiming((10**30, 0))},
    "items of no size": {"starts": claiming((2**40,), "<U0")},
    "one huge item": {"header": claiming((), "<U500000000")},
    "cut description": {"history": MEMBERS["history"].replace(b"), }", b"    ")},
    "cut data": {"history": MEMBERS["history"][:-8]},
    "no array": {"starts": b"plain text"},
    "no such letter": {"header": claiming((), "<U1") + b"\xff" * 4},
    **{f"version {v}": {"format_version": npy(v)} for v in (np.inf, np.nan, 0, -1, 1.5, "1")},
    "-1 iterations": {"counters": npy([-1, 0, 0, 0])},
    "-1 updates": {"counters": npy([3, 10, -1, 0])},
    "1e300 steps": {"counters": npy([3, 1e300, 3, 3])},
    "negative squares": {"parameters": npy(-np.abs(ARRAYS["parameters"]))},
    "negative radius": {"action_range": npy([[0.0], [-1.0]])},
    "deep JSON": {"header": npy("[" * 100_000)},
    "a rate of 10^400": header(settings=HEADER["settings"] | {"learning_rate": 10**400}),
    "terminal codes": header(settings={"\x1b[2J\n": 1}),
    "a list for an id": header(env_id=["VerticalLander-v0"]),
    "a list for keywords": header(env_keywords=[1]),
    "a window": header(env_keywords={"render_mode": "human"}),
    "a function": header(env_keywords={"system": "os:getcwd"}),
    "a MuJoCo model": header(env_id="InvertedPendulum-v5", env_keywords={"xml_file": "a.xml"}),
}


@pytest.mark.parametrize("case", HARMFUL)
def test_contents_that_no_agent_writes_are_refused(file_with, case):
    assert_refused_in_little_memory(file_with(HARMFUL[case]))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert_refused_in_little_memory(tmp_path / "pipe")


def test_a_file_that_was_compressed_and_annotated_still_opens(file_with):
    path = file_with({"note": npy("my best run")}, zipfile.ZIP_DEFLATED)
    assert_array_equal(clipagents.load(path).weights, clipagents.load(GOOD).weights)


def register(monkeypatch, entry_point):
    monkeypatch.setitem(gym.registry, "Other-v0", EnvSpec("Other-v0", entry_point))


def test_a_file_cannot_pass_keywords_to_someone_elses_env(file_with, monkeypatch, capsys):
    calls = []
    register(monkeypatch, lambda **keywords: calls.append(keywords))
    path = file_with(header(env_id="Other-v0", env_keywords={"path": "secret"}))
    with pytest.raises(ValueError, match="damaged"):
        clipagents.load(path).evaluate()
    for named in ([], ["Other-v0"]):
        assert main(["evaluate", str(path), *named]) == 1
        assert "damaged" in capsys.readouterr().err
    assert not calls


@pytest.mark.parametrize("keywords", [None, {}])
def test_a_file_cannot_have_a_registered_module_imported(file_with, monkeypatch, keywords):
    register(monkeypatch, "tabnanny:check")
    path = file_with(header(env_id="Other-v0", env_keywords=keywords))
    with pytest.raises(ValueError, match="Pass it in"):
        clipagents.load(path).evaluate()
    assert main(["evaluate", str(path)]) == 1
    assert "tabnanny" not in sys.modules


def test_a_system_registered_through_gymnasium_itself_is_still_remade(file_with, monkeypatch):
    system = clipagents.load(GOOD).env.unwrapped.system
    register(monkeypatch, lambda: clipenvs.ClippedEnv(system))
    path = file_with(header(env_id="Other-v0", env_keywords={"max_episode_steps": 5}))
    assert clipagents.load(path).env.unwrapped.system is system


def scrambled(rng, contents):
    contents = bytearray(contents)
    for _ in range(rng.integers(1, 4)):
        # Descriptions lie near the start of a member, and the list of members ends a file.
        at = int(rng.choice([rng.integers(128), rng.integers(len(contents)), -rng.integers(500)]))
        patch = [rng.bytes(1), b"\xff" * 4, b"", b"9"][rng.integers(4)]
        contents[at : at + (len(patch) or 3)] = patch
    return bytes(contents)


ODD = [None, True, -1, 0, 0.5, 10**30, 10**400, np.inf, np.nan, "", "x", [], [[]], [10**9], {}]


@pytest.mark.parametrize("level", ["file", "member", "field"])
@pytest.mark.parametrize(
    "good", [GOOD, *OF_FORMAT_2, *OF_FORMAT_3], ids=lambda p: p.parent.name[-1] + p.stem
)
def test_a_fuzzed_file_gives_a_working_agent_or_a_value_error(file_with, good, level):
    rng, refusals, members = np.random.default_rng(0), [], members_of(good)
    fields, count = json.loads(str(np.load(io.BytesIO(members["header"])))), 400
    if good != GOOD:
        count //= 4
    for _ in range(count):
        if level == "file":
            path = file_with(members, rng.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED]).item())
            path.write_bytes(scrambled(rng, path.read_bytes()))
        elif level == "member":  # with a checksum that fits
            name = rng.choice(list(members)).item()
            path = file_with(members | {name: scrambled(rng, members[name])})
        else:
            name = rng.choice([*fields, *fields["settings"]]).item()
            change = {name: ODD[rng.integers(len(ODD))]}
            if name not in fields:
                change = {"settings": fields["settings"] | change}
            path = file_with(members | {"header": npy(json.dumps(fields | change))})
        try:
            agent = clipagents.load(path)
        except ValueError as error:
            refusals.append(str(error))
        else:
            assert np.isfinite(agent.predict(np.zeros(fields["obs_size"]))[0]).all()
            assert len(agent.history["cost"]) == agent.iterations
    assert len(refusals) > count / 2
    assert all("is damaged" in each or "Upgrade" in each for each in refusals)


@pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")
def test_a_search_with_any_status_is_refused_or_carries_on(file_with):
    members = members_of(GOOD.parents[1] / "agent-format-2" / "bptt.npz")
    status, outcomes = np.load(io.BytesIO(members["status"])), set()
    for column in range(status.shape[1]):
        for value in (-1, 0.5, 2.0**62, 1e300):
            changed = status.copy()
            changed[:, column] = value
            try:
                agent = clipagents.load(file_with(members | {"status": npy(changed)}))
                outcomes.add(bool(np.isfinite(agent.learn(3).weights).all()))
            except ValueError as error:
                outcomes.add("refused" if "is damaged" in str(error) else error)
    assert outcomes == {True, "refused"}


@pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")
@pytest.mark.parametrize(
    ("learner", "settings", "iterations"),
    [
        (clipagents.BPTT, {}, 120),
        (clipagents.BPTT, {"starts": [[0.5, 0]], "exploration": 0.1}, 50),
        (clipagents.SHAC, {"window": 4, "critic_hidden": (2,), "critic_updates": 1}, 12),
    ],
)
def test_a_fuzzed_training_state_is_refused_or_learns_on(learner, settings, iterations, tmp_path):
    limit = {"slow": clipenvs.PathConstraint(lambda x, u: x[1], upper=0.25, scale=1)}
    system = cart(
        start=[0.5, 0], horizon=5, constraints=limit if learner is clipagents.BPTT else {}
    )
    agent = learner(clipenvs.ClippedEnv(system), seed=0, hidden=(2,), **settings).learn(iterations)
    agent.save(path := tmp_path / "agent.npz")
    with np.load(path) as saved:
        arrays, fields = dict(saved), json.loads(str(saved["header"]))
    changes = [np.zeros_like, np.negative, lambda a: a[1:], lambda a: np.concatenate([a, a], -1)]
    rng, numbers, outcomes = np.random.default_rng(0), fields["numbers"], set()
    for _ in range(20):
        name = rng.choice([name for name in arrays if name.startswith("state")]).item()
        odd = {rng.choice(list(numbers)).item(): [None, -1, 0, 2**62][rng.integers(4)]}
        for change in (
            {name: changes[rng.integers(4)](arrays[name])},
            {"header": json.dumps(fields | {"numbers": numbers | odd})},
        ):
            np.savez(path, **arrays | change)
            try:
                loaded = clipagents.load(path, agent.env)
            except ValueError as error:
                outcomes.add("refused" if "is damaged" in str(error) else error)
            else:
                outcomes.add(bool(np.isfinite(loaded.learn(2).weights).all()))
    assert outcomes == {True, "refused"}
