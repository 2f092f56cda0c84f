"""The side of an evaluation that runs in another process."""

import os
import pickle
import secrets
import signal
import threading
import time
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from cenote.errors import InputError, users_traceback
from cenote.problems.problem import Problem
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

_unpacked: dict[str, Problem] = {}  # in a worker, by key
_pipes: list[Connection] = []  # in a pool's worker, the one to the driver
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
            if self._packed and len(_unpacked) >= _KEPT and not _pipes:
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


def evaluate(parcel: Parcel, point: Array, gradients: bool, _nonce: int = 0) -> Outputs | Raised:
    try:
        return parcel.open().evaluate(point, gradients)
    except BaseException as error:
        return Raised(error, users_traceback(error))


def _load(parcel: Parcel) -> Raised | None:
    try:
        parcel.open()
    except BaseException as error:
        return Raised(error, users_traceback(error))
    return None


def serve() -> None:
    """In a pool's worker: load each parcel that comes, and evaluate at each key and point."""
    (pipe,) = _pipes
    while True:
        parcel, point, gradients = pipe.recv()
        if point is None:
            pipe.send(_load(parcel))
        else:
            outcome = evaluate(Parcel(None, parcel), np.array(point), gradients)
            pipe.send_bytes(pickle.dumps(outcome))


def become_pool_worker(driver: int, pipe: Connection) -> None:
    """Leave the terminal's process group, and never outlive the driver."""
    os.setsid()
    _pipes.append(pipe)

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.2)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
