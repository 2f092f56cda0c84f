"""What many variables cost, in time and memory, with a checkpoint."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import cenote
from benchmarks.timing import apart, fresh, seconds


def ripples(x: np.ndarray) -> float:
    return float(x @ x - np.cos(9 * x[::50]).sum())


def run(size: int, count: int, method: str, resumes: bool = False) -> tuple[float, float]:
    """The seconds, and the megabytes of the file."""
    bounds, path = [(-4.0, 5.12)] * size, Path("job") if resumes else fresh("job")
    job = partial(cenote.minimize, ripples, bounds, method=method, checkpoint=path)
    cenote.minimize(ripples, bounds[:2], max_evals=9)  # imports are not timed
    taken = seconds(partial(job, max_evals=count))
    return taken, path.stat().st_size / 1e6


def measure() -> Iterator[list[str]]:
    yield ["method", "variables", "evaluations", "seconds", "peak memory", "job file"]
    for method in ("auto", "bfgs", "direct"):
        for size, count in ((1000, 20_000), (10_000, 20_000), (1000, 100_000)):
            (taken, file), memory = min(apart(run, size, count, method) for _ in range(2))
            yield _row(method, size, count, taken, memory, file)
        if method == "auto":
            (taken, file), memory = apart(run, size, count + 1, method, True)
            yield _row("auto, resumed", size, count, taken, memory, file)
    fresh("job")


def _row(name: str, size: int, count: int, taken: float, memory: float, file: float) -> list[str]:
    return [name, f"{size:,}", f"{count:,}", f"{taken:.1f}", f"{memory:,.0f} MB", f"{file:,.0f} MB"]
