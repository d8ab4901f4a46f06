"""The speed tricks: SIMD lanes, machine code and its cache. Only batches and learners load it."""
