"""Fits a sled's mass and dry friction to a noisy record of its path. It needs the mujoco extra.

The path's derivative by the parameters is carried along it: S' = f_x S + f_p.
"""

import argparse
from functools import cache

import numpy as np
from scipy.optimize import least_squares

import clipenvs

SLED = """
<mujoco>
  <option timestep="0.01"/>
  <worldbody>
    <body name="sled">
      <joint name="rail" type="slide" axis="1 0 0"/>
      <geom type="box" size="0.2 0.1 0.05"/>
    </body>
  </worldbody>
  <actuator><motor joint="rail" gear="20" ctrlrange="-1 1"/></actuator>
</mujoco>"""
TRUTH = {"body/sled/mass": 2.5, "joint/rail/frictionloss": 6.0}
GUESS = {"body/sled/mass": 1.0, "joint/rail/frictionloss": 2.0}
PUSHES = 0.6 + 0.4 * np.cos(np.linspace(0, 3 * np.pi, 40))  # a steady one cannot tell them apart

env = clipenvs.from_mjcf(SLED, reward=lambda x, u: 0, start_noise=0, parameters=GUESS, frame_skip=5)


@cache
def path(*values):
    """Where the sled is after each push, and the derivatives of that by the parameters."""
    obs, _ = env.reset(options={"parameters": dict(zip(GUESS, values, strict=True))})
    sensitivity, places, slopes = np.zeros((len(obs), len(values))), [], []
    for push in PUSHES:
        obs = env.step([push])[0]
        sensitivity = env.model_jacobians().f_x @ sensitivity + env.parameter_jacobians().f_p
        places.append(obs[0])
        slopes.append(sensitivity[0])
    return np.array(places), np.array(slopes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the record's 5 mm of noise")
    noise = np.random.default_rng(parser.parse_args().seed).normal(0, 0.005, len(PUSHES))
    record = path(*TRUTH.values())[0] + noise

    fit = least_squares(
        lambda values: path(*values)[0] - record,
        list(GUESS.values()),
        jac=lambda values: path(*values)[1],
        bounds=(0.01, 20),
    )
    for (name, truth), value in zip(TRUTH.items(), fit.x, strict=True):
        print(f"{name}: fitted {value:.4f}, truly {truth}")
    print(f"The residual is {1000 * np.sqrt(np.mean(fit.fun**2)):.1f} mm.")
