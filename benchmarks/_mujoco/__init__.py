"""`clipenvs compare --suite mujoco`: SHAC, clipped and not, and PPO on the stock MuJoCo envs."""
