"""`clip_step` is a System's own clipping, in JAX and in PyTorch, under each one's transforms."""

from importlib import import_module
from typing import NamedTuple

import numpy as np
import pytest
from chord_cases import CASES, assert_is_the_systems, expected, outcomes
from numpy.testing import assert_allclose, assert_array_equal


class Jax:
    def __init__(self):
        self.func, self.xp = pytest.importorskip("jax"), import_module("jax.numpy")
        self.clip_step = import_module("clipenvs.jax").clip_step
        self.run = import_module("jax_programs").jit

    def array(self, values, dtype="float64"):
        return self.xp.asarray(np.array(values, dtype))


class Torch:
    def __init__(self):
        self.xp = pytest.importorskip("torch")
        self.func, self.clip_step = self.xp.func, import_module("clipenvs.torch").clip_step

    def run(self, function, optimised=False):
        return function

    def array(self, values, dtype="float64"):
        return self.xp.from_numpy(np.array(values, dtype))


@pytest.fixture
def in_jax():
    with (door := Jax()).func.enable_x64(True):
        yield door


@pytest.fixture
def in_torch():
    return Torch()


@pytest.fixture(params=["in_jax", "in_torch"])
def door(request):
    return request.getfixturevalue(request.param)


def rim(state):
    return 1 - (state * state).sum(-1)[..., None]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", CASES)
def test_the_state_the_fraction_and_their_derivatives_are_a_systems(door, name, dtype):
    """Each row of the Jacobian is a copy of the batch, along a second leading axis."""
    steps = door.array([expected(name)[0]] * 3, dtype)
    seeds = door.array(np.eye(3)[:, None].repeat(steps.shape[1], 1), dtype)

    def run(steps, seeds):
        function = outcomes(door.clip_step, door.xp, name)
        values, pull_back, terminated = door.func.vjp(function, steps, has_aux=True)
        return values[0], pull_back(seeds)[0].swapaxes(0, 1), terminated[0]

    assert_is_the_systems(name, dtype, *door.run(run)(steps, seeds))


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_one_row_maps_over_a_batch_in_forward_mode(door):
    name = "rim, wave and floor"
    function = outcomes(door.clip_step, door.xp, name)
    slopes = door.func.jacfwd(lambda step: ((found := function(step))[0], found), has_aux=True)
    found, (values, terminated) = door.run(door.func.vmap(slopes))(door.array(expected(name)[0]))
    assert_is_the_systems(name, "float64", values, found, terminated)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_second_derivatives_reach_what_the_heights_close_over(door):
    def fraction(area):
        before, after = door.array([0, 0]), door.array([3, 4])
        return door.clip_step(before, after, lambda state: rim(state) - 1 + area)[1]

    both = door.func.jacfwd(lambda a: (slope := door.func.grad(fraction)(a), slope), has_aux=True)
    assert_allclose(door.run(both)(door.array(4)), [-1 / 160, 1 / 20], 1e-12)  # of sqrt(area) / 5


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_ended_row_reads_as_ended_wherever_it_is_sent_next(door, dtype):
    rng = np.random.default_rng(0)
    before, after = door.array(rng.uniform(-1, 1, (2, 20_000, 3)) * [[[0.2]], [[3]]], dtype)

    def heights(x, xp=door.xp):
        return xp.concatenate(
            [rim(x), 0.3 * x[:, :1] - 0.7 * x[:, 1:2] + 0.4, x[:, 2:] + 0.3], axis=-1
        )

    run = door.run(lambda *ends: door.clip_step(*ends, heights), optimised=True)
    state, _, terminated = map(np.asarray, first := run(before, after))
    again, fraction, still = map(np.asarray, run(first[0], before))
    assert terminated.mean() > 0.9
    assert_array_equal(still, terminated)
    assert_array_equal(again[terminated], state[terminated])
    assert not fraction[terminated].any()
    assert_allclose(heights(state[terminated], np).min(-1), 0, atol=40 * np.finfo(dtype).eps)


def test_only_a_running_row_whose_step_is_not_finite_is_nan(door):
    nan, inf = np.nan, np.inf
    before = door.array([[0.5], [0.5], [0.0], [-1.0], [-1.0], [0.5], [0.5]])
    after = door.array([[0.25], [-0.5], [1.0], [nan], [inf], [nan], [-inf]])

    def total(before, after):
        state, fraction, terminated = door.clip_step(before, after, door.xp.sqrt)
        return (state[:5, 0] + fraction[:5]).sum(), (state[:, 0], fraction, terminated)

    run = door.run(door.func.grad(total, (0, 1), has_aux=True))
    (by_before, by_after), (state, fraction, terminated) = run(before, after)
    assert_allclose(state, [0.25, 0, 0, -1, -1, nan, -inf], atol=1e-14)
    assert_allclose(fraction, [1, 0.5, 0, 0, 0, nan, nan])
    assert_array_equal(terminated, [False, *[True] * 6])
    assert_allclose(by_before[:, 0], [0, 0.5, 1, 1, 1, 0, 0], atol=1e-12)
    assert_allclose(by_after[:, 0], [1, 0.5, 0, 0, 0, 0, 0], atol=1e-12)


class Body(NamedTuple):
    height: object
    frame: object


def test_a_tree_keeps_its_structure_and_each_leaf_its_type(door):
    floor, unbounded = door.array(1.0), door.array([np.inf] * 3)

    def state(heights, frame, count):
        body = Body(door.array(heights), door.array(np.full((3, 2, 2), frame), "float32"))
        counts = door.array([count] * 3, "int32")
        return {"body": body, "count": counts, "more": [floor, None, "label", unbounded]}

    def heights(state):
        return (state["body"].height - state["more"][0])[:, None]

    def run():
        found, *rest = door.clip_step(state([2, 2, 0], 0, 7), state([3, -2, 5], 8, 8), heights)
        assert found["more"].pop(2) == "label"
        return found, *rest

    found, fraction, terminated = door.run(run)()
    assert_allclose(fraction, [1, 0.25, 0])
    assert_array_equal(terminated, [False, True, True])
    assert_allclose(found["body"].height, [3, 1, 0])
    frames = np.full((3, 2, 2), [[[8]], [[2]], [[0]]], np.float32)
    assert_array_equal(np.asarray(found["body"].frame), frames, strict=True)
    assert_array_equal(np.asarray(found["count"]), np.int32([8, 8, 7]), strict=True)
    assert found["more"][:2] == [1, None]
    assert_array_equal(found["more"][2], np.inf)


def test_bad_arguments_are_named(door):
    x, y, counts = (
        door.array(np.zeros((3, 2)), dtype) for dtype in ("float64", "float64", "int32")
    )
    t, later = door.array(0), door.array(1)
    for before, after, heights, error, message in [
        (x, y, x, TypeError, "heights must be a function"),
        ({"a": x}, {"b": y}, rim, ValueError, "must have the same structure"),
        ({"a": x}, {"a": y[:2]}, rim, ValueError, r"before\['a'\] and .* same shape"),
        (counts, y, rim, ValueError, "kind of number, got .*int32"),
        (counts, counts, rim, TypeError, "at least one floating-point array"),
        (object(), object(), rim, TypeError, "must be arrays .* got object"),
        (x, y, lambda s: [s[:, 0]], TypeError, "stacked on its last axis, got list"),
        (x, y, lambda s: s > 0, TypeError, "floating-point array.*got .*bool"),
        (x[0], y[0], lambda s: s[0], ValueError, r"add the axis with \[..., None\]"),
        ((x, t), (y, later), lambda s: s[0], ValueError, r"before\[1\] must start with \(3,\)"),
    ]:
        with pytest.raises(error, match=message):
            door.clip_step(before, after, heights)
    with pytest.warns(UserWarning, match="3 boundaries that each end the same episode"):
        door.run(lambda: door.clip_step(x, y, lambda s: s[:, 0]))()


def test_jax_scans_whole_episodes_with_a_key_in_the_state_and_no_call_to_the_host(in_jax):
    jax = in_jax.func

    def duration(speed):
        def advance(state, _):
            after = state[0] + speed, jax.random.split(state[1])[0]
            return in_jax.clip_step(state, after, lambda s: rim(s[0]))[:2]

        return jax.lax.scan(advance, (np.zeros(1), jax.random.key(0)), length=6)[1].sum()

    run, speeds = in_jax.run(jax.vmap(jax.value_and_grad(duration))), np.array([0.1, 0.3, -0.8])
    assert_allclose(run(speeds), [[6, 1 / 0.3, 1 / 0.8], [0, -1 / 0.09, 1 / 0.64]], 1e-12)
    assert "callback" not in run.lower(speeds).as_text()


def test_pytorch_differentiates_it_in_every_mode_and_on_the_tensors_own_device(in_torch):
    torch, clip_step = in_torch.xp, in_torch.clip_step
    from torch.utils.checkpoint import checkpoint

    def run(before, after):
        return clip_step(before, after, rim)[:2]

    ends = [in_torch.array(x).requires_grad_() for x in ([[0.1], [0.2]], [[2.0], [0.4]])]
    assert torch.autograd.gradcheck(run, ends, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(run, ends, fast_mode=True)
    checkpoint(run, *ends, use_reentrant=False)[1].sum().backward()
    assert_allclose(ends[1].grad[:, 0], [-0.9 / 1.9**2, 0])
    for mode in (torch.no_grad, torch.inference_mode):
        with mode():
            assert_allclose(run(*ends)[1], [0.9 / 1.9, 1])
    state, fraction = run(*(end.bfloat16() for end in ends))
    assert (state.dtype, fraction.dtype) == (torch.bfloat16, torch.float32)
    assert all(each.is_meta for each in clip_step(*(end.to("meta") for end in ends), rim))


def test_pytorch_compiles_it_as_one_graph(in_torch):
    torch, name = in_torch.xp, "rim, wave and floor"
    function = outcomes(in_torch.clip_step, torch, name)
    steps = in_torch.array(expected(name)[0]).requires_grad_()
    values, terminated = torch.compile(function, fullgraph=True, backend="eager")(steps)
    rows = [torch.autograd.grad(each.sum(), steps, retain_graph=True)[0] for each in values.T]
    assert_is_the_systems(name, "float64", values.detach(), torch.stack(rows, 1), terminated)
    mapped, _ = torch.compile(torch.func.vmap(function), backend="eager")(steps)
    assert_allclose(mapped.detach(), values.detach(), atol=1e-14)
