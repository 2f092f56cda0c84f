"""Worker processes on this machine."""

import contextlib
import math
import os
import pickle
from concurrent.futures import BrokenExecutor, Executor
from multiprocessing import Pipe

import trio

from cenote.engine import remote
from cenote.engine.executors import completion, timed_out
from cenote.engine.remote import Parcel, Raised
from cenote.problems.reaper import kill_group
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs, failure

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")


class Pool:
    """Starts a process whenever none is idle. Hold one of `slots` to call `evaluate`."""

    def __init__(self, size: int) -> None:
        self._size, self.slots = size, trio.CapacityLimiter(size)
        self._idle: list[_Process] = []
        self._unstarted = min(size, os.cpu_count() or 1)  # these start together, ahead of need

    async def evaluate(
        self, parcel: Parcel, point: Array, gradients: bool, timeout: float | None
    ) -> Outputs | Raised:
        parcel.pack()
        while self._unstarted:
            self._idle.append(_Process(self._size))
            self._unstarted -= 1
        while self._idle and self._idle[-1].dead:
            self._idle.pop().kill()
        process = self._idle.pop() if self._idle else _Process(self._size)
        reusable = False
        try:
            if trouble := await process.prepare(parcel):
                return trouble
            with trio.move_on_after(timeout or math.inf):
                outcome = await process.evaluate(parcel, point, gradients)
                reusable = True
                return outcome
            return timed_out(timeout)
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
            initializer=remote.become_pool_worker,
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
            self._executor.submit(remote.serve).add_done_callback(self._end_group)
        if parcel.key in self._loaded:
            return None
        self._loaded.add(parcel.key)
        self._pipe.send_bytes(pickle.dumps((parcel, None, False)))
        await trio.lowlevel.wait_readable(self._pipe)
        trouble: Raised | None = self._pipe.recv()
        return trouble

    async def evaluate(self, parcel: Parcel, point: Array, gradients: bool) -> Outputs | Raised:
        self._pipe.send_bytes(pickle.dumps((parcel.key, point.tolist(), gradients)))
        await trio.lowlevel.wait_readable(self._pipe)
        outcome: Outputs | Raised = self._pipe.recv()
        return outcome

    def kill(self) -> None:
        self._end_group()
        with contextlib.closing(self._pipe), contextlib.closing(self._far_end):
            self._executor.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]

    def _end_group(self, *_: object) -> None:
        if self._pid and not self.dead:
            self.dead = True
            kill_group(self._pid)
