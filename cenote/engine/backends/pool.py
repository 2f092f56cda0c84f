"""Worker processes on this machine.

Each is a process of its own with one pipe. In a library's pool, a crash breaks every evaluation in
flight, and the queues keep a worker waiting for a millisecond or two between evaluations.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from multiprocessing import Pipe
from typing import Any, ClassVar

import trio

from cenote import posix
from cenote.engine.backends.backend import Call, Reply
from cenote.engine.backends.module_sync import LackingError
from cenote.engine.backends.pickled_problem import PickledProblem, Raised
from cenote.engine.backends.worker_process import START
from cenote.engine.limits import THREAD_VARIABLES
from cenote.errors import SurroundingsError
from cenote.store.outputs import failure
from cenote.store.record import CRASH


class Pool:
    """Starts a process whenever none is idle. Hold one of `slots` to call `evaluate`."""

    tells_start: ClassVar[bool] = True

    def __init__(self, size: int) -> None:
        self.count = self.capacity = size
        self.slots = trio.CapacityLimiter(size)
        self._idle: list[_Process] = []
        self._unstarted = min(size, os.cpu_count() or 1)  # these start together, ahead of need

    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        process, reusable = self._take(call.pickled), False
        try:
            if trouble := await process.prepare(call.pickled):
                return trouble
            begin()
            message = call.pickled.key, call.point.tobytes(), call.gradients, call.cutoffs
            reply: Reply = await process.ask(*message)
            reusable = True
            return reply
        except (EOFError, ConnectionError):
            is_told = posix.was_told_to_end(process.kill())
            return failure(CRASH)._replace(cause="signal" if is_told else "crash")
        finally:
            if reusable:
                self._idle.append(process)
            else:
                process.kill()

    async def can_load(self, pickled: PickledProblem) -> bool:
        with contextlib.suppress(Exception):
            self._idle.append(process := self._take(pickled))
            return not await process.prepare(pickled)
        return False

    def recall(self, pickled: PickledProblem) -> None:
        """Nothing waits here."""

    def close(self) -> None:
        while self._idle:
            self._idle.pop().kill()

    def _take(self, pickled: PickledProblem) -> "_Process":
        while self._unstarted:
            self._idle.append(_Process(self.count))
            self._unstarted -= 1
        pickled.pack()
        while self._idle and self._idle[-1].is_dead:
            self._idle.pop().kill()
        return self._idle.pop() if self._idle else _Process(self.count)


class _Process:
    def __init__(self, siblings: int) -> None:
        import loky

        threads = str(max(1, loky.cpu_count() // siblings))  # which knows a container's quota
        self._ending, self._is_ready = contextlib.ExitStack(), False
        self._loaded: set[str] = set()
        try:
            self._pipe, far_end = Pipe()
            with far_end:
                self._ending.callback(self._pipe.close)
                started = posix.process_group(
                    [sys.executable, "-P", "-c", START, str(far_end.fileno())],
                    pass_fds=[far_end.fileno()],
                    stdin=subprocess.DEVNULL,
                    env=dict.fromkeys(THREAD_VARIABLES, threads) | os.environ,
                )
                self._process = self._ending.enter_context(started)
                self._pipe.send((sys.path, sys.argv))
        except OSError as error:
            self._ending.close()
            raise SurroundingsError(
                f"cannot start a worker process: {error.strerror}. Resume with fewer workers."
            ) from None

    @property
    def is_dead(self) -> bool:
        return self._process.poll() is not None

    async def prepare(self, pickled: PickledProblem) -> Raised | None:
        """Start up and load the problem, which is not counted against a timeout."""
        if not self._is_ready:
            await posix.received(self._pipe)
            self._is_ready = True
        lacking: Any = ()
        while pickled.key not in self._loaded:
            trouble: Raised | None = await self.ask(pickled.whole(lacking), None, False, None)
            if trouble is None:
                self._loaded.add(pickled.key)
            elif isinstance(trouble.error, LackingError):
                lacking = trouble.error.args
            else:
                return trouble
        return None

    async def ask(self, *message: Any) -> Any:
        self._pipe.send_bytes(pickle.dumps(message))
        return await posix.received(self._pipe)

    def kill(self) -> int:
        """Returns its exit code."""
        self._ending.close()
        return self._process.returncode
