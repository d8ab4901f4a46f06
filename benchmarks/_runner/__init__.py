"""Many independent runs, on local cores or a Dask cluster, each stored as soon as it ends."""

from .run import Failure, Outcome, Run
from .study import run_all

__all__ = ["Failure", "Outcome", "Run", "run_all"]
