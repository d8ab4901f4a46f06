"""The study's two tables, as rows of text."""

from collections.abc import Sequence
from statistics import median

from rich import box
from rich.table import Table

from .plan import Arm

LEARNING = ("Env", "Learner", "Reached", "Return", "Steps", "Probes", "CPU s", "MB")
RACE = ("Env", "SHAC, s", "PPO, s", "PPO / SHAC")


def learning(arms: Sequence[Arm]) -> list[list[str]]:
    """Medians over seeds, of where each run stopped, and the most memory of any."""
    rows = []
    for arm in arms:
        ends = [
            median(result["curve"][column][-1] for result in arm.results.values())
            for column in ("return", "steps", "probes", "cpu_seconds")
        ]
        reached = f"{sum(map(arm.has_reached, arm.results))} of {len(arm.results)}"
        peak = max(result["peak_megabytes"] or 0 for result in arm.results.values())
        figures = [*(f"{each:,.0f}" for each in ends), f"{peak:,.0f}" if peak else ""]
        rows.append([_short(arm), arm.name, reached if arm.problem.goal else "", *figures])
    return rows


def race(arms: Sequence[Arm]) -> list[list[str]]:
    """Wall-clock seconds of each median run. One that never reached the goal gives only a bound."""
    timed: dict[str, dict[str, tuple[float, bool]]] = {}
    for arm in arms:
        if arm.timed is not None:
            curve = arm.timed["curve"]
            has_reached = curve["return"][-1] >= arm.problem.goal
            timed.setdefault(_short(arm), {})[arm.learner] = curve["wall_seconds"][-1], has_reached
    rows = []
    for env, times in timed.items():
        shown = {name: f"{'' if ok else 'over '}{s:.1f}" for name, (s, ok) in times.items()}
        ratio = ""
        if len(times) == 2:
            (ours, ours_reached), (theirs, theirs_reached) = times["SHAC"], times["PPO"]
            if ours_reached or theirs_reached:
                bound = "under " if not ours_reached else "" if theirs_reached else "over "
                ratio = f"{bound}{theirs / ours:.1f}"
        rows.append([env, shown.get("SHAC", ""), shown.get("PPO", ""), ratio])
    return rows


def for_terminal(arms: Sequence[Arm]) -> list[Table]:
    shown = []
    for header, rows, names in ((LEARNING, learning(arms), 2), (RACE, race(arms), 1)):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for index, heading in enumerate(header):
            is_name = index < names
            justify = "left" if is_name else "right"
            table.add_column(heading, justify=justify, no_wrap=not is_name, overflow="fold")  # type: ignore[arg-type]
        for row in rows:
            table.add_row(*row)
        shown += [table] if rows else []
    return shown


def _short(arm: Arm) -> str:
    return arm.problem.env.removesuffix("-v5")
