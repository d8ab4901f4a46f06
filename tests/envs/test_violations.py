"""What `info` says of a System's constraints, against a cart whose motion is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from user_systems import cart

from clipenvs import ChanceConstraint, ClippedEnv, ClippedVectorEnv, EndConstraint, PathConstraint

CONSTRAINTS = {
    "parked": EndConstraint(lambda x: x, equals=[0.5, 0], scale=[0.1, 2]),
    "power": PathConstraint(lambda x, u: u[0] * x[1], lower=-0.1, upper=0.5, scale=0.5),
    "safe": ChanceConstraint("wall", upper=0.1),
}
TIMED = cart(constraints=CONSTRAINTS, end_time=1.5, dt=0.5)


def infos(system, pushes):
    env = ClippedEnv(system)
    env.reset()
    return [env.step([push])[4] for push in pushes]


def table(found):
    return [[*info["violations"].values(), info["cost"]] for info in found]


def test_a_limit_is_read_at_both_ends_with_the_saturated_action_and_an_end_at_the_end_time():
    found = infos(TIMED, [9, 1, -1])
    assert list(found[0]["violations"]) == list(CONSTRAINTS)
    # The last step starts at a speed of 1, and ends at x = 0.875 and a speed of 0.5.
    assert_allclose(table(found), [[0, 0, 0, 0], [0, 0.5, 0, 1], [0.5, 0.9, 0, 3.75 + 0.25 + 1.8]])


@pytest.mark.parametrize("is_goal", [False, True])
def test_an_end_condition_is_read_on_a_boundary_only_if_that_is_a_goal(is_goal):
    system = cart(constraints=CONSTRAINTS, end_time=1.5, dt=0.5, goal=["wall"] * is_goal)
    last = infos(system, [1, 1, 1])[-1]["violations"]
    assert_allclose(list(last.values()), [is_goal * 2**0.5, 2**0.5 - 0.5, 1])


def test_only_a_system_with_constraints_reports_any():
    assert infos(cart(), [1])[0].keys() == {"fraction", "boundary"}


def test_stable_baselines_gets_each_envs_own_violations():
    pytest.importorskip("stable_baselines3")
    from clipenvs.sb3 import VecEnvAdapter

    envs = VecEnvAdapter(ClippedVectorEnv(TIMED, 2, autoreset_mode="SameStep"))
    envs.reset()
    pushes = np.array([[1, 1, -1], [1, 1, 1]], float)
    found = [envs.step(each[:, None])[3] for each in pushes.T]
    for own, push in zip(zip(*found, strict=True), pushes, strict=True):
        assert_allclose(table(own), table(infos(TIMED, push)), atol=1e-12)


def test_a_constraint_that_is_nan_is_an_error_and_never_passes_for_met():
    limit = PathConstraint(lambda x, u: np.log(0.1 - x[1]), upper=0, scale=1)
    system = cart(constraints={"slow": limit})
    for env, action in ((ClippedEnv(system), [1]), (ClippedVectorEnv(system, 1), [[1]])):
        env.reset()
        with pytest.raises(ValueError, match=r"a constraint .* is NaN.*log"):
            env.step(action)
