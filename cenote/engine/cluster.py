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
from dataclasses import dataclass, field
from typing import Any

import trio

from cenote.engine import remote
from cenote.engine.executors import Bridge, from_any_thread
from cenote.engine.remote import Parcel, Raised
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

_TASK_SECONDS = 0.3
_MOST_IN_A_TASK = 32
_QUICK = _TASK_SECONDS / 2
_POLL_SECONDS = 1.0
_ANNOUNCE_SECONDS = 0.05  # an event costs a millisecond of processor time
_Report = tuple[str, float, bytes]  # a call's key, its seconds, and its pickled outcome


@dataclass(eq=False)
class _Call:
    parcel: Parcel
    point: Array
    gradients: bool
    key: str = field(default_factory=lambda: secrets.token_hex(8))
    settled: trio.Event = field(default_factory=trio.Event)
    outcome: Outputs | Raised | None = None


class Cluster(Bridge):
    def __init__(self, executor: Executor, client: Any) -> None:
        super().__init__(executor)
        self._client, self._topic = client, f"cenote-{secrets.token_hex(8)}"
        self._threads = sum(client.nthreads().values())
        self._beginnings: dict[str, trio.Event] = {}
        self._seconds: dict[str, float] = {}  # of a recent evaluation, by parcel
        self._waiting: deque[_Call] = deque()
        self._sent: dict[str, _Call] = {}
        self._tasks: dict[Future[Any], list[_Call]] = {}
        self._open = trio.CancelScope()
        self._resize()
        trio.lowlevel.spawn_system_task(self._follow_size)
        client.subscribe_topic(self._topic, from_any_thread(self._hear))

    async def evaluate(
        self, parcel: Parcel, point: Array, gradients: bool, timeout: float | None
    ) -> Outputs | Raised:
        if not timeout and self._seconds.get(parcel.key, 0.0) < _QUICK:
            parcel.pack()
            self._waiting.append(call := _Call(parcel, point, gradients))
            if len(self._waiting) == 1:
                trio.lowlevel.spawn_system_task(self._send_when_all_are_in)
            await call.settled.wait()
            if call.outcome is not None:
                return call.outcome
        return await super().evaluate(parcel, point, gradients, timeout)

    async def begin(self, *call: Any) -> Future[Any]:
        began = self._beginnings[key := secrets.token_hex(8)] = trio.Event()
        future = self.executor.submit(_announce_and_call, self._topic, key, *call)
        future.add_done_callback(from_any_thread(lambda _: began.set()))
        try:
            await began.wait()
        except trio.Cancelled:
            future.cancel()
            raise
        finally:
            del self._beginnings[key]
        return future

    def close(self) -> None:
        self._open.cancel()
        self._waiting.clear()
        for task, calls in list(self._tasks.items()):
            # Dask logs an error if a task is cancelled just as it ends.
            if not all(call.settled.is_set() for call in calls):
                task.cancel()
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.unsubscribe_topic(self._topic)

    @property
    def _task_size(self) -> int:
        slowest = max(self._seconds.values(), default=math.inf)
        return max(1, int(_TASK_SECONDS / max(slowest, _TASK_SECONDS / _MOST_IN_A_TASK)))

    def _resize(self) -> None:
        """Keep a little work queued: it hides latency, but a stop has to wait for it."""
        threads = max(self._threads, 1)
        self.slots.total_tokens = threads * max(2, 4 * (self._task_size - 1))

    async def _follow_size(self) -> None:
        """Workers come and go, as a batch system grants them."""
        with self._open, contextlib.suppress(Exception):
            while True:
                await trio.sleep(_POLL_SECONDS)
                counts = await trio.to_thread.run_sync(
                    self._client.nthreads, abandon_on_cancel=True
                )
                self._threads = sum(counts.values())
                self._resize()

    async def _send_when_all_are_in(self) -> None:
        """A request's points arrive one by one, over a few turns of the event loop."""
        count = 0
        while count < len(self._waiting):
            count = len(self._waiting)
            for _ in range(3):
                await trio.lowlevel.checkpoint()
        self._send()

    def _send(self) -> None:
        threads = max(self._threads, 1)
        rounds = math.ceil(len(self._waiting) / threads / self._task_size)
        size = math.ceil(len(self._waiting) / threads / max(rounds, 1))
        # With enough tasks under way, waiting for one to end lets the next be a full one.
        while self._waiting and len(self._tasks) < 2 * threads:
            calls = [self._waiting.popleft() for _ in range(min(size, len(self._waiting)))]
            self._sent |= {call.key: call for call in calls}
            work = [(call.key, call.parcel, call.point, call.gradients) for call in calls]
            try:
                task = self.executor.submit(_evaluate_in_turn, self._topic, work)
            except Exception:  # each is tried again on its own, which reports the cause
                self._release(calls)
            else:
                self._tasks[task] = calls
                task.add_done_callback(from_any_thread(self._task_ended))

    def _hear(self, event: tuple[float, str | list[_Report]]) -> None:
        _, news = event
        if not isinstance(news, str):
            for report in news:
                self._take(report)
        elif news in self._beginnings:
            self._beginnings[news].set()

    def _take(self, report: _Report) -> None:
        key, seconds, outcome = report
        if call := self._sent.get(key):
            self._seconds[call.parcel.key], call.outcome = seconds, pickle.loads(outcome)
            self._release([call])
            self._resize()

    def _task_ended(self, task: Future[list[_Report]]) -> None:
        if not task.cancelled() and not task.exception():
            for report in task.result():
                self._take(report)
        self._release(self._tasks.pop(task))
        self._send()

    def _release(self, calls: list[_Call]) -> None:
        for call in calls:
            self._sent.pop(call.key, None)
            call.settled.set()


def _announce_and_call(topic: str, key: str, function: Callable[..., Any], *arguments: Any) -> Any:
    from distributed import get_worker

    get_worker().log_event(topic, key)
    return function(*arguments)


def _evaluate_in_turn(topic: str, work: list[tuple[str, Parcel, Array, bool]]) -> list[_Report]:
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
        for key, parcel, point, gradients in work:
            began = time.perf_counter()
            outcome = remote.evaluate(parcel, point, gradients)
            reports.append((key, time.perf_counter() - began, pickle.dumps(outcome)))
            if time.perf_counter() - start > 3 * _TASK_SECONDS:
                break
    finally:
        ended.set()
    return reports
