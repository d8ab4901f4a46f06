"""`clipenvs gradcheck`."""

from typing import Annotated

import typer

from .env_options import Clip, EnvKeywords, env_keywords, make_env


def gradcheck(
    env_id: Annotated[str, typer.Argument(metavar="ID", help="An env, such as Pendulum-v1.")],
    episodes: Annotated[int, typer.Option(min=1, help="Random episodes to sample from.")] = 16,
    seed: Annotated[int, typer.Option(min=0, help="Seeds their starts and actions.")] = 0,
    keywords: EnvKeywords = None,
    clip: Clip = None,
) -> None:
    """Compare an env's Jacobians with finite differences of its step."""
    import clipenvs

    with make_env(env_id, env_keywords(keywords, clip)) as env:
        check = clipenvs.check_gradients(env, episodes=episodes, seed=seed)
    print(check)
    if not check.passed:
        raise typer.Exit(1)
