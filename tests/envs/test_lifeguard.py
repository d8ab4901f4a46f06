import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from surface_systems import held_action_episode

from clipagents import BPTT


def least_time(x):
    """Fermat's principle, over where to enter the water."""
    return minimize_scalar(lambda c: np.hypot(c - x, 20) / 5 + np.hypot(40 - c, 20) / 1.5).fun


@pytest.mark.parametrize("dt", [0.5, 0.37, 100])
def test_the_time_at_a_fixed_heading_matches_its_closed_form(dt):
    env = gym.make("Lifeguard-v0", dt=dt, scaled=False)
    for heading in (-1.3, 0, 0.4, 0.8):
        x, y = 1, 0
        sec, tan = 1 / np.cos(heading), np.tan(heading)
        straight_out = (20 - y) / 5 + 18 / 1.5
        miss = x + (38 - y) * tan - 40
        by_miss = miss / np.hypot(miss, 2) / 1.5
        _, cost, _, gradient = held_action_episode(env, [x, y], [heading])
        assert_allclose(cost, straight_out * sec + np.hypot(miss, 2) / 1.5, rtol=1e-12)
        by_heading = straight_out * sec * tan + by_miss * 38 * sec**2
        assert_allclose(gradient, [by_miss, -sec / 5 - by_miss * tan, by_heading], rtol=1e-10)


def test_no_policy_beats_snell():
    env, rng = gym.make("Lifeguard-v0", dt=0.1, scaled=False), np.random.default_rng(0)
    excess = []
    for on_sand, in_water in rng.normal((1.05, 0.26), 0.02, (20, 2)):
        obs, _ = env.reset(options={"state": [0, 0]})
        time, is_over = 0, False
        while not is_over:
            obs, reward, is_over, _, _ = env.step([on_sand if obs[1] < 20 else in_water])
            time -= reward
        excess.append(time / least_time(0) - 1)
    assert 0 < min(excess) < 0.001


@pytest.mark.parametrize("seed", range(3))
def test_bptt_finds_snells_path_only_with_clipping(seed):
    starts = np.array([[-5, 0], [0, 0], [5, 0]])
    least = [least_time(x) for x, _ in starts]

    def excess(clip):
        agent = BPTT(gym.make("Lifeguard-v0", clip=clip), seed=seed).learn(2000)
        return agent.evaluate(gym.make("Lifeguard-v0"), starts=starts)["cost"] / least - 1

    clipped = excess(clip=True)
    assert clipped.min() > 0
    assert clipped.max() < 0.01 < excess(clip=False).min()


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("keywords", [{"dt": 30}, {"water_speed": 90, "start_spread": 50}])
def test_the_widest_headings_stay_in_the_space(clip, keywords):
    env = gym.make("Lifeguard-v0", clip=clip, **keywords)
    for side in (-1, 1):
        start = [side * keywords.get("start_spread", 5), 0]
        observations, *_ = held_action_episode(env, start, [side])
        assert all(obs in env.observation_space for obs in observations)


def test_the_finish_must_be_in_the_water():
    with pytest.raises(ValueError, match=r"water_width, which includes last_swim, .* above 2"):
        gym.make("Lifeguard-v0", water_width=1)
