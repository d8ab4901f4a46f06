"""How many threads to use when nobody has said."""

import os


def default_threads() -> int:
    """One for each core, unless a parallel study has set a limit for its workers."""
    import joblib  # it knows of a container's limits, but is slow to import

    limits = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    return max(1, min([joblib.cpu_count(), *(int(each) for each in limits if each.isdecimal())]))
