"""What every learning rule is made of. A rule sweeps back over the tape, summing gradients.

Notation, in costs: U = -reward, f is the model and A the actor. p stands for dJ/dx at the next
observation. Learners differ in where p comes from. None of them knows about clipping.
"""

from typing import NamedTuple

from clipenvs._compiler.loops import Lanes, Rows, compiled
from clipenvs._interface import pull_back

from .network import Network, backward, forward
from .products import fill_products
from .tape import Record, Tape, look_ahead, observe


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
    tape, q, n = sweep.tape, sweep.q, sweep.tape.model.n
    look_ahead(tape, step.units, -1)
    pull_back(tape.model, step.rows, 1.0, tape.gamma * step.goes_on, sweep.p, q)
    for j in range(tape.model.m):
        q[n + j] *= tape.action_range[1, j]
    backward(tape.actor, step.units, q + n, share, sweep.deltas)
    for i in range(n):
        sweep.target[i] = q[i] + sweep.deltas[i]


@compiled
def criticise(sweep: Sweep, state: Rows) -> Rows:
    """The critic's outputs at `state`."""
    observe(sweep.tape, state, sweep.critic_units)
    fill_products(sweep.tape.model.n, sweep.critic.inputs, sweep.critic_units)
    forward(sweep.critic, sweep.critic_units)
    return sweep.critic_units + sweep.critic.first_output


@compiled
def set_p(sweep: Sweep, source: Rows, factor: float) -> None:
    for i in range(sweep.tape.model.n):
        sweep.p[i] = factor * source[i]
