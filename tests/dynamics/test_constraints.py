"""Stating constraints, and the scales that are measured for them."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from user_systems import cart

from clipenvs import ChanceConstraint, ClippedEnv, EndConstraint, PathConstraint


def scales(system):
    return [row.scale for row in (*system._constraints.path_rows, *system._constraints.end_rows)]


def test_vectors_become_rows_on_the_state_with_its_clock_and_parameters():
    limit = PathConstraint(
        lambda x, u, p: [p["k"] * x, u[0]], lower=[-1, -np.inf, -np.inf], upper=[1, np.inf, 2]
    )
    constraints = {
        "safe": ChanceConstraint("wall", upper=0.1),
        "limit": limit,
        "parked": EndConstraint(lambda x: x, equals=0, scale=[2, 3], tolerance=0.01),
    }
    found = cart(constraints=constraints, end_time=(1, 2), parameters={"k": 3})._constraints
    assert [row[:3] for row in found.path_rows] == [("limit", -1, 1), ("limit", -np.inf, 2)]
    assert found.end_rows == (("parked", 0, 0, 2, 0.01), ("parked", 0, 0, 3, 0.01))
    assert (found.chances, found.end_boundaries) == ((("safe", 0, 0.1),), (1,))
    point, action = [0.5, 7, 0, 0, 3], [0.25, 1]
    assert_allclose(found.path.on_rows(np.array([point + action]))[:, 0], [1.5, 0.25])
    assert_allclose(found.end.on_rows(np.array([point]))[:, 0], [0.5, 7])


def test_constraints_change_no_reward_and_no_step():
    limited = cart(constraints={"slow": PathConstraint(lambda x, u: x[1], upper=0.01)})
    envs = ClippedEnv(limited), ClippedEnv(dataclasses.replace(limited, constraints={}))
    for env in envs:
        env.reset(seed=0)
    for _ in range(5):
        first, second = (np.hstack(env.step([1.0])[:4]) for env in envs)
        assert first.tolist() == second.tolist()


def test_a_measured_scale_follows_the_units_and_is_the_same_for_every_copy():
    def stated(unit):
        return cart(
            constraints={
                "slow": PathConstraint(lambda x, u, p: unit * p["k"] * x[1], upper=0),
                "parked": EndConstraint(lambda x: unit * x, equals=[unit * 0.3, 0]),
            },
            parameters={"k": (1, 2)},
            end_time=2,
        )

    system = stated(1)
    unmeasured = pickle.loads(pickle.dumps(system))
    assert all(0.05 < scale < 1 for scale in scales(system))
    assert_allclose(scales(stated(1e6)), 1e6 * np.array(scales(system)))
    assert scales(unmeasured._with_parameters({"k": 50})) == scales(system)


@pytest.mark.parametrize(
    "dynamics",
    [lambda x, u: [0, 0], lambda x, u: [0, 1 + x[1] ** 4], lambda x, u: [0, np.log(x[1] - 1)]],
    ids=["still", "runaway", "nan"],
)
def test_a_scale_is_found_for_episodes_that_never_end(dynamics):
    limit = PathConstraint(lambda x, u: x[1], upper=0)
    [scale] = scales(cart(dynamics=dynamics, constraints={"slow": limit}))
    assert 0.1 < scale < 10


def test_an_action_that_a_limit_tells_from_its_other_bound_is_no_angle():
    fields = {"action": {"a": (-np.pi, np.pi)}, "dynamics": lambda x, u: [np.cos(u[0]), 0]}
    assert cart(**fields)._angles == (True,)
    limit = PathConstraint(lambda x, u: u[0], upper=1)
    assert cart(**fields, constraints={"left": limit})._angles == (False,)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda: PathConstraint(max), "takes lower, upper or both, or else equals"),
        (lambda: PathConstraint(max, lower=0, equals=1), "or else equals"),
        (lambda: PathConstraint(max, lower=[0, 2], upper=1), "lower <= upper"),
        (lambda: EndConstraint(max, equals=np.inf), "finite equals"),
        (lambda: EndConstraint(max, upper=np.nan), "upper of EndConstraint must be a number"),
        (lambda: PathConstraint(max, lower=[0, 0], scale=[1]), "2 in lower, 1 in scale"),
        (lambda: PathConstraint(max, lower=0, scale=0), "scale of PathConstraint .* above 0"),
        (lambda: PathConstraint(max, lower=0, tolerance=-1), "tolerance must be"),
        (lambda: PathConstraint(3, lower=0), "takes a function first"),
        (lambda: PathConstraint(lambda x, u: x, lower=[0] * 3), "3 numbers in lower, .* returns 2"),
        (lambda: PathConstraint(lambda x, u: x[0] < 1, lower=1), "not a constant or a comparison"),
        (lambda: PathConstraint(lambda x, u: [], lower=1), "must return from 1 to"),
        (lambda: PathConstraint(lambda x: x[0], lower=1), r"'c' cannot be traced.*f\(x, u\)"),
        (lambda: EndConstraint(lambda x: x[0], equals=0), "give goal or end_time"),
        (lambda: ChanceConstraint("wal", upper=0.1), "did you mean 'wall'"),
        (lambda: ChanceConstraint("wall", upper=5), "at most 1"),
        (lambda: abs, "must be a clipenvs.PathConstraint"),
    ],
)
def test_a_bad_constraint_is_refused(constraint, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cart(constraints={"c": constraint()})
