"""`torch.func` over the PyTorch step."""

import gymnasium as gym
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("torch")

import torch
from torch.func import grad, hessian, jacfwd, jacrev, vjp, vmap

from clipenvs.torch import rollout, step

ENV = gym.make("clipenvs:VerticalLander-v0", scaled=False, gamma=0.9)
OBS = torch.tensor([[50, -4, 30], [1, -4, 30], [50, -2, 0.25]], dtype=torch.float64)
ACTION = torch.tensor([[0.3], [0.5], [0.7]], dtype=torch.float64)
JAC = ENV.unwrapped.model_jacobians(OBS.numpy(), ACTION.numpy())


def reward(obs, action=ACTION[1]):
    return step(ENV, obs, action).reward


@pytest.mark.parametrize("jacobian", [jacrev, jacfwd])
@pytest.mark.parametrize(
    ("field", "name"), [("next_obs", "f"), ("reward", "r"), ("fraction", "fraction")]
)
def test_a_mapped_jacobian_is_the_models(jacobian, field, name):
    of_one = jacobian(lambda x, u: getattr(step(ENV, x, u), field), argnums=(0, 1))
    by_obs, by_action = vmap(of_one)(OBS, ACTION)
    assert_allclose(by_obs, getattr(JAC, f"{name}_x"), atol=1e-13)
    assert_allclose(by_action, getattr(JAC, f"{name}_u"), atol=1e-13)


def test_grad_and_vjp_are_the_models():
    assert_allclose(grad(reward)(OBS[1]), JAC.r_x[1])
    assert_allclose(vjp(reward, OBS[1])[1](OBS.new_ones(()))[0], JAC.r_x[1])
    assert_allclose(grad(lambda x: vmap(reward)(x, ACTION).sum())(OBS), JAC.r_x)


def test_vmap_takes_any_axis_shared_arguments_and_a_mask():
    live = torch.tensor([True, False, True])
    mapped = vmap(lambda x, flag: step(ENV, x, ACTION[0], flag), in_dims=(1, 0))(OBS.T, live)
    for got, expected in zip(mapped, step(ENV, OBS, ACTION[0].expand(3, 1), live), strict=True):
        assert torch.equal(got, expected)


def test_grad_of_a_rollout_is_what_backward_gives():
    def total(weights):
        return rollout(ENV, lambda x: torch.sigmoid(x @ weights), OBS).returns.sum()

    weights = torch.full((3, 1), -0.02, dtype=torch.float64, requires_grad=True)
    total(weights).backward()
    assert_allclose(grad(total)(weights.detach()), weights.grad)


@pytest.mark.parametrize(
    "twice",
    [
        hessian,
        lambda f: jacrev(jacrev(f)),
        lambda f: jacrev(jacfwd(f)),
        lambda f: jacfwd(jacfwd(f)),
        lambda f: lambda x: grad(f)(x.requires_grad_()).sum().backward(),
    ],
)
def test_every_way_to_a_second_derivative_is_refused(twice):
    with pytest.raises(RuntimeError, match="first derivatives only"):
        twice(lambda x: reward(x) + (x**2).sum())(OBS[1].clone())


def test_no_call_changes_device_and_dtype_at_once(monkeypatch):
    """Apple's GPU has no float64, and is reported to get such a call wrong."""
    original, calls = torch.Tensor.to, []

    def recorded(tensor, *targets):
        calls.append(targets)
        return original(tensor, *targets)

    monkeypatch.setattr(torch.Tensor, "to", recorded)
    rollout(ENV, lambda x: x[:, :1] * 0, OBS.float(), max_steps=2)
    assert {tuple(map(type, targets)) for targets in calls} == {(torch.dtype,), (torch.device,)}
