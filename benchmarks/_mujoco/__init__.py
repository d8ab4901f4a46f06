"""`clipenvs compare --suite mujoco`: SHAC, clipped and not, beside SB3 on the stock envs."""
