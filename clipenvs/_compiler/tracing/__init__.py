"""Records what a NumPy function does, as a graph."""
