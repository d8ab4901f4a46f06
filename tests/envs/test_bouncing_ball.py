import itertools

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from surface_systems import held_action_episode

from clipagents import BPTT


def height_after_a_bounce(drop, speed, push):
    gravity = 9.8 - push
    impact = np.sqrt(speed**2 + 2 * gravity * drop)
    rise = 1.5 - (speed + impact) / gravity
    return 0.8 * impact * rise - gravity * rise**2 / 2


@pytest.mark.parametrize("dt", [0.0625, 0.07, 2])
def test_the_height_after_a_bounce_matches_its_closed_form(dt):
    env = gym.make("BouncingBall-v0", dt=dt, scaled=False)
    for point in ([3, 0, 0], [2.2, -1, 1.5], [2.7, 0.5, -2]):
        drop, speed, push = point
        observations, _, sensitivity, _ = held_action_episode(
            env, [0, drop, 3, speed, 1.5], [0, push]
        )
        assert_allclose(observations[-1][1], height_after_a_bounce(*point), rtol=1e-12)
        complex_step = height_after_a_bounce(*(point + 1e-30j * np.eye(3)).T).imag / 1e-30
        assert_allclose(sensitivity[1, [1, 3, 6]], complex_step, rtol=1e-10)


@pytest.mark.parametrize("dt", [2**-4, 2**-9])
def test_without_clipping_the_height_converges_but_its_gradient_does_not(dt):
    env = gym.make("BouncingBall-v0", dt=dt, scaled=False, clip=False)
    observations, _, sensitivity, _ = held_action_episode(env, [0, 2, 3, 0, 1.5], [0, 0])
    assert observations[-1][1] == pytest.approx(height_after_a_bounce(2, 0, 0), abs=10 * dt)
    assert sensitivity[1, 1] == 1
    assert height_after_a_bounce(2 + 1e-30j, 0, 0).imag / 1e-30 > 1.5


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize(
    "keywords",
    [{}, {"restitution": 0, "duration": 0.94}, {"restitution": 1, "dt": 0.7, "duration": 9}],
)
def test_every_episode_bounces_ends_on_time_and_stays_in_the_space(clip, keywords):
    env = gym.make("BouncingBall-v0", clip=clip, **keywords)
    duration, dt = keywords.get("duration", 1.5), keywords.get("dt", 0.0625)
    for drop, *push in itertools.product((2, 3), (-1, 1), (-1, 1)):
        env.reset(options={"state": [0, drop, 3, 0, duration]})
        steps = [env.step(push) for _ in range(int(np.ceil(duration / dt)))]
        assert steps[-1][2]
        assert sum(info["crossings"] for *_, info in steps) >= 1
        assert all(obs in env.observation_space for obs, *_ in steps)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gravity": 2}, "gravity, which must outdo max_push, .* above 3"),
        ({"duration": 0.9}, "duration, which must outlast the slowest fall, .* above 0.939"),
        ({"restitution": 1.1}, "restitution .* at most 1"),
    ],
)
def test_constants_that_break_its_promises_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("BouncingBall-v0", **keywords)


def test_bptt_steers_the_ball_to_the_target():
    env = gym.make("BouncingBall-v0")
    agent = BPTT(env, seed=0).learn(2000)
    for drop in (2, 2.5, 3):
        obs, _ = env.reset(options={"state": [0, drop, 3, 0, 1.5]})
        for _ in range(24):
            obs, *_ = env.step(agent.predict(obs)[0])
        assert np.linalg.norm(env.unwrapped.state[:2] - (5, 2)) < 0.2  # unsteered, 0.5 to 1.5
