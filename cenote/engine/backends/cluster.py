"""Evaluating on Dask, where a task costs several milliseconds whatever it does.

Quick evaluations therefore share a task. They are announced by events as they end, so none
waits for its task to be recorded. Slow ones, and those of a task that failed, get a task each.
"""

import contextlib
import math
import pickle
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

import trio

from cenote.engine.backends.backend import Call, RecalledError, Reply
from cenote.engine.backends.executor import Bridge
from cenote.engine.backends.pickled_problem import PickledProblem
from cenote.engine.backends.program import execute
from cenote.engine.threads import from_any_thread
from cenote.errors import SurroundingsError
from cenote.solvers.protocol import T

_TASK_SECONDS = 0.3
_MOST_IN_A_TASK = 32
_QUICK = _TASK_SECONDS / 2
_POLL_SECONDS = 1.0
_ANNOUNCE_SECONDS = 0.05  # an event costs a millisecond of processor time
_Report = tuple[str, float, bytes]  # a call's key, its seconds, and its pickled reply


class DaskExecutor(Executor):
    """A client's executor, which does not tell its client."""

    def __init__(self, client: Any) -> None:
        self.client, self._executor = client, client.get_executor(pure=False)
        # For workers that cenote starts itself: what starts them, and why they cannot be had.
        self.start: Callable[[], None] = lambda: None
        self.failure: SurroundingsError | None = None

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = self._executor.submit(fn, *args, **kwargs)
        return future


class Cluster(Bridge):
    def __init__(self, executor: DaskExecutor) -> None:
        super().__init__(executor)
        self._dask = executor
        self._client, self._topic = executor.client, f"cenote-{secrets.token_hex(8)}"
        self.count = sum(self._client.nthreads().values())
        self._starts: dict[str, tuple[str, float]] = {}  # on which worker and when, by call
        self._seconds: dict[str, float] = {}  # of a recent evaluation, by problem
        self._waiting: deque[Call] = deque()
        self._sent: dict[str, Call] = {}
        self._unsettled: dict[Call, trio.Event] = {}
        self._tasks: dict[Future[Any], list[Call]] = {}
        self._scopes: set[trio.CancelScope] = set()  # of the calls under way
        self._open = trio.CancelScope()
        self._resize()
        trio.lowlevel.spawn_system_task(self._follow_size)
        self._client.subscribe_topic(self._topic, from_any_thread(self._hear))

    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        call.pickled.pack()
        self._dask.start()
        try:
            with trio.CancelScope() as scope:
                self._scopes.add(scope)
                return await self._evaluate(call, begin)
        finally:
            self._scopes.discard(scope)
        assert self._dask.failure
        raise self._dask.failure

    async def _evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        if not call.timeout and self._seconds.get(call.pickled.key, 0.0) < _QUICK:
            self._waiting.append(call)
            settled = self._unsettled[call] = trio.Event()
            if len(self._waiting) == 1:
                trio.lowlevel.spawn_system_task(self._send_when_all_are_in)
            await settled.wait()
            if call.reply is not None:
                return call.reply
            if call.is_recalled:
                raise RecalledError
        return await super().evaluate(call, begin)

    def submit(self, call: Call, begin: Callable[[], None]) -> Future[Reply]:
        return self.executor.submit(_announce_and_execute, self._topic, call)

    async def reply(self, call: Call, future: Future[Reply]) -> Reply:
        """Dask repeats what a lost worker held, and the time runs anew from there."""
        done = trio.Event()
        future.add_done_callback(from_any_thread(lambda _: done.set()))
        while call.timeout and not done.is_set():
            start = self._starts.get(call.key)
            if start and trio.current_time() > start[1] + call.timeout:
                if start[0] in await self._threads_by_worker() and not future.done():
                    return call.timed_out()
                if self._starts[call.key] is start:
                    del self._starts[call.key]
            with trio.move_on_after(_ANNOUNCE_SECONDS):
                await done.wait()
        await done.wait()
        self._starts.pop(call.key, None)
        return future.result()

    def recall(self, pickled: PickledProblem) -> None:
        """What was sent may have begun, so it is waited for as long as there is a worker."""
        recalled = [call for call in self._waiting if call.pickled.key == pickled.key]
        self._waiting = deque(call for call in self._waiting if call not in recalled)
        if not self.count:
            super().recall(pickled)
            for task, calls in self._tasks.items():
                if any(call.pickled.key == pickled.key for call in calls) and task.cancel():
                    recalled += [call for call in calls if call.pickled.key == pickled.key]
        for call in recalled:
            call.is_recalled = True
        self._release(recalled)

    def close(self) -> None:
        self._open.cancel()
        self._waiting.clear()
        for task, calls in list(self._tasks.items()):
            # Dask logs an error if a task is cancelled just as it ends.
            if any(call in self._unsettled for call in calls):
                task.cancel()
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.unsubscribe_topic(self._topic)

    @property
    def _task_size(self) -> int:
        slowest = max(self._seconds.values(), default=math.inf)
        return max(1, int(_TASK_SECONDS / max(slowest, _TASK_SECONDS / _MOST_IN_A_TASK)))

    def _resize(self) -> None:
        """Keep a little work queued: it hides latency, but a stop has to wait for it."""
        threads = max(self.count, 1)
        self.slots.total_tokens = threads * max(2, 4 * (self._task_size - 1))

    async def _follow_size(self) -> None:
        """Workers come and go, as a batch system grants them."""
        with self._open, contextlib.suppress(Exception):
            while True:
                await trio.sleep(_POLL_SECONDS)
                self.count = sum((await self._threads_by_worker()).values())
                self._resize()
                for scope in self._scopes if self._dask.failure else ():
                    scope.cancel()

    async def _threads_by_worker(self) -> dict[str, int]:
        return dict(await trio.to_thread.run_sync(self._client.nthreads, abandon_on_cancel=True))

    async def _send_when_all_are_in(self) -> None:
        """A request's points arrive one by one, over a few turns of the event loop."""
        count = 0
        while count < len(self._waiting):
            count = len(self._waiting)
            for _ in range(3):
                await trio.lowlevel.checkpoint()
        self._send()

    def _send(self) -> None:
        threads = max(self.count, 1)
        rounds = math.ceil(len(self._waiting) / threads / self._task_size)
        size = math.ceil(len(self._waiting) / threads / max(rounds, 1))
        # With enough tasks under way, waiting for one to end lets the next be a full one.
        while self._waiting and len(self._tasks) < 2 * threads:
            calls = [self._waiting.popleft() for _ in range(min(size, len(self._waiting)))]
            self._sent |= {call.key: call for call in calls}
            try:
                task = self.executor.submit(_evaluate_in_turn, self._topic, calls)
            except Exception:  # each is tried again on its own, which reports the cause
                self._release(calls)
            else:
                self._tasks[task] = calls
                task.add_done_callback(from_any_thread(self._task_ended))

    def _hear(self, event: tuple[float, dict[str, str] | list[_Report]]) -> None:
        _, news = event
        if isinstance(news, dict):
            self._starts[news["call"]] = news["on"], trio.current_time()
        else:
            for report in news:
                self._take(report)

    def _take(self, report: _Report) -> None:
        key, seconds, reply = report
        if call := self._sent.get(key):
            self._seconds[call.pickled.key], call.reply = seconds, pickle.loads(reply)
            self._release([call])
            self._resize()

    def _task_ended(self, task: Future[list[_Report]]) -> None:
        if not task.cancelled() and not task.exception():
            for report in task.result():
                self._take(report)
        self._release(self._tasks.pop(task))
        self._send()

    def _release(self, calls: list[Call]) -> None:
        for call in calls:
            self._sent.pop(call.key, None)
            if call in self._unsettled:
                self._unsettled.pop(call).set()


def _announce_and_execute(topic: str, call: Call) -> Reply:
    from distributed import get_worker

    if call.timeout:
        worker = get_worker()
        call.announce = partial(worker.log_event, topic, {"call": call.key, "on": worker.address})
    return execute(call)


def _evaluate_in_turn(topic: str, calls: list[Call]) -> list[_Report]:
    """In a worker. It hands back the rest if the evaluations turn out to be slow."""
    from distributed import get_worker

    worker, ended = get_worker(), threading.Event()
    reports: list[_Report] = []

    def announce() -> None:
        announced, last = 0, False
        while not last:
            last = ended.wait(_ANNOUNCE_SECONDS)
            if news := reports[announced:]:
                worker.log_event(topic, news)
                announced += len(news)

    threading.Thread(target=announce, daemon=True).start()
    start = time.perf_counter()
    try:
        for call in calls:
            began = time.perf_counter()
            reply = execute(call)
            reports.append((call.key, time.perf_counter() - began, pickle.dumps(reply)))
            if time.perf_counter() - start > 3 * _TASK_SECONDS:
                break
    finally:
        ended.set()
    return reports
