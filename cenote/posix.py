"""Every call that needs POSIX: signals, process groups, fork hooks and waiting on a pipe.

Run as a script, this file is the reaper, which ends the programs in flight when their driver is
killed. It reads process groups: "+N" for one that began, "-N" for one that ended. Its input closes
when the driver dies, and it then kills the groups that are left.
"""

import atexit
import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import IO, Any

_STARTING = threading.Lock()


def kill_group(group: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


@contextlib.contextmanager
def process_group(words: Sequence[str], **keywords: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Start a program. Leaving the block ends it and its children, and so does our own death."""
    _send("")  # starts the reaper, so that the program is watched from its first moment
    with subprocess.Popen(words, start_new_session=True, **keywords) as process:
        try:
            _send(f"+{process.pid}\n")
            yield process
        finally:
            kill_group(process.pid)
            _send(f"-{process.pid}\n")


def lead_own_group(parent: int) -> None:
    """Leave the terminal's process group, and never outlive `parent`."""
    os.setsid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        kill_group(0)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def handling_signals(handler: Callable[..., None], *, exclusively: bool) -> Iterator[None]:
    """Handle SIGINT unless the program has its own handler; `exclusively`, SIGTERM too."""
    numbers = []
    if threading.current_thread() is threading.main_thread():
        if exclusively:
            numbers = [signal.SIGINT, signal.SIGTERM]
        elif signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            numbers = [signal.SIGINT]
    with contextlib.ExitStack() as stack:
        for number in numbers:
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


def in_forked_children(hook: Callable[[], None]) -> None:
    os.register_at_fork(after_in_child=hook)


async def received(pipe: Any) -> Any:
    """The next message on a `multiprocessing` pipe."""
    import trio

    await trio.lowlevel.wait_readable(pipe)
    return pipe.recv()


def _send(line: str) -> None:
    # Without a reaper programs still run, so its failure is no reason to stop.
    with _STARTING, contextlib.suppress(OSError):
        _reapers_input().write(line.encode())


@cache
def _reapers_input() -> IO[bytes]:
    process = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,  # Ctrl-C must not reach it
    )
    assert process.stdin
    atexit.register(_dismiss, process)
    return process.stdin


def _dismiss(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(subprocess.TimeoutExpired):  # a forked child may hold the pipe
        process.communicate(timeout=1)


def _reap() -> None:
    groups: set[int] = set()
    for line in sys.stdin:
        (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
    for group in groups:
        kill_group(group)


if __name__ == "__main__":
    _reap()
