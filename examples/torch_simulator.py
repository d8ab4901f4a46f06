"""A ball on a tilting plate, written in PyTorch, learns to stay on from its survival time alone.

With --no-clip that time is a whole number, its gradient is zero, and nothing is learned. It needs
the torch extra.
"""

import argparse

import torch
from torch import nn

from clipenvs.torch import clip_step

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=5)
parser.add_argument("--iterations", type=int, default=30)
parser.add_argument("--no-clip", action="store_true")
args = parser.parse_args()

DT, LIMIT = 0.1, 60


def simulate(ball, tilt):
    """The plate is a dome, so a ball that is left alone rolls off."""
    velocity = ball["velocity"] + DT * (ball["position"] + 7 * torch.sin(0.3 * tilt))
    return {"position": ball["position"] + DT * velocity, "velocity": velocity}


def heights(ball):
    return 1 - ball["position"].norm(dim=-1, keepdim=True)  # one boundary: the rim


def unclipped(before, after, heights):
    return after, 1.0, (heights(after) <= 0).any(-1)


def durations(policy, ball, end_step):
    total, live = 0, torch.ones(len(ball["position"]), dtype=torch.bool)
    for _ in range(LIMIT):
        tilt = policy(torch.cat([ball["position"], ball["velocity"]], dim=-1))
        ball, fraction, terminated = end_step(ball, simulate(ball, tilt), heights)
        total, live = total + live * fraction, live & ~terminated
        if not live.any():
            break
    return total


def starts(count):
    return {"position": torch.rand(count, 2) - 0.5, "velocity": torch.rand(count, 2) - 0.5}


for seed in range(args.seeds):
    torch.manual_seed(seed)
    policy = nn.Sequential(nn.Linear(4, 16), nn.Tanh(), nn.Linear(16, 2), nn.Tanh())
    optimiser, held_out = torch.optim.Adam(policy.parameters(), lr=0.03), starts(256)
    before = durations(policy, held_out, unclipped).mean()
    for _ in range(args.iterations):
        optimiser.zero_grad()
        loss = -durations(policy, starts(32), unclipped if args.no_clip else clip_step).mean()
        if loss.requires_grad:  # a count of whole steps does not depend on the weights
            loss.backward()
            nn.utils.clip_grad_norm_(policy.parameters(), 1.0)  # a glancing end has a huge gradient
            optimiser.step()
    after = durations(policy, held_out, unclipped).mean()
    print(f"seed {seed}: from {before:.1f} to {after:.1f} steps of {LIMIT}, without clipping")
