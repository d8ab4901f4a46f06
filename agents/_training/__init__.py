"""What runs once an iteration, in ordinary Python.

Every state is a named tuple that is replaced whole and never edited. So an interrupt cannot leave
an agent half updated, and copies of an agent cannot disturb each other.
"""
