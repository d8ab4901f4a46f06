"""What every learning rule is made of. A rule sweeps back over the tape, summing gradients.

Notation, in costs: U = -reward, f is the model and A the actor. p stands for dJ/dx at the next
observation. Learners differ in where p comes from. None of them knows about clipping.
"""

from typing import NamedTuple

from clipenvs._compiler.native.caching import compiled
from clipenvs._compiler.native.lanes import Lanes, Rows, splat

from .network import Network, backward, forward
from .products import fill_products
from .tape import Record, Tape, look_ahead


class Sweep(NamedTuple):
    """The tape, the critic, a rule's settings and its working rows."""

    tape: Tape
    critic: Network
    bootstrap: float  # 1 if the critic stands in for what lies past the time limit, else 0
    blend: float  # VGL's lambda, or GDHP's weight on the gradient error
    p: Rows
    q: Rows
    target: Rows
    error: Rows
    critic_units: Rows
    deltas: Rows


@compiled
def back_up(sweep: Sweep, step: Record, share: Lanes) -> None:
    """Carry `sweep.p` back through one step and the actor.

        Q_x = U_x + gamma f_x' p    and    Q_u = U_u + gamma f_u' p,    with p = 0 past a boundary

    The actor's gradient grows by share * A_z' Q_u, and `sweep.target` becomes Q_x + A_x' Q_u.
    """
    tape, q = sweep.tape, sweep.q
    n, width = tape.n, tape.n + tape.m
    look_ahead(tape, step.units, -1)
    discount = tape.gamma * step.goes_on
    for column in range(width):
        onward = splat(0.0)
        for row in range(n):
            onward += step.derivatives[row * width + column] * sweep.p[row]
        q[column] = discount * onward - step.derivatives[n * width + column]
    for j in range(tape.m):
        q[n + j] *= tape.action_radius[j]
    backward(tape.actor, step.units, q + n, share, sweep.deltas)
    for i in range(n):
        sweep.target[i] = q[i] + sweep.deltas[i]


@compiled
def criticise(sweep: Sweep, obs: Rows) -> Rows:
    """The critic's outputs at `obs`."""
    for i in range(sweep.tape.n):
        sweep.critic_units[i] = obs[i]
    fill_products(sweep.tape.n, sweep.critic.inputs, sweep.critic_units)
    forward(sweep.critic, sweep.critic_units)
    return sweep.critic_units + sweep.critic.first_output


@compiled
def set_p(sweep: Sweep, source: Rows, factor: float) -> None:
    for i in range(sweep.tape.n):
        sweep.p[i] = factor * source[i]
