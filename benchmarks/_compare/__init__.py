"""Which learners care about clipping: each is trained with and without it, and scored with it."""
