"""Brax's stock inverted pendulum learns to balance from its survival time alone.

With --no-clip that time is a whole number, its gradient is zero, and nothing is learned. It needs
the jax extra and Brax: pip install brax optax "mujoco<4" "mujoco-mjx<4".
"""

import argparse

import jax
import jax.numpy as jnp
import optax
from brax import envs

from clipenvs.jax import clip_step

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=5)
parser.add_argument("--iterations", type=int, default=30)
parser.add_argument("--no-clip", action="store_true")
args = parser.parse_args()

env, LIMIT, BATCH = envs.get_environment("inverted_pendulum"), 100, 16


def heights(state):
    return 0.2 - jnp.abs(state.obs[1:2])  # Brax ends an episode when the pole leans this far


def clipped(state, action):
    return clip_step(state, env.step(state, action), heights)


def stock(state, action):
    after = env.step(state, action)
    return after, 1.0, after.done > 0


def duration(weights, key, step):
    def advance(now, _):
        state, is_over = now
        state, fraction, terminated = step(state, jnp.tanh(state.obs @ weights))
        return (state, is_over | terminated), jnp.where(is_over, 0.0, fraction)

    return jax.lax.scan(advance, (env.reset(key), False), length=LIMIT)[1].sum()


def mean_duration(weights, key, step):
    return jax.vmap(lambda each: duration(weights, each, step))(jax.random.split(key, BATCH)).mean()


trained_on = stock if args.no_clip else clipped
gradient = jax.jit(jax.grad(lambda weights, key: -mean_duration(weights, key, trained_on)))
score = jax.jit(lambda weights, key: mean_duration(weights, key, stock))
optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(0.1))

for seed in range(args.seeds):
    for_weights, held_out, *keys = jax.random.split(jax.random.key(seed), args.iterations + 2)
    first = weights = 0.1 * jax.random.normal(for_weights, (env.observation_size, env.action_size))
    moments, norms = optimiser.init(weights), []
    for key in keys:
        slope = gradient(weights, key)
        change, moments = optimiser.update(slope, moments)
        weights, norms = weights + change, [*norms, jnp.linalg.norm(slope)]
    print(
        f"seed {seed}: from {score(first, held_out):.1f} to {score(weights, held_out):.1f} steps "
        f"of {LIMIT} on the stock env, largest gradient norm {max(norms):.3g}",
        flush=True,
    )
