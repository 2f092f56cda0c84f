"""Timing side by side, and peak memory in a process of its own."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_of(rounds: int, *rivals: Callable[[], Any]) -> list[float]:
    """Each rival's least time. They take turns, so that a busy moment hits all alike."""
    times = [[seconds(rival) for rival in rivals] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def apart(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What `work` returns in a fresh process, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def fresh(name: str) -> Path:
    """A checkpoint that does not exist, so that nothing is resumed."""
    Path(name).unlink(missing_ok=True)
    return Path(name)


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    outcome = work(*arguments)
    if sys.platform != "linux":
        return outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage would include the peak of the parent.
    kibibytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return outcome, int(kibibytes) * 1024 / 1e6
