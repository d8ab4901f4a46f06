"""`clipenvs train`."""

import re
import warnings
from enum import StrEnum
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from .env_options import Clip, EnvKeywords, env_keywords, make_env, parse_pairs

_EPISODES, _ITERATIONS = 100, 1000


class Learner(StrEnum):
    BPTT = "bptt"
    DHP = "dhp"
    HDP = "hdp"
    GDHP = "gdhp"
    VGL = "vgl"
    SHAC = "shac"


def train(
    env_id: Annotated[
        str | None, typer.Argument(metavar="ID", help="An env, such as VerticalLander-v0.")
    ] = None,
    learner: Annotated[
        Learner | None,
        typer.Option(
            "--agent",
            case_sensitive=False,
            metavar="NAME",
            help=f"One of {', '.join(Learner)}.",
            show_default="bptt",
        ),
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="Updates to make.", show_default="1000")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seeds the weights and starts.", show_default="0")
    ] = None,
    preset: Annotated[str | None, typer.Option(help="'paper' for the paper's settings.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="An agent setting, such as hidden=16,16. Repeatable.",
        ),
    ] = None,
    keywords: EnvKeywords = None,
    clip: Clip = None,
    resume: Annotated[Path | None, typer.Option(help="Carry on from this saved agent.")] = None,
    warm_start: Annotated[
        Path | None, typer.Option(help="Start a new agent from this saved one's policy.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The file to save to.", show_default="a new name")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace --out if it exists.")] = False,
    timesteps: Annotated[
        int | None, typer.Option(min=1, help="Env steps to take, in place of --iterations.")
    ] = None,
) -> None:
    """Train one agent on one env, save it and score it."""
    given, options = env_keywords(keywords, clip), parse_pairs("--set", settings)
    if resume is None and env_id is None:
        raise ValueError("name an env, as in `clipenvs train VerticalLander-v0`, or give --resume")
    if iterations and timesteps:
        raise ValueError("give --iterations or --timesteps, not both")
    fixed = {"--agent": learner, "--seed": seed, "--preset": preset, "--set": options or None}
    if resume and warm_start:
        raise ValueError("give --resume to keep the saved settings, or --warm-start to change them")
    if resume and (flags := [flag for flag, value in fixed.items() if value is not None]):
        raise ValueError(f"leave out {' and '.join(flags)}: --resume keeps the saved settings")
    if clashes := options.keys() & {"seed", "preset", "warm_start"}:
        raise ValueError(f"use --{min(clashes).replace('_', '-')} in place of --set {min(clashes)}")

    import clipagents

    from .saved_agents import check_output, counted, describe_score, env_of, records_keywords

    if resume:
        env_id, given = env_of(clipagents.load(resume), resume, env_id, given)
        agent = clipagents.load(resume, make_env(env_id, given))
    else:
        env_id, make = str(env_id), getattr(clipagents, (learner or Learner.BPTT).name)
        options["warm_start"] = warm_start and clipagents.load(warm_start)
        agent = make(make_env(env_id, given), seed=seed or 0, preset=preset, **options)
    name = type(agent).__name__
    stem = re.sub(r"[^\w.-]", "-", f"{env_id.rpartition(':')[2]}-{name.lower()}")
    wanted = out or resume or Path("results", f"{stem}.npz")
    check_output(wanted, force=force or out is None)

    # With flags, the file will lose them. Resumed with none, it may have lost some.
    if not records_keywords(agent) and bool(given) != bool(resume):
        warnings.warn(
            f"{env_id} is wrapped, so a saved agent records no -k or --no-clip: repeat any "
            "whenever you resume or evaluate it",
            stacklevel=1,
        )

    first = agent.iterations
    try:
        budget = iterations or (None if timesteps else _ITERATIONS)
        agent.learn(budget, timesteps=timesteps, progress_bar=True)
    except (Exception, KeyboardInterrupt) as error:
        if agent.iterations == first:
            raise
        agent.save(path := _unused(wanted))
        kind = KeyboardInterrupt if isinstance(error, KeyboardInterrupt) else RuntimeError
        done = counted(agent.iterations, "iteration")
        raise kind(f"{str(error) or 'interrupted'}. Saved {done} in {path}") from error
    agent.save(path := wanted if out and force else _unused(wanted))
    done = counted(agent.iterations, "iteration")
    print(f"Saved {name} in {path}: {done}, {counted(agent.num_timesteps, 'step')}.")
    score = describe_score(agent, make_env(env_id, given | {"clip": True}), _EPISODES, seed=0)
    print(f"On {env_id}, clipped, from {_EPISODES} new starts:\n{score}")


def _unused(path: Path) -> Path:
    """`path`, or else the first of NAME-2, NAME-3... that is free."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(each for each in numbered if not each.exists()) if path.exists() else path
