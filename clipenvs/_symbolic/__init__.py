"""From NumPy functions to a graph of scalar operations, its derivatives, and code that runs it."""
