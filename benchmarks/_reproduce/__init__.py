"""The paper's experiments, the verdict on each of its claims, and the report of both."""
