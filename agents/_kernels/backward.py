"""The backward pass over a tape, and what every learning rule is made of.

The notation is the paper's, in costs: U = -reward, f is the model, A the actor and z its weights.
The costate p stands for dJ/dx at the next observation. Rules differ in where p comes from. None of
them knows about clipping, which is in the model's derivatives, nor about near misses and
constraints, whose gradients are on the tape.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from clipenvs._checks import Array
from clipenvs._compiler.loops import Lanes, Rows, as_rows, compiled, splat, where
from clipenvs._interface import may_go_on, pull_back

from .network import Network, backward, forward
from .products import fill_products
from .tape import Record, Tape, look_ahead, record

_CLIPPING_PERIOD = 16  # steps


class Backward(NamedTuple):
    """All that a rule works with."""

    tape: Tape
    critic: Network
    mean: Array  # the normalisation in which the critic reads the observation
    std: Array
    bootstrap: float  # 1 if the critic stands in for what lies past the time limit, else 0
    largest_costate: float
    constants: Any  # a NamedTuple that the learner declares
    costate: Rows
    value: Rows  # one row: the critic's value at the next observation
    on_next: Rows  # the weight of each entry of the next observation in Q
    q_x: Rows
    q_u: Rows  # by the actor's outputs
    target: Rows  # dJ/dx at this step's observation
    error: Rows
    critic_units: Rows
    deltas: Rows


class Rule(NamedTuple):
    """Two compiled functions. Each sets the costate for the step before."""

    at_end: Callable[[Backward, Record], None]  # given the last step
    step: Callable[[Backward, Record], None]  # given each step, from the last to the first


@compiled
def backward_pass(rule: Rule, back: Backward, steps: int) -> None:
    tape = back.tape
    rule.at_end(back, record(tape, steps - 1))
    for t in range(steps - 1, -1, -1):
        if tape.step_limit[0] < 0 or not may_go_on(tape.model):
            break
        step = record(tape, t)
        look_ahead(tape, step.units, -1)
        rule.step(back, step)


@compiled
def back_up(back: Backward, step: Record, share: Lanes) -> None:
    """Carry the costate back through one step and the actor, as Algorithms 1 to 3 all do.

        Q_x = U_x + gamma f_x' p    and    Q_u = U_u + gamma f_u' p,    with p = 0 past a boundary

    The actor's gradient grows by share * A_z' Q_u, and `back.target` becomes Q_x + A_x' Q_u.
    """
    discount = back.tape.gamma * step.goes_on
    for i in range(back.tape.model.n):
        back.on_next[i] = discount * back.costate[i]
    carry_back(back, step, step.live, discount, share)


@compiled
def carry_back(
    back: Backward, step: Record, cost_weight: Lanes, discount: Lanes, share: Lanes
) -> None:
    """`back_up` for Q = cost_weight * U + on_next . f. `discount` is `pull_back`'s."""
    tape, n = back.tape, back.tape.model.n
    extra, pays = as_rows(tape.extra[step.t]), cost_weight > 0
    for i in range(n if tape.has_extra[step.t] else 0):
        back.on_next[i] += where(pays, extra[i], 0.0)
    pull_back(tape.model, step.rows, cost_weight, discount, back.on_next, back.q_x)
    for i in range(n + tape.model.m if tape.has_extra[step.t] else 0):
        back.q_x[i] += where(pays, extra[n + i], 0.0)  # Q_u's rows follow Q_x's
    for j in range(tape.model.m):
        back.q_u[j] *= tape.action_radius[j]
    backward(tape.actor, step.units, back.q_u, share, back.deltas)
    for i in range(tape.model.n):
        back.target[i] = back.q_x[i] + back.deltas[i]


@compiled
def no_costate(back: Backward, last: Record) -> None:
    """Nothing is paid after the last step, whose own cost holds the Phi of equation 8."""
    for i in range(back.tape.model.n):
        back.costate[i] = splat(0.0)


@compiled
def costate_from_target(back: Backward, step: Record) -> None:
    """Equation 7, kept from overflowing on its way back along a chaotic path."""
    for i in range(back.tape.model.n):
        back.costate[i] = back.target[i]
    for i in range(back.tape.model.n if step.t % _CLIPPING_PERIOD == 0 else 0):
        back.costate[i] = min(max(back.costate[i], -back.largest_costate), back.largest_costate)


@compiled
def costate_from_critic(back: Backward, by_input: Rows, factor: float) -> None:
    """Given a gradient by the critic's own inputs, which are normalised."""
    for i in range(back.tape.model.n):
        back.costate[i] = factor / back.std[i] * by_input[i]


@compiled
def run_critic(back: Backward, state: Rows) -> Rows:
    """Its outputs at `state`."""
    model = back.tape.model
    for i in range(model.n):
        back.critic_units[i] = (state[i] * model.scale[i] - back.mean[i]) * (1 / back.std[i])
    fill_products(model.n, back.critic.inputs, back.critic_units)
    forward(back.critic, back.critic_units)
    return back.critic_units + back.critic.first_output
