"""What every learning rule is made of. A rule sweeps back over the tape, summing gradients.

Notation, in costs: U = -reward, f is the model and A the actor. p stands for dJ/dx at the next
observation. Learners differ in where p comes from. None of them knows about clipping.
"""

from typing import Any, NamedTuple

from clipenvs._checks import Array
from clipenvs._compiler.loops import Lanes, Rows, compiled
from clipenvs._interface import pull_back

from .frames import CENTRE, SPREAD
from .network import Network, backward, forward
from .products import fill_products
from .tape import Record, Tape, look_ahead

_RESTRAINT_PERIOD = 16  # steps


class Sweep(NamedTuple):
    """The tape, the critic, a rule's own constants and its working rows."""

    tape: Tape
    critic: Network
    frame: Array  # in which the critic reads the observation
    bootstrap: float  # 1 if the critic stands in for what lies past the time limit, else 0
    largest_p: float
    constants: Any  # a NamedTuple that the learner declares
    carried: Any  # what a learner in windows keeps between them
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
    tape = sweep.tape
    carry_back(sweep, tape.actor, step, step.live, tape.gamma * step.goes_on, share)


@compiled
def carry_back(
    sweep: Sweep, actor: Network, step: Record, cost_weight: Lanes, discount: Lanes, share: Lanes
) -> None:
    """`back_up` for any weights on U and on p."""
    tape, q, n = sweep.tape, sweep.q, sweep.tape.model.n
    look_ahead(tape, step.units, -1)
    pull_back(tape.model, step.rows, cost_weight, discount, sweep.p, q)
    for j in range(tape.model.m):
        q[n + j] *= tape.action_range[1, j]
    backward(actor, step.units, q + n, share, sweep.deltas)
    for i in range(n):
        sweep.target[i] = q[i] + sweep.deltas[i]


@compiled
def restrain(sweep: Sweep, t: int) -> None:
    """Keep p from overflowing on its way back along a chaotic path."""
    for i in range(sweep.tape.model.n if t % _RESTRAINT_PERIOD == 0 else 0):
        sweep.p[i] = min(max(sweep.p[i], -sweep.largest_p), sweep.largest_p)


@compiled
def criticise(sweep: Sweep, state: Rows) -> Rows:
    """The critic's outputs at `state`."""
    model = sweep.tape.model
    for i in range(model.n):
        offset = state[i] * model.scale[i] - sweep.frame[CENTRE, i]
        sweep.critic_units[i] = offset * (1 / spread(sweep, i))
    fill_products(model.n, sweep.critic.inputs, sweep.critic_units)
    forward(sweep.critic, sweep.critic_units)
    return sweep.critic_units + sweep.critic.first_output


@compiled
def spread(sweep: Sweep, i: int) -> float:
    """A slope by the critic's input i is the slope by the observation times this."""
    width: float = sweep.frame[SPREAD, i]
    return width


@compiled
def set_p(sweep: Sweep, source: Rows, factor: float) -> None:
    for i in range(sweep.tape.model.n):
        sweep.p[i] = factor * source[i]


@compiled
def set_p_from_critic(sweep: Sweep, slopes: Rows, factor: float) -> None:
    """`set_p`, given slopes by the critic's own inputs."""
    for i in range(sweep.tape.model.n):
        sweep.p[i] = factor / spread(sweep, i) * slopes[i]
