"""From NumPy functions to a graph, its derivatives, and code that runs it. It knows of no env."""
