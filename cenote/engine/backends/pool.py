"""Worker processes on this machine."""

import contextlib
import os
import pickle
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import trio

from cenote import posix
from cenote.engine.backends.interface import Call, Reply
from cenote.engine.backends.parcel import Parcel, Raised, guarded
from cenote.engine.threads import completion
from cenote.problems.problem import Problem
from cenote.store.outputs import failure

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
_pipes: list[Connection] = []  # in a worker, the one to the driver


class Pool:
    """Starts a process whenever none is idle. Hold one of `slots` to call `evaluate`."""

    def __init__(self, size: int) -> None:
        self.count, self.slots = size, trio.CapacityLimiter(size)
        self._idle: list[_Process] = []
        self._unstarted = min(size, os.cpu_count() or 1)  # these start together, ahead of need

    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        call.parcel.pack()
        while self._unstarted:
            self._idle.append(_Process(self.count))
            self._unstarted -= 1
        while self._idle and self._idle[-1].dead:
            self._idle.pop().kill()
        process = self._idle.pop() if self._idle else _Process(self.count)
        reusable = False
        try:
            if trouble := await process.prepare(call.parcel):
                return trouble
            begin()
            reply: Reply = await process.ask(call.parcel.key, call.point.tolist(), call.gradients)
            reusable = True
            return reply
        except (BrokenExecutor, EOFError, ConnectionError):
            return failure("the worker process crashed or was killed")
        finally:
            if reusable:
                self._idle.append(process)
            else:
                process.kill()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().kill()


class _Process:
    """A loky pool of one, because a crash breaks every evaluation in the pool that it hits.

    Points travel through a pipe of their own: the pool's queues and threads would keep the
    worker waiting for a millisecond or two between evaluations.
    """

    def __init__(self, siblings: int) -> None:
        import loky

        threads = str(max(1, loky.cpu_count() // siblings))
        names = [*(f"{name}_NUM_THREADS" for name in _THREAD_LIMITS), "VECLIB_MAXIMUM_THREADS"]
        self._pipe, self._far_end = Pipe()
        self._executor: Executor = loky.ProcessPoolExecutor(
            max_workers=1,
            initializer=_become_worker,
            initargs=(os.getpid(), self._far_end),
            env={name: os.environ.get(name, threads) for name in names},
        )
        self._started = self._executor.submit(os.getpid)
        self._pid, self.dead = 0, False
        self._loaded: set[str] = set()

    async def prepare(self, parcel: Parcel) -> Raised | None:
        """Start up and load the problem, which is not counted against a timeout."""
        if not self._pid:
            self._pid = await completion(self._started)
            self._far_end.close()
            # After a crash, a child of the objective could otherwise keep the pipe open.
            self._executor.submit(_serve).add_done_callback(self._end_group)
        if parcel.key in self._loaded:
            return None
        self._loaded.add(parcel.key)
        trouble: Raised | None = await self.ask(parcel, None, False)
        return trouble

    async def ask(self, *message: Any) -> Any:
        self._pipe.send_bytes(pickle.dumps(message))
        return await posix.received(self._pipe)

    def kill(self) -> None:
        self._end_group()
        with contextlib.closing(self._pipe), contextlib.closing(self._far_end):
            self._executor.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]

    def _end_group(self, *_: object) -> None:
        if self._pid and not self.dead:
            self.dead = True
            posix.kill_group(self._pid)


def _become_worker(driver: int, pipe: Connection) -> None:
    posix.lead_own_group(driver)
    _pipes.append(pipe)


def _serve() -> None:
    """In a worker: load each parcel that comes, and evaluate at each key and point."""
    (pipe,) = _pipes
    problems: dict[str, Problem] = {}

    def respond(parcel: Any, point: list[list[float]] | None, gradients: bool) -> Reply | None:
        if point is not None:
            return problems[parcel].evaluate(np.array(point), gradients)
        problems[parcel.key] = parcel.open()
        return None

    while True:
        pipe.send_bytes(pickle.dumps(guarded(partial(respond, *pipe.recv()))))
