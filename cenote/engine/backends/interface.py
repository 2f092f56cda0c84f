"""What every back end does, and the one place where a timeout is enforced.

A back end makes one evaluation, and calls `begin` at the moment that it starts, since waiting and
loading are not counted against a timeout. Cancelled, it ends the evaluation as well as it can.
"""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import trio

from cenote import posix
from cenote.engine.backends.parcel import Parcel, Raised
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs, failure

Reply = Outputs | Raised


@dataclass(eq=False)
class Call:
    """One evaluation. Its key keeps an executor that merges equal calls from merging ours."""

    parcel: Parcel
    point: Array
    gradients: bool
    timeout: float | None
    key: str = field(default_factory=lambda: secrets.token_hex(8))
    reply: Reply | None = None  # for a back end that gets it outside the waiting task
    remark: str = ""  # to follow the reason for a failure
    group: int = 0  # of the program that runs for it
    abandoned: bool = False

    def abandon(self) -> None:
        """End its program, from any thread."""
        self.abandoned = True
        if group := self.group:
            posix.kill_group(group)


class Backend(Protocol):
    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply: ...


async def in_time(backend: Backend, call: Call) -> Reply:
    def begin() -> None:
        if call.timeout:
            clock.deadline = trio.current_time() + call.timeout

    with trio.CancelScope() as clock:
        return await backend.evaluate(call, begin)
    if isinstance(call.reply, Outputs) and not call.reply.note:  # it ended while we were busy
        return call.reply
    return failure(f"the evaluation timed out after {call.timeout:g} s{call.remark}")
