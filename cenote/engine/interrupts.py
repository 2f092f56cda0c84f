"""Turning Ctrl-C into a request to stop, so that it never lands in the middle of a write."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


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

    @contextlib.contextmanager
    def catching(self, *, exclusively: bool = False) -> Iterator[None]:
        """Handle SIGINT unless the program has its own handler; `exclusively`, SIGTERM too."""
        numbers = []
        if threading.current_thread() is threading.main_thread():
            if exclusively:
                numbers = [signal.SIGINT, signal.SIGTERM]
            elif signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                numbers = [signal.SIGINT]
        previous = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _handle(self, *_: Any) -> None:
        self.request()
        if self.breakable and not self.broke_in:
            self.broke_in = True
            raise KeyboardInterrupt
