"""A problem on its way to a worker, and an exception on its way back."""

import pickle
import secrets
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle

from cenote.errors import InputError, users_traceback
from cenote.problems.problem import Problem
from cenote.solvers.protocol import T

_unpacked: dict[str, Problem] = {}  # in a worker, by key
_KEPT = 64


class Parcel:
    """A problem that is pickled at most once, and only if it has to travel.

    cloudpickle does the work, so lambdas and closures pass through any executor.
    """

    def __init__(self, problem: Problem | None, key: str = "", packed: bytes = b"") -> None:
        self._problem, self.key, self._packed = problem, key or secrets.token_hex(8), packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (None, self.key, self.pack())

    def pack(self) -> bytes:
        if self._problem and not self._packed:
            try:
                self._packed = cloudpickle.dumps(self._problem)
            except (pickle.PicklingError, TypeError, ValueError) as error:
                raise InputError(
                    f"the objective cannot be sent to a worker process ({error}). Open files and "
                    "connections inside it, or pass a ThreadPoolExecutor as workers."
                ) from None
        return self._packed

    def open(self) -> Problem:
        if self._problem:
            return self._problem
        if self.key not in _unpacked:
            if len(_unpacked) >= _KEPT:
                _unpacked.clear()  # a cluster's workers outlive many jobs
            _unpacked[self.key] = pickle.loads(self._packed)
        return _unpacked[self.key]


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
