"""Weights and starts in, costs and gradients out. Only what runs once a step is compiled."""
