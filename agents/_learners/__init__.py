"""One learning rule to a file. None knows where a step comes from."""
