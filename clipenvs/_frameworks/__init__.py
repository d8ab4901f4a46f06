"""What `clipenvs.jax` and `clipenvs.torch` are made of."""
