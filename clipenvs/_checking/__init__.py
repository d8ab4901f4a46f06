"""Holds any env's model to its real step."""
