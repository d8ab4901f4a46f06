"""Locks that a forked child does not wait for, since the threads that held them are gone."""

import os
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, wraps
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])

_PACKAGES = ("clipenvs", "clipagents")
_locks: "weakref.WeakSet[Any]" = weakref.WeakSet()
_awaited: list[Any] = []
_forking = threading.local()


def new_lock() -> "threading.RLock":
    """A re-entrant lock."""
    lock = threading.RLock()
    _locks.add(lock)
    return lock


def await_at_fork(lock: Any) -> None:
    """Make a fork wait for a lock, whose work a child must not find half done."""
    _awaited.append(lock)


def exclusive(method: Method) -> Method:
    """Make threads take turns at a method, by its object's `_lock`."""

    @wraps(method)
    def in_turn(self: Any, *arguments: Any, **keywords: Any) -> Any:
        with self._lock:
            return method(self, *arguments, **keywords)

    return cast("Method", in_turn)


def _own_modules() -> list[ModuleType]:
    return [each for name, each in list(sys.modules.items()) if name.startswith(_PACKAGES)]


def _prepare_to_fork() -> None:
    _forking.held = ExitStack()
    for module in _own_modules():  # a child would wait for ever for another thread's import
        if getattr(getattr(module, "__spec__", None), "_initializing", False):
            import_module(module.__name__)
    for lock in _awaited:
        _forking.held.enter_context(lock)


def _carry_on_after_fork() -> None:
    vars(_forking).pop("held", ExitStack()).close()


def _free_abandoned_locks() -> None:
    _carry_on_after_fork()
    locks = list(_locks)
    if sys.version_info < (3, 12):  # each cached_property has a lock, for all its objects
        classes = [c for each in _own_modules() for c in vars(each).values() if isinstance(c, type)]
        members = [member for each in classes for member in vars(each).values()]
        locks += [vars(each)["lock"] for each in members if type(each) is cached_property]
    for lock in locks:
        if lock.acquire(blocking=False):
            lock.release()
        else:
            lock._at_fork_reinit()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_prepare_to_fork,
        after_in_parent=_carry_on_after_fork,
        after_in_child=_free_abandoned_locks,
    )
