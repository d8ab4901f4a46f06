import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pygame
import pytest
from moviepy import VideoFileClip
from numpy.testing import assert_array_equal
from surface_systems import plane

from clipenvs import ClippedEnv, Switch
from clipenvs._envs.rendering.layout import AMBER, BLUE, RED, TEAL

BUILT_INS = [
    "VerticalLander-v0",
    "DurationCartPole-v0",
    "StraightLine-v0",
    "Lifeguard-v0",
    "BouncingBall-v0",
]


def pixels_of(colour, frame):
    """The (column, row) of each pixel of this colour."""
    return np.argwhere((abs(frame.astype(int) - colour) <= 2).all(axis=-1))[:, ::-1]


def frame_after(env, state, *actions):
    env.reset(options={"state": state})
    for action in actions:
        env.step(action)
    return env.render()


def window():
    return pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)


def users_env(**parts):
    return ClippedEnv(plane(**parts).system, scaled=False, render_mode="rgb_array")


@pytest.mark.parametrize("env_id", BUILT_INS)
def test_a_frame_shows_the_state_the_boundaries_and_the_surfaces(env_id):
    env = gym.make(env_id, render_mode="rgb_array", clip=False)
    env.reset(seed=0)
    first = env.render()
    assert (first.shape, first.dtype, first.flags.writeable) == ((400, 640, 3), np.uint8, True)
    assert len(pixels_of(RED, first)) > 20
    assert (len(pixels_of(TEAL, first)) > 600) == bool(env.unwrapped.system.surfaces)
    while not env.step(np.ones(env.action_space.shape))[2]:
        pass
    assert (env.render() != first).any(axis=-1).sum() > 500
    env.reset(seed=0)
    assert_array_equal(env.render(), first)


def test_the_landers_flame_follows_the_thrust_and_its_gauge_the_fuel():
    env = gym.make("VerticalLander-v0", render_mode="rgb_array")
    off, low, full = (
        len(pixels_of(AMBER, frame_after(env, [50, 0, 30], [y])[:, :500])) for y in (-1, 0, 1)
    )
    assert 0 == off < low < full
    half, whole = (
        len(pixels_of(AMBER, frame_after(env, [50, 0, fuel])[:, 500:])) for fuel in (15, 30)
    )
    assert half / whole == pytest.approx(0.5, abs=0.02)


def test_a_cart_that_fails_is_drawn_on_its_limit():
    env = gym.make("DurationCartPole-v0", render_mode="rgb_array", x_limit=1)
    limit = pixels_of(RED, frame_after(env, [0, 0, 0, 0]))[:, 0].max()
    pole = pixels_of(BLUE, frame_after(env, [0.99, 1, 0, 0], [0]))[:, 0].mean()
    assert pole == pytest.approx(limit, abs=2)


@pytest.mark.parametrize("env_id", BUILT_INS)
def test_a_state_far_outside_the_picture_can_be_drawn(env_id):
    env = gym.make(env_id, render_mode="rgb_array", dt=1e9, clip=False)
    env.reset(seed=0)
    env.step(np.ones(env.action_space.shape))
    assert env.render().shape == (400, 640, 3)


def test_a_users_system_is_mapped_with_its_boundaries_and_surfaces():
    env = users_env(
        boundaries={"rim": lambda x: 36 - x @ x},
        surfaces={"toll": Switch(lambda x: 3 - x[0], cost=lambda x, u: 2)},
    )
    frame = frame_after(env, [0, 0], [-3, 3])[:, :340]
    rim, toll, point = (pixels_of(colour, frame) for colour in (RED, TEAL, BLUE))
    centre = rim.mean(axis=0)
    radii = np.linalg.norm(rim - centre, axis=1)
    assert np.ptp(radii) < 3
    unit = radii.mean() / 6
    assert (toll[:, 0].mean() - centre[0]) / unit == pytest.approx(3, abs=0.1)
    assert (point.mean(axis=0) - centre) / unit == pytest.approx([-3, -3], abs=0.1)


@pytest.mark.parametrize("size", [1, 20])
def test_a_users_system_may_have_any_number_of_variables_with_any_names(size):
    env = users_env(
        state={f"\0\n\N{ROCKET}{'x' * 9 * index}": (-9, 9) for index in range(size)},
        dynamics=lambda x, u: u[0] + 0 * x,
        boundaries={"root": lambda x: np.sqrt(x[-1] + 4) - 1},
        start=(np.zeros(size), np.zeros(size)),
    )
    frame = frame_after(env, np.zeros(size), [1, 0], [50, 0])
    assert all(len(pixels_of(colour, frame)) > 20 for colour in (RED, BLUE, AMBER))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("mode", ["rgb_array", "human"])
def test_an_env_that_is_drawing_can_be_copied_and_outlives_its_original(duplicate, mode):
    def shown(env):
        frame = env.render()
        return window() if mode == "human" else frame

    env = gym.make("Lifeguard-v0", render_mode=mode, dt=0.02)
    frame_after(env, [0, 0], [0.5])
    frame, twin = shown(env), duplicate(env)
    env.close()
    assert_array_equal(shown(twin), frame)
    pygame.quit()  # as Gymnasium's own envs do when they close
    assert_array_equal(shown(twin), frame)
    twin.close()
    twin.close()
    assert not pygame.display.get_init()


def test_human_mode_draws_on_reset_and_step():
    human, array = (gym.make("DurationCartPole-v0", render_mode=m) for m in ("human", "rgb_array"))
    for act in (lambda env: env.reset(seed=0), lambda env: env.step([1])):
        act(human), act(array)
        assert_array_equal(window(), array.render())
    array.close()
    assert pygame.display.get_init()
    assert human.render() is None
    human.close()


@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep"])
def test_a_vector_env_draws_each_env_as_a_single_one_would(autoreset):
    keywords = {"dt": 0.02, "wall": 0.03, "render_mode": "rgb_array"}
    singles = gym.make_vec(
        "StraightLine-v0", 2, "sync", vector_kwargs={"autoreset_mode": autoreset}, **keywords
    )
    keywords["autoreset_mode"] = autoreset
    native = gym.make_vec("StraightLine-v0", 2, **keywords)
    human = gym.make_vec("StraightLine-v0", 2, **keywords | {"render_mode": "human"})
    for envs in (singles, native, human):
        envs.reset(seed=0)
    for _ in range(4):
        for envs in (singles, native, human):
            envs.step(np.array([[0.2], [-0.9]]))
        frames = native.render()
        assert np.array_equal(frames, singles.render())
        assert np.array_equal(window(), frames[0])
    assert np.array_equal(pickle.loads(pickle.dumps(native)).render(), frames)
    human.close()
    assert not pygame.display.get_init()


def test_record_video_writes_the_episode(tmp_path):
    env = gym.make("BouncingBall-v0", render_mode="rgb_array", dt=0.25)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos")) as recorded:
        recorded.reset(seed=0)
        frames = [env.render()]
        for _ in range(6):
            recorded.step([0, 0])
            frames.append(env.render())
    [file] = (tmp_path / "videos").iterdir()
    with VideoFileClip(file) as video:
        assert video.fps == env.metadata["render_fps"]
        decoded = np.array(list(video.iter_frames()), dtype=np.int16)[..., ::4, ::4, :]
    originals = np.array(frames)[..., ::4, ::4, :]
    assert [abs(originals - frame).sum(axis=(1, 2, 3)).argmin() for frame in decoded] == [*range(7)]


def test_pygame_is_needed_only_for_drawing_and_names_its_extra():
    script = """
import sys
sys.modules["pygame"] = None
import gymnasium as gym
env = gym.make("clipenvs:BouncingBall-v0", render_mode="rgb_array")
env.reset()
env.step([0, 0])
gym.make_vec("BouncingBall-v0", render_mode="rgb_array").close()
print("made")
env.render()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "made\n"
    assert 'pip install "clipenvs[render]"' in result.stderr


def test_the_list_mode_gives_every_frame_since_the_last_call():
    listing, single = (
        gym.make(BUILT_INS[0], render_mode=m) for m in ("rgb_array_list", "rgb_array")
    )
    frames = []
    for act in (lambda env: env.reset(seed=0), lambda env: env.step([1])):
        act(listing), act(single)
        frames.append(single.render())
    assert_array_equal(listing.render(), frames)
