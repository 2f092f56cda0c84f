"""What every back end does, and how timeouts are enforced.

A back end makes one evaluation, and calls `begin` at the moment that it starts, since waiting and
loading are not counted against a timeout. Cancelled, it ends the evaluation as well as it can.
A program may run in another process, or while the event loop is busy, so a thread times it,
as it does a function in a process from which the driver cannot hear of the start.
"""

import secrets
import subprocess
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import trio

from cenote import posix
from cenote.engine.backends.pickled_problem import PickledProblem, Raised
from cenote.problems.learning_curves import Cutoffs
from cenote.problems.return_values import EvaluationError
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs, failure

Reply = Outputs | Raised


@dataclass(eq=False)
class Call:
    """One evaluation. Its key keeps an executor that merges equal calls from merging ours."""

    pickled: PickledProblem
    point: Array
    gradients: bool
    timeout: float | None
    cutoffs: Cutoffs | None = None
    key: str = field(default_factory=lambda: secrets.token_hex(8))
    reply: Reply | None = None  # for a back end that gets it outside the waiting task
    group: int = 0  # of the program that runs for it
    abandoned: bool = False
    is_recalled: bool = False
    announce: Callable[[], None] | None = None  # tells a driver that can hear it of the start

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"announce": None}

    @property
    def timeout_note(self) -> str:
        return f"the evaluation timed out after {self.timeout:g} s"

    def timed_out(self) -> Outputs:
        return failure(self.timeout_note)._replace(cause="timeout")

    def abandon(self) -> None:
        """End its program, from any thread."""
        self.abandoned = True
        if group := self.group:
            posix.kill_group(group)


class RecalledError(Exception):
    """A call was taken back before it began, since its job is stopping."""


class Backend(Protocol):
    tells_start: ClassVar[bool]  # it always calls `begin`

    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply: ...


async def in_time(backend: Backend, call: Call) -> Reply:
    """The reply says when the evaluation began and how long it took."""
    began, started = time.time(), trio.current_time()

    def begin() -> None:
        nonlocal began, started
        began, started = time.time(), trio.current_time()
        if call.timeout:
            clock.deadline = started + call.timeout

    with trio.CancelScope() as clock:
        reply = await backend.evaluate(call, begin)
    if clock.cancelled_caught:
        reply = call.timed_out()
    # An executor's call may have waited in a queue, so it is timed where it runs.
    if isinstance(reply, Raised) or not (backend.tells_start or reply.cause == "timeout"):
        return reply
    return reply.timed(began, trio.current_time() - started)


def wait_in_time(
    process: subprocess.Popen[bytes],
    call: Call,
    follow: Callable[[subprocess.Popen[bytes]], None] | None = None,
) -> None:
    """Wait for a program, which is ended if it is late or its call is abandoned."""
    # `wait(timeout)` polls, and would add up to 50 ms to every evaluation.
    call.group, timer = process.pid, threading.Timer(call.timeout or 0.0, call.abandon)
    if call.timeout:
        timer.start()
    if follow and not call.abandoned:
        follow(process)
    if not call.abandoned:
        process.wait()
    call.group = 0
    timer.cancel()
    if call.abandoned and call.timeout and process.returncode != 0:
        raise EvaluationError(call.timeout_note, "timeout")
