"""What every rule runs on: the loop, the tape, the networks and the optimiser."""
