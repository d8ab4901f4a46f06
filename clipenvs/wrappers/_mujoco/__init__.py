"""MuJoCo envs as models. MuJoCo itself is imported only once such an env is met."""
