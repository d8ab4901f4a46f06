"""The built-in Systems. Each is a function whose keywords `gym.make` passes on."""

from .._envs.registry import register_by_name


def register_built_ins() -> None:
    for env_id, name, horizon in (
        ("VerticalLander-v0", "lander", None),
        ("DurationCartPole-v0", "cartpole", 300),
        ("StraightLine-v0", "straight_line", None),
        ("Lifeguard-v0", "lifeguard", None),
        ("BouncingBall-v0", "bouncing_ball", None),
    ):
        register_by_name(env_id, f"{__name__}.{name}:{name}", horizon)
