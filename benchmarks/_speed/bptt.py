"""The rows that time one iteration of BPTT."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from itertools import product

from clipenvs._checks import Array
from clipenvs._threads import default_threads

from .agreement import check_equal
from .balancing import Balancing
from .job import Job
from .race import OURS, Contender, Effort, Work, race
from .results import Result

_WORTH_SPLITTING = 512  # trajectories. Below that we use one thread too


def measure(batch: int, effort: Effort) -> Iterator[Result]:
    job = Balancing(batch)
    contenders = [Contender(OURS, job.our_work)]
    if batch >= _WORTH_SPLITTING:
        contenders.append(Contender(f"{OURS}, one thread", partial(job.our_work, threads=1)))
    contenders += ways_in_jax(job, effort, may_split=batch >= _WORTH_SPLITTING)
    contenders += _ways_in_torch(job, effort)
    yield race(f"BPTT iteration, {batch:,} trajectories of {job.horizon} steps", contenders, effort)


def ways_in_jax(job: Job, effort: Effort, may_split: bool) -> Iterator[Contender]:
    layouts = {"feature-major": {"is_batch_first": False, "is_split": False}}
    if not effort.is_quick:
        layouts["batch-major"] = {"is_batch_first": True, "is_split": False}
        if may_split:
            layouts["feature-major, shard_map"] = {"is_batch_first": False, "is_split": True}
    for layout, checkpoint in product(layouts, (True, False)):
        prepare = partial(checked_peer, "jax", job, checkpoint=checkpoint, **layouts[layout])
        yield Contender("JAX", prepare, "jax", f"{layout}, {'' if checkpoint else 'no '}checkpoint")


def _ways_in_torch(job: Balancing, effort: Effort) -> Iterator[Contender]:
    is_split = job.batch >= _WORTH_SPLITTING and not effort.is_quick
    for threads in {1, default_threads() if is_split else 1}:
        prepare = partial(checked_peer, "torch", job, threads=threads)
        yield Contender("PyTorch", prepare, "torch", f"eager, threads={threads}")


def checked_peer(library: str, job: Job, **way: int) -> Work:
    peer = import_module(f"{__package__}.{library}_bptt")
    prepare: Callable[..., tuple[Work, Array]] = peer.prepare
    work, gradient = prepare(job, **way)
    check_equal(f"the gradient in {library}", gradient, job.gradient)
    return work
