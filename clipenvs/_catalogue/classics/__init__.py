"""Textbook problems of optimal control, in their sources' units.

`OPTIMUM` is the least cost that is known for the statement here. It can differ a little from the
published figure, since an action is held over each step, and some end conditions are penalties.
"""
