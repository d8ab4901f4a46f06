"""A healthy call works under `torch.compile`, another default device and JAX's search for NaNs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from user_systems import cart

from clipenvs import ClippedEnv, PathConstraint

LIMIT = {"slow": PathConstraint(lambda x, u: x[1], upper=0.1, scale=1)}


@pytest.fixture
def gradient():
    """Of a loss that goes through a rollout and a step, with its backward pass."""
    torch = pytest.importorskip("torch")
    from clipenvs.torch import rollout, step

    system = cart(
        dynamics=lambda x, u, p: [x[1], p["gain"] * u[0] + p["wind"]],
        noise=lambda x, u: [0, 0.1],
        parameters={"gain": 1, "wind": (0, 1)},
        constraints=LIMIT,
        scale=(2, 3),
        horizon=3,
    )
    env, obs = ClippedEnv(system), torch.tensor([[0.0, 0.0], [1.5, 2.0]])

    def backward(weights):
        policy = lambda x: (x @ weights + 1).tanh()  # noqa: E731
        episodes = rollout(env, policy, obs, parameters={"gain": 2}, near_misses=True)
        after = step(env, obs, policy(obs)).next_obs
        (episodes.returns.sum() + episodes.violations["slow"].sum() + after.sum()).backward()

    def run(transform=lambda f: f):
        torch.manual_seed(0)
        weights = torch.full((2, 1), 0.1, requires_grad=True, device="cpu")
        transform(backward)(weights)
        return weights.grad

    return run


def test_torch_compile_gives_the_eager_gradient(gradient):
    import torch

    assert_allclose(gradient(lambda f: torch.compile(f, backend="eager")), gradient(), rtol=1e-5)


def test_torchs_default_device_changes_nothing(gradient):
    import torch

    from clipenvs.torch import clip_step

    before = torch.zeros(1, 1)
    with torch.device("meta"):
        found = gradient()
        assert clip_step(before, before + 4, lambda x: 1 - x)[1].item() == pytest.approx(0.25)
    assert torch.equal(found, gradient())


def test_jaxs_search_for_nans_finds_none_in_a_healthy_call_and_finds_a_real_one():
    jax = pytest.importorskip("jax")
    from clipenvs.jax import clip_step, rollout

    before = np.array([[0.75], [0.0], [2.0]], np.float32)  # the last has ended, at a height of NaN

    def fractions(stride):
        return clip_step(before, before + stride, lambda x: jax.numpy.sqrt(1 - x))[1].sum()

    def duration(dynamics):
        env = ClippedEnv(cart(dynamics=dynamics, integrator="euler", dt=0.5))  # with no time limit
        return rollout(env, lambda x: x[:, :1], np.zeros((1, 2), np.float32)).durations

    with jax.debug_nans(True), jax.debug_infs(True):
        assert fractions(0.5) == pytest.approx(1.5)
        assert jax.grad(jax.jit(fractions))(0.5) == pytest.approx(-1, rel=1e-2)
        assert duration(lambda x, u: [0.8, 0]) == pytest.approx(2.5)
        with pytest.raises(FloatingPointError):
            np.asarray(clip_step(before, before + np.nan, lambda x: 1 - x)[1] + 0)
