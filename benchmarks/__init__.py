"""Experiments, statistics and reports behind the `clipenvs` command. Nothing here is public."""
