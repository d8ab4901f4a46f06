import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from surface_systems import ball, checked_step, differences, matrix, plane, stepped

from clipagents import BPTT
from clipenvs import ClippedEnv, Jump, Switch


def slide(surface):
    """Both sides drive the state at the surface."""
    return plane(
        state={"x": (-9, 9), "y": (-9, 9), "t": (0, 9)},
        start=([0, 0, 0], [0, 0, 0]),
        dynamics=lambda x, u: [*u, 1],
        surfaces={"seam": Switch(surface, dynamics=lambda x, u: [u[0], -u[1], 1])},
        boundaries={"time": lambda x: 2.5 - x[2]},
    )


@pytest.mark.parametrize("restitution", [0, 0.5, 0.8])
def test_a_ball_comes_to_rest_while_its_clock_runs_on(restitution):
    env = ball(restitution=restitution, dt=0.25, cost=lambda x, u: 1 + x[0] ** 2)
    env.reset(options={"state": [1, 0, 0]})
    sensitivity = np.eye(3)
    for _ in range(24):  # the bounces add up to 4.03 s at most
        obs, reward, _, _, info = env.step([0])
        sensitivity = env.model_jacobians().f_x @ sensitivity
        assert obs[0] >= 0
        assert info["crossings"] <= 16
    assert info == {"fraction": 1, "boundary": -1, "crossings": 16}
    assert_allclose([*obs, reward], [0, 0, 6, -0.25], atol=1e-6)
    assert_allclose(sensitivity, np.diag([0, 0, 1]), atol=1e-6)

    obs, *_ = env.step([18])
    assert_allclose(obs, [0.25, 2, 6.25], atol=1e-6)


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_a_ball_on_the_floor_has_finite_jacobians_at_any_speed(integrator):
    env = ball(integrator=integrator)
    sizes = np.array([0, 1e-300, 1e-30, 1e-15, 1e-8, 1e-3])
    states = [(h, v, 0) for h in sizes for v in (*sizes, *-sizes)]
    for lift in (0, 10, 10 - 1e-12):
        batch = env.model_jacobians(states, np.full((len(states), 1), lift))
        assert np.isfinite(matrix(batch)).all()
        assert (batch.next_obs[:, 0] >= 0).all()
        assert_allclose(batch.next_obs[:, 2], 1)
        for state, next_obs in zip(states, batch.next_obs, strict=True):
            assert_allclose(stepped(env, state, [lift])[0][:3], next_obs, atol=1e-6)
            assert np.isfinite(matrix(env.model_jacobians())).all()


def test_the_step_that_gives_up_on_the_bounces_still_has_exact_jacobians():
    env, state = ball(dt=2), [0.1, -1, 0]
    jac, info = checked_step(env, state, [0])
    assert info["crossings"] == 16
    assert_allclose(jac.next_obs, [0, np.sqrt(3) * 0.8**16, 2], atol=1e-9)
    assert_allclose(matrix(jac), differences(env, state, [0]), atol=1e-6)


def test_a_state_slides_along_a_switch_until_the_end():
    env = slide(lambda x: 1 - x[1])
    jac, info = checked_step(env, [0, 0.5, 1.75], [2, 1])
    assert info == pytest.approx({"fraction": 0.75, "boundary": 0, "crossings": 16})
    assert_allclose([*jac.next_obs, jac.reward], [1.5, 1, 2.5, -0.75])
    assert_allclose(matrix(jac), differences(env, [0, 0.5, 1.75], [2, 1]), atol=1e-7)


def test_sliding_holds_every_variable_that_the_surface_reads():
    env = slide(lambda x: 1 - x[1] - 0.1 * x[0] ** 2)
    jac, info = checked_step(env, [0, 0.4, 0], [2, 1])
    assert info["crossings"] == 16
    assert_allclose(jac.next_obs, [1, 0.9, 1])
    assert_allclose(matrix(jac), differences(env, [0, 0.4, 0], [2, 1]), atol=1e-7)


def test_a_rolling_ball_still_bounces_off_a_wall_and_can_rest_against_it():
    env = plane(
        state=dict.fromkeys(["x", "h", "vx", "vh", "t"], (-99, 99)),
        start=(np.ones(5), np.ones(5)),
        dynamics=lambda x, u: [*x[2:4], *u, 1],
        surfaces={
            "wall": Jump(lambda x: x[0], lambda x: x * [1, 1, -0.5, 1, 1]),
            "floor": Jump(lambda x: x[1], lambda x: x * [1, 1, 1, -0.5, 1]),
        },
        integrator="rk4",
    )
    values, info = stepped(env, [1, 0, -2, 0, 0], [0, -10])
    assert_allclose(values[:5], [0.5, 0, 1, 0, 1], atol=1e-6)
    assert info["crossings"] == 17
    for _ in range(8):
        obs, *_, info = env.step([-3, -10])
    assert info["crossings"] == 32
    assert_allclose(obs, [0, 0, 0, 0, 9], atol=1e-6)


def test_jumps_that_lead_nowhere_do_not_hang():
    surfaces = {
        "idle": Jump(lambda x: 1 - x[0], lambda x: x),
        "trap": Jump(lambda x: 1 - x[1], lambda x: [x[0], x[1] + 1]),
    }
    env = plane(surfaces=surfaces)
    for action in ([2, 0], [0, 2], [2, 2]):
        jac, info = checked_step(env, [0, 0], action)
        assert info["crossings"] == 16 * np.count_nonzero(action)
        assert_allclose([jac.fraction, jac.reward], [1, -1])


def test_a_surface_that_turns_nan_is_an_error_and_not_a_hang():
    root = Switch(lambda x: np.sqrt(1 - x[0]) + 1, cost=lambda x, u: 2)
    env = plane(surfaces={"root": root})
    with pytest.raises(ValueError, match="NaN or infinite"):
        stepped(env, [0, 0], [2, 0])


@pytest.mark.parametrize("restitution", [0, 0.1])
def test_bptt_steers_a_ball_that_rolls_for_most_of_its_episode(restitution):
    system = gym.make("BouncingBall-v0", restitution=restitution, target_h=0).unwrapped.system
    agent = BPTT(ClippedEnv(system), seed=0, batch_size=8)
    before = agent.evaluate(episodes=16)["cost"].mean()
    after = agent.learn(60).evaluate(episodes=16)
    assert np.isfinite(agent.history["gradient_norm"]).all()
    assert after["terminated"].all()
    assert after["cost"].mean() < before / 2
