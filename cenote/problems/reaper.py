"""Ending the programs in flight when their driver is killed, and cannot do it itself.

Run as a script, this file reads process groups: "+N" for one that began, "-N" for one that
ended. Its input closes when the driver dies, and it then kills the groups that are left.
"""

import atexit
import contextlib
import os
import signal
import subprocess
import sys
import threading
from functools import cache
from typing import IO

_STARTING = threading.Lock()


def kill_group(group: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def prepare() -> None:
    """Start the reaper, so that a program is watched from its first moment."""
    _send("")


def watch(group: int) -> None:
    _send(f"+{group}\n")


def release(group: int) -> None:
    _send(f"-{group}\n")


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
