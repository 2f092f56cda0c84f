"""How well workers are used, and what many runs at once cost."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cenote
from benchmarks.overhead import ours, rastrigin
from benchmarks.timing import apart, best_of, fresh, seconds

EVALUATIONS = 3000
JOBS = {"`direct`": ("direct", {}), "64 starts of `bfgs`": ("bfgs", {"starts": 64})}
SLEEPER = """
pause=$(awk -v seed=$$ 'BEGIN { srand(seed); print 0.05 + 0.15 * rand() }')
sleep $pause
echo $pause >> pauses
awk -v x=$1 -v y=$2 'BEGIN { printf "%.17g", 100 * (y - x * x)^2 + (1 - x)^2 }'
"""


def laborious(x: np.ndarray) -> float:
    """Takes 10 ms of processor time."""
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        sum(range(1000))
    return rastrigin(x)


def on(workers: Any, method: str, keywords: dict[str, Any]) -> None:
    ours(laborious, method, EVALUATIONS, workers=workers, **keywords)


def dask_alone(client: Any) -> None:
    """As many evaluations with no solver and no record: a task each, all sent at once."""
    client.gather(client.map(laborious, [np.zeros(2)] * EVALUATIONS, pure=False))


def share_busy() -> float:
    """The time that 32 workers' programs slept, as a share of the time they had."""
    Path("sleeper.sh").write_text(SLEEPER)
    pauses, command = fresh("pauses"), cenote.Command("sh sleeper.sh {x1} {x2}")
    job = {"method": "bfgs", "starts": 64, "max_evals": 64 * 60, "checkpoint": fresh("job")}
    elapsed = seconds(partial(cenote.minimize, command, [(-2, 2)] * 2, workers=32, **job))
    return np.loadtxt(pauses).sum() / 32 / elapsed


def rastrigin_with_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
    """With it `auto` fits no models, whose time would hide the engine's."""
    return rastrigin(x), 2 * x + 20 * np.pi * np.sin(2 * np.pi * x)


def many_runs(runs: int) -> None:
    ours(rastrigin_with_gradient, "auto", 200 * runs, starts=runs, jac=True)


def seconds_to_interrupt() -> float:
    words = [
        "minimize",
        "--command",
        "sleep {x}",
        "-b",
        "x=100:200",
        "--starts",
        "8",
        "--workers",
        "8",
    ]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", "cenote", *words], **quiet) as process:
        time.sleep(3)
        os.kill(process.pid, signal.SIGINT)
        return seconds(process.wait)


def measure() -> Iterator[list[str]]:
    from distributed import Client, LocalCluster

    yield ["figure", "measured", "target"]
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    for name, job in JOBS.items():
        one, two = best_of(2, partial(on, 1, *job), partial(on, 2, *job))
        yield [f"{name}, 2 workers against 1", f"{one / two:.2f}× as fast", "1.8×"]
        with LocalCluster(dashboard_address=None, **settings) as cluster, Client(cluster) as client:
            dask, alone = best_of(2, partial(on, client, *job), partial(dask_alone, client))
        speed = f"{one / dask:.2f}× as fast (Dask's own `map`: {one / alone:.2f}×)"
        yield [f"{name}, 2 Dask workers against 1 local", speed, "1.6×"]
    yield ["32 workers, 64 starts of a sleeping program", f"{share_busy():.0%} busy", "80%"]
    _, memory = apart(many_runs, 1000)
    few, many = best_of(3, lambda: [many_runs(10) for _ in range(100)], partial(many_runs, 1000))
    yield ["1,000 runs of `auto` at once, with gradients", f"{memory:.0f} MB", "300 MB"]
    yield ["their cost for each evaluation", f"{many / few:.2f}× that of 10 runs", "1.5×"]
    yield ["Ctrl-C with 8 programs running", f"{seconds_to_interrupt():.2f} s", "2 s"]
