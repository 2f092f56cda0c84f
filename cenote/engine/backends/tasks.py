"""Async functions, under trio or asyncio, whichever they were written for."""

import asyncio
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import ClassVar

from cenote.engine.backends.backend import Call, Reply
from cenote.engine.threads import completion
from cenote.problems.functions import Function
from cenote.problems.problem import Problem
from cenote.store.outputs import Outputs

# What each library says when it is awaited under the other.
_WRONG_LIBRARY = re.compile(
    "no running event loop|no current event loop|unrecognized yield message|from async context"
    "|got bad yield"
)


class Tasks:
    """A function runs under the library that it names, or else under the caller's.

    The caller's own asyncio `loop` is used, since its connections and queues belong to that.
    """

    tells_start: ClassVar[bool] = True

    def __init__(self, loop: asyncio.AbstractEventLoop | None) -> None:
        self._loop, self._by_default = loop, loop is not None
        self._own: Future[None] | None = None  # ends the loop that we have started
        self._uses_asyncio: dict[Problem, bool] = {}
        self._has_worked: set[Problem] = set()

    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        problem = call.pickled.open()
        if problem not in self._uses_asyncio:
            named = problem.reachable().mentioned & {"asyncio", "trio"}
            self._uses_asyncio[problem] = (
                "asyncio" in named if len(named) == 1 else self._by_default
            )
        begin()
        try:
            try:
                own = await self._read(call, first := self._uses_asyncio[problem])
            except (RuntimeError, TypeError) as error:
                # Another call may have worked since this one began, under the other library.
                is_settled = problem in self._has_worked and first == self._uses_asyncio[problem]
                if is_settled or not _WRONG_LIBRARY.search(str(error)):
                    raise
                self._uses_asyncio[problem] = not first
                own = await self._read(call, not first)
            self._has_worked.add(problem)
            return problem.complete(call.point, own)
        except Exception as error:
            return problem.excuse(error)

    def close(self) -> None:
        if self._own:
            self._own.set_result(None)

    async def _read(self, call: Call, uses_asyncio: bool) -> Outputs:
        function = (problem := call.pickled.open()).objective
        assert isinstance(function, Function)
        curve = problem.curve_at(call.point, call.cutoffs)
        reading = function.read_async(call.point, call.gradients, curve)
        if not uses_asyncio:
            return await reading
        future = asyncio.run_coroutine_threadsafe(reading, self._loop or self._start_loop())
        try:
            return await completion(future)
        finally:
            future.cancel()

    def _start_loop(self) -> asyncio.AbstractEventLoop:
        started: Future[asyncio.AbstractEventLoop] = Future()
        ending = self._own = Future()

        async def stay() -> None:
            started.set_result(asyncio.get_running_loop())
            await asyncio.wrap_future(ending)

        threading.Thread(target=asyncio.run, args=[stay()], daemon=True).start()
        self._loop = started.result()
        return self._loop
