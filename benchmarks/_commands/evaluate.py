"""`clipenvs evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from .env_options import Clip, EnvKeywords, env_keywords, make_env


def evaluate(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A saved agent.")],
    env_id: Annotated[
        str | None, typer.Argument(metavar="ID", help="An env.", show_default="the agent's own")
    ] = None,
    episodes: Annotated[int, typer.Option(min=1, help="How many starts to draw.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the starts.")] = 0,
    keywords: EnvKeywords = None,
    clip: Clip = None,
    gif: Annotated[Path | None, typer.Option(help="Record one episode in this file.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace --gif or --plot if it exists.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw up to eight episodes and the learning curve in this file."),
    ] = None,
) -> None:
    """Score a saved agent, on the clipped env whichever trained it."""
    given = {"clip": True} | env_keywords(keywords, clip)

    import clipagents
    from clipenvs._interface import problem_of

    from .._recording import record_gif
    from .saved_agents import check_output, counted, describe_score, env_of, records_keywords

    agent = clipagents.load(path)
    env_id, given = env_of(agent, path, env_id, given)
    if gif:
        if gif.suffix.lower() != ".gif":
            raise ValueError(f"--gif needs a name that ends in .gif, got {gif}")
        check_output(gif, force)
    if plot:
        from clipagents._plot import format_of

        format_of(plot)
        check_output(plot, force)
    score = describe_score(agent, make_env(env_id, given), episodes, seed)
    where = env_id if keywords or records_keywords(agent) else f"{env_id} with its default keywords"
    print(
        f"{type(agent).__name__} after {counted(agent.iterations, 'iteration')}, on {where}, "
        f"{'clipped' if given['clip'] else 'unclipped'}, "
        f"from {counted(episodes, 'new start')}:\n{score}"
    )
    if plot:
        env = make_env(env_id, given)
        count = 1 if problem_of(env).only_start() is not None else min(episodes, 8)
        agent.plot(plot, trajectories=agent.trajectories(env, episodes=count, seed=seed))
        print(f"Drew {counted(count, 'episode')} and the learning curve in {plot}.")
    if gif:
        with make_env(env_id, given | {"render_mode": "rgb_array"}) as env:
            print(f"Recorded {counted(record_gif(agent, env, gif, seed), 'step')} in {gif}.")
