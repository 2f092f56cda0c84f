"""A problem on its way to a worker, and an exception on its way back."""

import pickle
import secrets
import threading
import weakref
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import cloudpickle

from cenote.engine.backends.module_sync import (
    Key,
    LackingError,
    ModuleSender,
    ModuleState,
    unpacked,
)
from cenote.errors import InputError, users_traceback
from cenote.problems.problem import Problem
from cenote.solvers.protocol import T

_KEPT = 200  # problems in a worker, which may outlive many jobs
_SMALL_BYTES = 30_000  # a larger one goes only to a worker that asks for it
_local_problems: "weakref.WeakValueDictionary[str, Problem]" = weakref.WeakValueDictionary()
_arrived_problems: dict[str, Problem] = {}
_opening = threading.Lock()


class PickledProblem:
    """A problem that is packed at most once, and only if it has to travel."""

    def __init__(self, problem: Problem) -> None:
        self.key, self._problem, self._is_whole = secrets.token_hex(8), problem, False
        self._senders: list[ModuleSender] = []  # one at most, which its copies share
        self._packing = threading.Lock()
        _local_problems[self.key] = problem

    def __reduce__(self) -> tuple[Any, ...]:
        sent = self.pack().state
        parts = (sent.problem, *sent.values, *(text for _, text in sent.sources.values()))
        is_wanted = self._is_whole or sum(map(len, parts)) < _SMALL_BYTES
        return _ReceivedProblem, (self.key, sent if is_wanted else None)

    def pack(self) -> ModuleSender:
        with self._packing:
            self._senders += [] if self._senders else [ModuleSender(self._problem)]
            return self._senders[0]

    def whole(self, lacking: Collection[Key] = ()) -> "PickledProblem":
        """With all that a worker has asked for."""
        self.pack().add(lacking)
        twin = object.__new__(PickledProblem)
        vars(twin).update(vars(self), _is_whole=True)
        return twin

    def open(self) -> Problem:
        return self._problem


class _ReceivedProblem(NamedTuple):
    """A pickled problem in a worker."""

    key: str
    state: ModuleState | None

    def open(self) -> Problem:
        if problem := _local_problems.get(self.key):  # a worker in the driver's own process
            return problem
        with _opening:
            if self.key not in _arrived_problems:
                if self.state is None:
                    raise LackingError
                if len(_arrived_problems) >= _KEPT:
                    _arrived_problems.clear()
                _arrived_problems[self.key] = unpacked(self.key, self.state)
            return _arrived_problems[self.key]


class Raised(NamedTuple):
    """An exception on its way back, which may not survive pickling as itself."""

    error: BaseException
    traceback: str

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            packed = cloudpickle.dumps(self.error)
        except Exception:
            packed = b""
        return _arrived, (packed, repr(self.error), self.traceback)


def _arrived(packed: bytes, summary: str, traceback: str) -> Raised:
    try:
        error = pickle.loads(packed)
    except Exception:
        error = RuntimeError(summary)
    if not isinstance(error, InputError):
        error.add_note(f"In a worker:\n{traceback}".rstrip())
    return Raised(error, traceback)


def guarded(function: Callable[[], T]) -> T | Raised:
    try:
        return function()
    except BaseException as error:
        return Raised(error, users_traceback(error))
