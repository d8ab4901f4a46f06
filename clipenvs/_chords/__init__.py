"""`clip_step`, written once for JAX and PyTorch: it clips along a step's chord."""
