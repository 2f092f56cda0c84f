"""Turning Ctrl-C into a request to stop, so that it never lands in the middle of a write."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from cenote import posix


class Interrupts:
    def __init__(self) -> None:
        self.requested = False
        # Set while the main thread is in the user's code, which may take hours.
        self.breakable = False
        self.broke_in = False
        self.wake: Callable[[], None] | None = None

    def request(self) -> None:
        self.requested = True
        if wake := self.wake:
            wake()

    def catching(
        self, *, exclusively: bool = False, termination: bool = False
    ) -> AbstractContextManager[None]:
        return posix.handling_signals(
            self._handle, exclusively=exclusively, termination=termination
        )

    def _handle(self) -> None:
        self.request()
        if self.breakable and not self.broke_in:
            self.broke_in = True
            raise KeyboardInterrupt
