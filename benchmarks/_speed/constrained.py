"""The row that times the constrained classics beside IPOPT, from statement to solution.

Each run has a new process, and its imports are not timed. Either side has solved a problem once it
is feasible and within 1% of the optimum, which a callback checks on the clock. Ours is then a
feedback policy, and IPOPT's one path.
"""

import json
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from tempfile import TemporaryDirectory

import gymnasium

import clipenvs
from clipagents import BPTT, StuckWarning

from . import fresh_process
from .race import OURS, Effort, missing
from .results import Result, Timing

PROBLEMS: Sequence[str] = (
    *("VanDerPol-v0", "CartPoleSwingUp-v0", "ContainerCrane-v0", "RobotArm-v0"),
    *("TwoLinkArm-v0", "Obstacles-v0", "ShuttleHeating-v0"),
)
IPOPT = "CasADi with IPOPT"
_WITHIN, _MOST_ITERATIONS, _CHECK_EVERY = 0.01, 5000, 25

_Run = tuple[float, str]  # seconds, or infinity if it is not solved, and a note


def measure(effort: Effort) -> Iterator[Result]:
    skipped = missing([(IPOPT, "casadi")])
    for problem in PROBLEMS[:1] if effort.is_quick else PROBLEMS:
        empty, cached = [], []
        for seed in range(effort.seeds):
            with TemporaryDirectory() as cache:
                empty.append(_apart(f"by_bptt({problem!r}, {seed})", CLIPENVS_CACHE_DIR=cache))
                cached.append(_apart(f"by_bptt({problem!r}, {seed})", CLIPENVS_CACHE_DIR=cache))
        timings = [_timing(f"{OURS}, cached", cached), _timing(f"{OURS}, empty cache", empty)]
        if not skipped:
            ways = [False] if effort.is_quick else [False, True]
            calls = [f"by_ipopt({problem!r}, expands={way})" for way in ways]
            tried = [_timing(IPOPT, [_apart(call) for _ in range(effort.seeds)]) for call in calls]
            timings.append(min(tried, key=lambda timing: timing.median))
        yield Result(f"{problem}, from statement to solution", "s", timings, skipped)


def by_bptt(problem: str, seed: int) -> _Run:
    began = time.perf_counter()
    agent = BPTT(problem, seed=seed)
    with warnings.catch_warnings(action="ignore", category=StuckWarning):
        agent.learn(
            _MOST_ITERATIONS,
            callback=lambda _: not _is_solved(problem, agent),
            callback_every=_CHECK_EVERY,
        )
    seconds = time.perf_counter() - began
    if _is_solved(problem, agent):
        return seconds, f"{agent.iterations} iterations"
    if not _is_feasible(agent):
        return math.inf, f"failed after {seconds:.2g} s: not feasible"
    return math.inf, f"a local optimum of {_cost(agent):.6g} after {seconds:.2g} s"


def by_ipopt(problem: str, expands: bool) -> _Run:
    """It is not charged for tracing the System, from which it takes the statement."""
    from .ipopt import solve

    system = gymnasium.make(problem).get_wrapper_attr("system")
    return solve(system, partial(_is_near, problem), expands)


def _is_near(problem: str, cost: float) -> bool:
    optimum = clipenvs.optima()[problem]
    return abs(cost - optimum) <= _WITHIN * abs(optimum)


def _is_solved(problem: str, agent: BPTT) -> bool:
    return _is_near(problem, _cost(agent)) and _is_feasible(agent)


def _cost(agent: BPTT) -> float:
    return float(agent.evaluate(episodes=1)["cost"][0])


def _is_feasible(agent: BPTT) -> bool:
    """It ends on the goal, and each row of each constraint is within its tolerance."""
    evaluation = agent._evaluation(None, None, 1, 0, None)
    scores = evaluation.scores(agent.weights)
    arrives = any(scores[f"ended_on/{goal}"][0] for goal in evaluation.problem.goals)
    return arrives and not evaluation.unmet(agent.weights)


def _apart(call: str, **variables: str) -> _Run:
    code = f"import json\nfrom {__name__} import by_bptt, by_ipopt\nprint(json.dumps({call}))"
    seconds, note = json.loads(fresh_process.run(code, **variables).printed.splitlines()[-1])
    return seconds, note


def _timing(name: str, runs: Sequence[_Run]) -> Timing:
    samples, notes = zip(*runs, strict=True)
    return Timing(name, list(samples), name == IPOPT, note="; ".join(dict.fromkeys(notes)))
