"""The benchmark behind `clipenvs bench`. docs/speed.md has its results."""
