"""Threads that run functions for another.

A `ThreadPoolExecutor` holds one lock for the whole process while it takes a task. A signal handler
that came then, and saved an agent, would wait for that lock for ever.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread

Task = Callable[[], None]


class Crew:
    """Its threads start when they are first needed, and last until it is dismissed."""

    def __init__(self) -> None:
        self._renew()

    def run(self, tasks: Sequence[Task], own: Task | None) -> None:
        """Run each task on a thread, and `own` on this one. After an exception, dismiss it."""
        if self._process != os.getpid():  # a fork has none of the threads
            self._renew()
        while len(self._threads) < len(tasks):
            self._threads.append(Thread(target=_serve, args=(self._tasks, self._ends), daemon=True))
            self._threads[-1].start()
        for task in tasks:
            self._tasks.put(task)
        if own is not None:
            own()
        ends: list[BaseException | None] = []
        while len(ends) < len(tasks):
            with suppress(Empty):  # on Windows, only a wait that times out lets a signal in
                ends.append(self._ends.get(timeout=0.1))
        for error in filter(None, ends):
            raise error

    def dismiss(self) -> None:
        """Wait for the tasks that have been given, and end the threads."""
        if threads := self._threads:
            for _ in threads:
                self._tasks.put(None)
            self._renew()
            for thread in filter(Thread.is_alive, threads):
                thread.join()

    def _renew(self) -> None:
        self._process, self._threads = os.getpid(), list[Thread]()
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._ends: SimpleQueue[BaseException | None] = SimpleQueue()


def _serve(tasks: SimpleQueue[Task | None], ends: SimpleQueue[BaseException | None]) -> None:
    while (task := tasks.get()) is not None:
        try:
            task()
        except BaseException as error:
            ends.put(error)
        else:
            ends.put(None)
