"""Fits a bouncing ball's gravity and restitution to a noisy record of its height, by gradient.

The record comes from the closed form, and not from the model. Each bounce happens between two
samples, at a time that moves with both parameters. Only the clipped model's gradient knows that.

python examples/fit_ball.py [--seed SEED]
"""

import argparse

import numpy as np
from scipy.optimize import least_squares

import clipenvs

TRUTH = {"gravity": 9.81, "restitution": 0.8}
GUESS = {"gravity": 8.0, "restitution": 0.6}
DROP, DT, SAMPLES, SENSOR_NOISE = 2.0, 0.05, 70, 0.02  # SI units

ball = clipenvs.System(
    state={"height": (-1, 9), "speed": (-20, 20)},
    action={"unused": (-1, 1)},
    parameters=GUESS,
    dynamics=lambda x, u, p: [x[1], -p["gravity"]],
    surfaces={
        "floor": clipenvs.Jump(lambda x: x[0], lambda x, p: [x[0], -p["restitution"] * x[1]])
    },
    start=[DROP, 0],
    dt=DT,
    integrator="rk4",
)


def true_height(time, gravity, restitution):
    speed = np.sqrt(2 * gravity * DROP)
    time += speed / gravity  # as if it had been thrown up from the floor
    while time > 2 * speed / gravity:
        time, speed = time - 2 * speed / gravity, restitution * speed
    return speed * time - gravity * time**2 / 2


def simulate(env, values):
    """The heights, and their derivatives by the parameters."""
    env.reset(options={"parameters": dict(zip(GUESS, values, strict=True))})
    heights, slopes, by_parameters = [], [], np.zeros((2, len(values)))
    for _ in range(SAMPLES):
        heights.append(env.step([0.0])[0][0])
        by_parameters = env.model_jacobians().f_x @ by_parameters + env.parameter_jacobians().f_p
        slopes.append(by_parameters[0])
    return np.array(heights), np.array(slopes)


def fit(env, record):
    found = least_squares(
        lambda values: simulate(env, values)[0] - record,
        list(GUESS.values()),
        jac=lambda values: simulate(env, values)[1],
        bounds=([1, 0.1], [30, 1]),
    )
    return found.x, np.sqrt(np.mean(found.fun**2))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="of the sensor's noise")
    rng = np.random.default_rng(parser.parse_args().seed)
    record = [true_height(DT * (1 + sample), **TRUTH) for sample in range(SAMPLES)]
    record = rng.normal(record, SENSOR_NOISE)

    for label, clip in [("clipped", True), ("unclipped", False)]:
        values, residual = fit(clipenvs.ClippedEnv(ball, clip=clip), record)
        errors = [
            f"{name} {value:.4f} ({value / TRUTH[name] - 1:+.2%})"
            for name, value in zip(TRUTH, values, strict=True)
        ]
        print(f"{label:9}  {', '.join(errors)}, residual {residual:.3f} m")


if __name__ == "__main__":
    main()
