"""The POSIX calls for signals, process groups, limits, fork hooks and waiting on a pipe.

Run as a script, this file is the reaper, which ends the programs in flight when their driver is
killed. It reads process groups: "+N" for one that began, "-N" for one that ended. Its input closes
when the driver dies, and it then kills the groups that are left.
"""

import atexit
import contextlib
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import IO, Any

_STARTING = threading.Lock()
_displaced: dict[int, Any] = {}  # handlers, by signal


def kill_group(group: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def end_group(leader: subprocess.Popen[bytes], grace: float) -> None:
    """Ask a program and its children to end, and wait. The children get a fifth of the time."""
    with contextlib.suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
        os.killpg(leader.pid, signal.SIGTERM)
        leader.wait(grace)
        deadline = time.monotonic() + grace / 5
        while time.monotonic() < deadline:
            os.killpg(leader.pid, 0)  # which fails once none is left
            time.sleep(0.01)
    kill_group(leader.pid)


@contextlib.contextmanager
def process_group(words: Sequence[str], **keywords: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Start a program. Leaving the block ends it and its children, and so does our own death."""
    _send("")  # starts the reaper, so that the program is watched from its first moment
    with _STARTING:  # one at a time, since starting takes several open files
        process = subprocess.Popen(words, start_new_session=True, **keywords)
    with process:
        try:
            _send(f"+{process.pid}\n")
            yield process
        finally:
            kill_group(process.pid)
            _send(f"-{process.pid}\n")


@contextlib.contextmanager
def handling_signals(
    handler: Callable[..., None], *, exclusively: bool, termination: bool = False
) -> Iterator[None]:
    """Handle SIGINT, and SIGTERM if asked, unless the program has handlers of its own.

    `exclusively` takes both in any case. Otherwise a SIGTERM still ends the process, afterwards.
    """
    wanted = [signal.SIGINT, *[signal.SIGTERM] * (termination or exclusively)]
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in wanted if is_main and (exclusively or _is_usual(signal.getsignal(n)))]
    received = set()

    def handle(number: int, _: Any) -> None:
        received.add(number)
        handler()

    try:
        for number in numbers:
            _displaced[number] = signal.signal(number, handle)
        yield
    finally:
        _restore_handlers(numbers)
        if signal.SIGTERM in received and not exclusively:
            signal.raise_signal(signal.SIGTERM)


def _is_usual(handler: Any) -> bool:
    """That of `asyncio.run` only cancels a task, which a blocking call would never notice."""
    is_asyncios = getattr(getattr(handler, "func", None), "__module__", "") == "asyncio.runners"
    return is_asyncios or handler in (signal.default_int_handler, signal.SIG_DFL)


def sync_folder(folder: Path) -> None:
    """So that a new file's name, too, outlasts a power cut. Not every system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _restore_handlers(numbers: Iterable[int] | None = None) -> None:
    for number in list(_displaced if numbers is None else numbers):
        if (handler := _displaced.pop(number, None)) is not None:
            signal.signal(number, handler)


os.register_at_fork(after_in_child=_restore_handlers)  # a pool ends its workers by SIGTERM


def serve_only(parent: int) -> None:
    """In a pool's worker: leave Ctrl-C to `parent`, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def was_told_to_end(code: int) -> bool:
    """Whether an exit code, a process's or a shell's, is that of a request to stop."""
    return any(
        code in (-each, 128 + each) for each in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
    )


def allow_open_files(count: int) -> int:
    """Raise the limit as far towards `count` as is permitted, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= count:
        return count
    with contextlib.suppress(ValueError, OSError):
        wanted = count if hard == resource.RLIM_INFINITY else min(count, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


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
