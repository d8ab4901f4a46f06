"""What a saved agent's file holds, how it is written, and the files that are refused."""

import errno
import json
import os
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import clipagents
from clipagents import BPTT, DHP

LANDER = "VerticalLander-v0"


@pytest.fixture(scope="module")
def agent():
    """Its history is too long for a zip reader to check the whole of it in the first read."""
    return BPTT(LANDER, seed=0, starts=[[5, -4, 30], [60, 3, 6]]).learn(200)


@pytest.fixture
def path(agent, tmp_path):
    agent.save(tmp_path / "agent.npz")
    return tmp_path / "agent.npz"


def arrays_in(path):
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def refusal(path):
    """The message, which must be one line that names the file."""
    with pytest.raises(ValueError, match=path.name) as caught:
        clipagents.load(path)
    [line] = str(caught.value).splitlines()
    return line


def test_the_file_is_plain_arrays_and_json_with_a_format_version(agent, path):
    arrays = arrays_in(path)
    assert {array.dtype.kind for array in arrays.values()} == {"f", "i", "U"}
    assert arrays["format_version"] >= 1
    assert json.loads(str(arrays["header"]))["learner"] == "BPTT"
    assert_array_equal(arrays["policy"], agent.weights)


def test_it_is_written_under_the_very_name_given_in_a_new_folder(agent, tmp_path):
    agent.save(str(tmp_path / "new földer" / "lander"))
    [written] = (tmp_path / "new földer").iterdir()
    assert written.name == "lander"
    assert_array_equal(BPTT.load(str(written)).weights, agent.weights)


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch, fault):
    def fail(descriptor):
        raise fault

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        DHP(LANDER, seed=1).save(path)
    assert {each: each.read_bytes() for each in path.parent.iterdir()} == {path: before}


def test_a_path_that_cannot_be_used_is_named(agent, tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match=r"folder'$"):
        agent.save(tmp_path / "folder")
    with pytest.raises(FileNotFoundError, match=r"missing\.npz"):
        clipagents.load(tmp_path / "missing.npz")


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(path, share):
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    assert "not a whole .npz" in refusal(path)


def test_a_changed_bit_among_the_weights_is_noticed(agent, path):
    contents = bytearray(path.read_bytes())
    contents[contents.index(agent.weights.tobytes())] ^= 1
    path.write_bytes(contents)
    assert "damaged" in refusal(path)


@pytest.mark.parametrize(
    ("intact", "damaged"), [(b"}", b"|"), (b"4)", b"5)"), (b"<f8", b">f8"), (b"<f8", b"<f4")]
)
def test_a_changed_byte_in_the_description_of_the_history_is_noticed(path, intact, damaged):
    before, name, after = path.read_bytes().partition(b"history.npy")
    array = after.index(b"NUMPY")
    path.write_bytes(before + name + after[:array] + after[array:].replace(intact, damaged, 1))
    assert "damaged" in refusal(path)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda file: file.write(b"iteration,cost\n1,2.5\n"), "not a whole .npz"),
        (lambda file: pickle.dump({"weights": [1.0]}, file), "not a whole .npz"),
        (lambda file: np.save(file, np.ones(3)), "not a whole .npz"),
        (lambda file: np.savez(file, weights=np.ones(3)), "no 'format_version'"),
    ],
)
def test_a_file_of_another_kind_is_refused(path, write, cause):
    with path.open("wb") as file:
        write(file)
    assert cause in refusal(path)


def test_a_pickle_inside_the_file_is_never_run(path):
    witness = path.with_name("witness")

    class Toucher:
        def __reduce__(self):
            return Path.touch, (witness,)

    np.savez(path, **arrays_in(path) | {"header": np.array(Toucher())})
    assert "pickle" in refusal(path)
    assert not witness.exists()


def test_a_newer_format_asks_for_an_upgrade_whatever_else_it_holds(path):
    newer = int(arrays_in(path)["format_version"]) + 1
    np.savez(path, format_version=newer, something_new=np.ones(3))
    assert f"format version {newer}" in refusal(path)
    assert "Upgrade clipenvs" in refusal(path)


@pytest.mark.parametrize(
    "name", ["header", "action_range", "policy", "counters", "history", "starts"]
)
def test_a_missing_array_is_named(path, name):
    np.savez(path, **{key: array for key, array in arrays_in(path).items() if key != name})
    assert f"no '{name}'" in refusal(path)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("policy", lambda array: array * np.nan, "policy must be finite"),
        ("state.attempts.1.actor.squares", lambda array: array - 1, "squares is out of range"),
        ("state.incumbent.weights", lambda array: array[1:], "weights must have shape"),
        ("policy", lambda array: array[1:], "do not fit its layer sizes"),
        ("counters", lambda array: array[1:], "counters must have shape"),
        ("header", lambda text: str(text).replace("BPTT", "PPO"), "got 'PPO'"),
        ("header", lambda text: str(text).replace("adam", "lion"), "got 'lion'"),
        ("starts", lambda array: np.tile(array, (50, 1)), "starts must have shape (2, 3)"),
    ],
)
def test_contents_that_do_not_fit_together_are_named(path, name, change, cause):
    arrays = arrays_in(path)
    np.savez(path, **arrays | {name: change(arrays[name])})
    assert cause in refusal(path)


def test_another_learners_file_is_refused_with_both_names(path):
    with pytest.raises(ValueError, match="holds a BPTT agent, not DHP"):
        DHP.load(path)


@pytest.mark.parametrize(
    ("env_id", "keywords", "cause"),
    [
        ("DurationCartPole-v0", {}, "takes 3 observations.*has 4 observations"),
        (LANDER, {"scaled": False}, r"times \[0\.01, 0\.1, 0\.02\].*times \[1\.0, 1\.0, 1\.0\]"),
    ],
)
def test_an_env_with_other_spaces_is_refused(path, env_id, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        BPTT.load(path, env=gym.make(env_id, **keywords))
