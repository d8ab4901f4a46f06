"""Textbook problems of optimal control, in their sources' units.

An end condition that is not a boundary is a penalty, so `OPTIMUM` can differ a little from the
published figure. It is the least cost that is known for the statement here.
"""
