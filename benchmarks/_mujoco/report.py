"""The suite's report, its learning curves and their numbers. Its prose is in report.html."""

import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from matplotlib.ticker import EngFormatter

from .._files import write_csv, write_figure
from .._plots import CLIPPED, FAINT, INK, UNCLIPPED, panels
from .._report import Page, embedded, table
from . import tables
from .plan import EPISODES, FIRST_SEED, PPO_KEYWORDS, Arm
from .scoring import COLUMNS

PAGE = Page(
    command="clipenvs compare --suite mujoco",
    title="MuJoCo envs, learned by gradient",
    template=files(__package__) / "report.html",
    data="mujoco.csv",
    quick_means="a tenth of each budget, and at most two seeds",
)
_COLOURS = {"SHAC": CLIPPED, "SHAC, unclipped": UNCLIPPED, "PPO": FAINT}
_PANELS_ACROSS = 4
_DESIGN = ("Env", "Learner", "Goal", "Most steps", "Steps between scores", "Keywords")


def write_report(
    folder: Path, arms: Sequence[Arm], versions: Mapping[str, Sequence[str]], quick: bool
) -> None:
    header = ("env", "learner", "seed", "is_timed", *COLUMNS, "peak_megabytes")
    write_csv(folder / PAGE.data, header, [row for arm in arms for row in _checkpoints(arm)])
    PAGE.write(
        folder,
        quick,
        versions,
        figure_png=embedded(_curves(arms, folder / "mujoco.png")),
        learning=table(tables.LEARNING, tables.learning(arms)),
        race=table(tables.RACE, tables.race(arms)),
        design=table(_DESIGN, map(_design, arms)),
        episodes=EPISODES,
        first_seed=f"{FIRST_SEED:,}",
    )


def _design(arm: Arm) -> list[object]:
    each = arm.problem
    keywords = json.dumps(PPO_KEYWORDS[each.ppo_keywords]) if arm.learner == "PPO" else ""
    return [each.env, arm.name, each.goal or "", f"{arm.limit:,}", f"{each.spacing:,}", keywords]


def _checkpoints(arm: Arm) -> list[list[object]]:
    runs = [(seed, False, result) for seed, result in arm.results.items()]
    runs += [] if arm.timed is None else [(arm.timed["seed"], True, arm.timed)]
    return [
        [arm.problem.env, arm.name, seed, is_timed, *figures, result["peak_megabytes"]]
        for seed, is_timed, result in runs
        for figures in zip(*(result["curve"][column] for column in COLUMNS), strict=True)
    ]


def _curves(arms: Sequence[Arm], path: Path) -> bytes:
    problems = list(dict.fromkeys(arm.problem for arm in arms))
    across = min(len(problems), _PANELS_ACROSS)
    down = -(-len(problems) // across)
    with panels(down, across, size=(max(3 * across, 5), 2.7 * down + 0.4)) as (figure, axes):
        lines = {}
        for problem, panel in zip(problems, axes.flat, strict=False):
            for arm in (arm for arm in reversed(arms) if arm.problem == problem):
                for curve in (result["curve"] for result in arm.results.values()):
                    style = {"color": _COLOURS[arm.name], "linewidth": 1.1, "markersize": 3.5}
                    (lines[arm.name],) = panel.plot(
                        curve["steps"], curve["return"], marker="o", markevery=[-1], **style
                    )
            if problem.goal is not None:
                panel.axhline(problem.goal, color=INK, linewidth=0.7, linestyle=":")
            panel.set(title=problem.env, xlabel="Env steps", xlim=(0, None))
            panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        for panel in axes[:, 0]:
            panel.set_ylabel("Return")
        for panel in axes.flat[len(problems) :]:
            panel.set_axis_off()
        names = [name for name in _COLOURS if name in lines]
        handles = [lines[name] for name in names]
        figure.legend(handles, names, loc="outside upper right", ncols=len(names))
        return write_figure(path, figure)
