"""A System and its clipped step, as a graph. It knows of neither Gymnasium nor machine code."""
