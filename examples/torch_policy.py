"""A PyTorch network learns to balance the cart-pole, by autograd through the end of each episode.

The loss is minus the episodes' duration. With --no-clip that is a whole number, its gradient is
zero, and nothing is learned. It needs the torch extra.
"""

import argparse

import gymnasium as gym
import torch
from torch import nn

from clipenvs.torch import rollout, sample_starts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--iterations", type=int, default=50)
parser.add_argument("--no-clip", action="store_true")
args = parser.parse_args()

env = gym.make("clipenvs:DurationCartPole-v0", clip=not args.no_clip)
held_out = sample_starts(env, 256, seed=args.seed)
torch.manual_seed(args.seed)
policy = nn.Sequential(nn.Linear(4, 16), nn.Tanh(), nn.Linear(16, 1), nn.Tanh())
optimiser = torch.optim.Adam(policy.parameters(), lr=0.03)


def report(when):
    with torch.no_grad():
        print(f"{when}: {rollout(env, policy, held_out).durations.mean():.1f} steps of 300")


report("before")
for _ in range(args.iterations):
    optimiser.zero_grad()
    loss = -rollout(env, policy, sample_starts(env, 32)).durations.mean()
    loss.backward()
    nn.utils.clip_grad_norm_(policy.parameters(), 1.0)  # a glancing end has a huge gradient
    optimiser.step()
report("after")
