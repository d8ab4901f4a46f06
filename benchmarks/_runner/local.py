"""Runs on this machine's cores."""

import os
import threading
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, as_completed

from joblib.externals.loky import ProcessPoolExecutor

from . import worker
from .run import Failure, Finished, Run

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_ATTEMPTS = 2


class Processes:
    """A single-threaded process for each thread that asks for a run.

    Each is a pool of one, because a pool that loses a process fails every run it holds.
    """

    def __init__(self) -> None:
        self._by_thread: dict[int, ProcessPoolExecutor] = {}
        self._lock = threading.Lock()
        self._is_closed = False

    def execute(self, run: Run) -> Finished | Failure:
        # loky replaces a worker that has grown by 300 MB, and then warns. No run is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
        thread = threading.get_ident()
        for _ in range(_ATTEMPTS):
            try:
                with self._lock:
                    if self._is_closed:
                        return Failure(run, "the study was stopped")
                    if thread not in self._by_thread:
                        self._by_thread[thread] = ProcessPoolExecutor(
                            1, initializer=worker.follow, initargs=(os.getpid(),), env=_ONE_THREAD
                        )
                    future = self._by_thread[thread].submit(worker.execute, run)
                ended: Finished | Failure = future.result()
                return ended
            except BrokenExecutor as error:
                cause = str(error)
                with self._lock:
                    self._by_thread.pop(thread, None)
        return Failure(run, f"its process died {_ATTEMPTS} times (a crash, or no memory?)", cause)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            pools = list(self._by_thread.values())
        for pool in pools:
            pool.shutdown(kill_workers=True)


def run_locally(runs: Sequence[Run], jobs: int) -> Generator[Finished | Failure, None, None]:
    processes, threads = Processes(), ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([threads.submit(processes.execute, run) for run in runs]):
            yield future.result()
    finally:
        processes.close()
        threads.shutdown(cancel_futures=True)
