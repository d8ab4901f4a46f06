"""Carries the design out, times the race, and reports both. The prose is in report.html."""

import json
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import median

from matplotlib.ticker import EngFormatter

from clipenvs._threads import default_threads

from .._agents import clipped_arm
from .._files import write_csv, write_figure
from .._plots import CLIPPED, FAINT, INK, UNCLIPPED, panels
from .._report import Table, show
from .._runner import Run
from .._study import Request, Study, conducted
from .plan import EPISODES, FIRST_SEED, Arm, plan
from .runs import COLUMNS

_COLOURS = {"SHAC": CLIPPED, "SHAC, unclipped": UNCLIPPED, "PPO": FAINT, "SAC": "#009e73"}
_PANELS_ACROSS = 4
Timed = Sequence[tuple[Arm, Run]]


def conduct(asked: Request) -> None:
    planned = plan(asked)
    with conducted(asked, "clipenvs compare --suite mujoco") as study:
        study.versions["mujoco"] = [version("mujoco")]
        study.finish(run for arm in planned for run in arm.runs)
        if not (arms := [arm for arm in planned if study.has(arm.runs)]):
            return
        timed = [(arm, arm.timed_run(study, default_threads())) for arm in arms if arm.is_raced]
        study.finish((run for _, run in timed), alone=True)
        timed = [(arm, run) for arm, run in timed if study.has([run])]
        header = ("env", "learner", "seed", "is_timed", *COLUMNS, "peak_megabytes")
        write_csv(study.folder / "mujoco.csv", header, _checkpoints(arms, timed, study))
        tables = {"learning": learning(arms, study), "race": race(timed, study)}
        show(tables.values())
        study.write_report(
            "_mujoco/report.html",
            **tables,
            design=_design(arms),
            figure=_curves(arms, study, study.folder / "mujoco.png"),
            left_out=[f"{arm.name}, {arm.problem.env}" for arm in planned if arm not in arms],
            clipped_arms={
                clipped_arm(arm.runs[0].settings["defaults"]) for arm in arms if arm.name == "SHAC"
            },
            episodes=EPISODES,
            first_seed=FIRST_SEED,
        )


def learning(arms: Sequence[Arm], study: Study) -> Table:
    """Medians over seeds, of where each run stopped, and the most memory of any."""
    rows = []
    for arm in arms:
        curves = [study[run]["curve"] for run in arm.runs]
        reached = f"{sum(map(arm.has_reached, curves))} of {len(curves)}"
        ends = (
            f"{median(curve[column][-1] for curve in curves):,.0f}"
            for column in ("return", "steps", "probes", "cpu_seconds")
        )
        peak = max(study[run]["peak_megabytes"] or 0 for run in arm.runs)
        names = arm.problem.env.removesuffix("-v5"), arm.name
        rows.append(
            [*names, reached if arm.problem.goal else "", *ends, f"{peak:,.0f}" if peak else ""]
        )
    header = ("Env", "Learner", "Reached", "Return", "Steps", "Probes", "CPU s", "MB")
    return Table(header, rows, words=(0, 1))


def race(timed: Timed, study: Study) -> Table:
    """The seconds of each median run. One that never reached the goal gives only a bound."""
    rows, ours = [], {}
    for arm, run in timed:
        curve, env, ratio = study[run]["curve"], arm.problem.env.removesuffix("-v5"), ""
        seconds = curve["cpu_seconds" if arm.name == "SAC" else "wall_seconds"][-1]
        has_reached = curve["return"][-1] >= arm.problem.goal
        if arm.name == "SHAC":
            ours[env] = seconds, has_reached
        elif env in ours and (ours[env][1] or has_reached):
            bound = "under " if not ours[env][1] else "" if has_reached else "over "
            ratio = f"{bound}{seconds / ours[env][0]:.1f}"
        rows.append([env, arm.name, f"{'' if has_reached else 'over '}{seconds:.1f}", ratio])
    return Table(("Env", "Learner", "Seconds", "Times SHAC's"), rows, words=(0, 1))


def _design(arms: Sequence[Arm]) -> Table:
    rows = [
        [
            *(arm.problem.env, arm.name, arm.problem.goal or ""),
            *(f"{arm.limit:,}", f"{arm.problem.spacing:,}"),
            json.dumps(arm.runs[0].settings["hyperparameters"]),
        ]
        for arm in arms
    ]
    return Table(("Env", "Learner", "Goal", "Most steps", "Steps between scores", "Keywords"), rows)


def _checkpoints(arms: Sequence[Arm], timed: Timed, study: Study) -> Iterator[list[object]]:
    for arm in arms:
        again = [(run, True) for each, run in timed if each is arm]
        for run, is_timed in [(run, False) for run in arm.runs] + again:
            names, result = (arm.problem.env, arm.name, run.seed, is_timed), study[run]
            for figures in zip(*(result["curve"][column] for column in COLUMNS), strict=True):
                yield [*names, *figures, result["peak_megabytes"]]


def _curves(arms: Sequence[Arm], study: Study, path: Path) -> bytes:
    goals = {arm.problem.env: arm.problem.goal for arm in arms}
    across = min(len(goals), _PANELS_ACROSS)
    down = -(-len(goals) // across)
    with panels(down, across, size=(max(3 * across, 5), 2.7 * down + 0.4)) as (figure, axes):
        lines = {}
        for (env, goal), panel in zip(goals.items(), axes.flat, strict=False):
            for arm in (arm for arm in reversed(arms) if arm.problem.env == env):
                for curve in (study[run]["curve"] for run in arm.runs):
                    style = {"color": _COLOURS[arm.name], "linewidth": 1.1, "markersize": 3.5}
                    (lines[arm.name],) = panel.plot(
                        curve["steps"], curve["return"], marker="o", markevery=[-1], **style
                    )
            if goal is not None:
                panel.axhline(goal, color=INK, linewidth=0.7, linestyle=":")
            panel.set(title=env, xlabel="Env steps", xlim=(0, None))
            panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        for panel in axes[:, 0]:
            panel.set_ylabel("Return")
        for panel in axes.flat[len(goals) :]:
            panel.set_axis_off()
        names = [name for name in _COLOURS if name in lines]
        handles = [lines[name] for name in names]
        figure.legend(handles, names, loc="outside upper right", ncols=len(names))
        return write_figure(path, figure)
