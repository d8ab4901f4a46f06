"""BPTT in eager PyTorch."""

from functools import partial
from typing import Any

import torch

from clipenvs._checks import Array

from . import peer_cartpole as cartpole
from .balancing import Balancing
from .job import LEARNING_RATE
from .peer_network import join_layers, split_layers
from .race import Work
from .torch_threads import torch_threads


def prepare(job: Balancing, *, threads: int) -> tuple[Work, Array]:
    """An iteration to time, and the gradient that its first call found."""
    layers = [
        (torch.tensor(biases, requires_grad=True), torch.tensor(weights, requires_grad=True))
        for biases, weights in split_layers(job.shape, job.weights)
    ]
    parameters = [part for layer in layers for part in layer]
    optimiser = torch.optim.Adam(parameters, LEARNING_RATE, fused=True)
    starts = torch.tensor(job.starts.T.copy()).unbind()
    policy = partial(cartpole.act, torch, layers, False)

    @torch_threads(threads)
    def work() -> int:
        optimiser.zero_grad()
        cartpole.mean_cost(torch, _loop, policy, starts, job.horizon).backward()
        optimiser.step()
        return job.steps

    work()
    return work, join_layers([(biases.grad, weights.grad) for biases, weights in layers])


def _loop(step: Any, carry: Any, discounts: Array) -> Any:
    for discount in discounts.tolist():
        carry = step(carry, discount)
    return carry
