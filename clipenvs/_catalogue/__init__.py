"""The built-in Systems. Each is a function whose keywords `gym.make` passes on."""

from importlib import import_module

from .._envs.registry import register_by_name

# Each id, its module and function, and its horizon.
_SHOWCASES = (
    ("VerticalLander-v0", "lander", None),
    ("DurationCartPole-v0", "cartpole", 300),
    ("StraightLine-v0", "straight_line", None),
    ("Lifeguard-v0", "lifeguard", None),
    ("BouncingBall-v0", "bouncing_ball", None),
)
_CLASSICS = (
    ("Brachistochrone-v0", "brachistochrone", 250),
    ("DubinsCar-v0", "dubins_car", 250),
    ("Zermelo-v0", "zermelo", 250),
    ("MinimumTimeMountainCar-v0", "mountain_car", 500),
    ("GoddardRocket-v0", "goddard_rocket", 250),
    ("HangGlider-v0", "hang_glider", 400),
    ("ShuttleReentry-v0", "shuttle_reentry", 800),
    ("VanDerPol-v0", "van_der_pol", None),
    ("CartPoleSwingUp-v0", "swing_up", None),
    ("ContainerCrane-v0", "container_crane", None),
    ("RobotArm-v0", "robot_arm", 200),
    ("TwoLinkArm-v0", "two_link_arm", None),
    ("Obstacles-v0", "obstacles", 200),
    ("ShuttleHeating-v0", "shuttle_heating", 400),
    ("Ledge-v0", "ledge", 50),
    ("CliffWalk-v0", "cliff_walk", 60),
)


def register_built_ins() -> None:
    for env_id, name, horizon in _SHOWCASES:
        register_by_name(env_id, f"{__name__}.{name}:{name}", horizon)
    for env_id, name, horizon in _CLASSICS:
        register_by_name(env_id, f"{__name__}.classics.{name}:{name}", horizon)


def optima() -> dict[str, float]:
    """The id of each classic problem, and the least cost of its episode with default keywords.

    With constraints it is the least cost that meets them, and with noise the least expected cost.

    Returns:
        A new dict, in the order of the manual's table.

    Example:
        >>> optima()["Zermelo-v0"]
        5.21558
    """
    return {
        env_id: import_module(f"{__name__}.classics.{name}").OPTIMUM
        for env_id, name, _ in _CLASSICS
    }
