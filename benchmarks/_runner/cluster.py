"""Runs on a Dask cluster. Settings go out and results come back; no file is shared."""

import multiprocessing
from collections.abc import Callable, Generator, Sequence

from clipenvs._extras import require

from .local import Processes
from .run import Failure, Finished, Run

_CONNECT_SECONDS = 10
_processes = Processes()


def _execute(run: Run) -> Finished | Failure:
    """Hand the run to a child of the Dask worker.

    The worker's own threads would share the global generators that Stable-Baselines3 seeds, and a
    run that crashed would take the worker with it.
    """
    # Dask's workers are daemons, which may have no children lest they be orphaned. Ours are not.
    multiprocessing.current_process().daemon = False
    return _processes.execute(run)


def run_on_cluster(
    runs: Sequence[Run], scheduler: str, warn: Callable[[str], None]
) -> Generator[Finished | Failure, None, None]:
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"no Dask scheduler answers at {scheduler!r} ({error}). Start one with "
            "`dask scheduler`, and give its address as tcp://HOST:PORT"
        ) from error
    with client:
        if not client.nthreads():
            warn(f"The cluster has no workers yet. Start some with `dask worker {scheduler}`.")
        waiting = {
            client.submit(_execute, run, pure=False, priority=-order): run
            for order, run in enumerate(runs)
        }
        for future in distributed.as_completed(list(waiting), loop=client.loop):
            run = waiting.pop(future)
            try:
                ended = future.result()
            except Exception as error:
                ended = Failure(run, f"the cluster lost it: {type(error).__name__}: {error}")
            future.release()  # or the cluster would repeat it when its worker is lost
            yield ended
