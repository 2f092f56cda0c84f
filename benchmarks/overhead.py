"""What the engine and the checkpoint cost, on an objective that costs almost nothing."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cenote
from benchmarks.timing import apart, best_of, fresh, seconds

SIZE = 6
BOUNDS = [(-4.0, 5.12)] * SIZE  # off centre, or DIRECT's first point would be the optimum
FORMULA = f"{10 * SIZE}" + "".join(f" + x{i}^2 - 10*cos(2*pi*x{i})" for i in range(1, SIZE + 1))
EVALUATIONS = 100_000


def rastrigin(x: np.ndarray) -> float:
    return 10 * len(x) + np.sum(x * x - 10 * np.cos(2 * np.pi * x))


def ours(fun: Any, method: str, count: int, **keywords: Any) -> None:
    result = cenote.minimize(
        fun, BOUNDS, method=method, max_evals=count, checkpoint=fresh("job"), **keywords
    )
    assert result.nfev == count


def scipys_direct() -> int:
    from scipy.optimize import direct

    unlimited = {"maxiter": 10**6, "vol_tol": 0, "len_tol": 0}
    return direct(rastrigin, BOUNDS, maxfun=EVALUATIONS, locally_biased=False, **unlimited).nfev


def scipys_annealing() -> int:
    from scipy.optimize import dual_annealing

    return dual_annealing(rastrigin, BOUNDS, maxfun=EVALUATIONS, maxiter=10**6, seed=0).nfev


def run_and_resume(count: int) -> tuple[float, float, float]:
    """The seconds for the run, those to resume it for one more evaluation, and the bytes."""
    ours(rastrigin, "direct", 10)  # imports are not timed
    running = seconds(partial(ours, rastrigin, "direct", count))
    size = Path("job").stat().st_size
    return running, seconds(partial(cenote.resume, "job", rastrigin, max_evals=count + 1)), size


def measure() -> Iterator[list[str]]:
    yield ["figure", "measured", "target"]
    theirs, function, formula = best_of(
        5,
        scipys_direct,
        *(partial(ours, fun, "direct", EVALUATIONS) for fun in (rastrigin, FORMULA)),
    )
    theirs *= EVALUATIONS / scipys_direct()  # it overshoots its budget
    yield ["`direct`, a function", _against(function, theirs, "SciPy's `direct`"), "1.5×"]
    yield ["`direct`, a formula", _against(formula, theirs, "SciPy's `direct`"), "under 1×"]
    theirs, auto = best_of(3, scipys_annealing, partial(ours, rastrigin, "auto", EVALUATIONS))
    theirs *= EVALUATIONS / scipys_annealing()
    yield ["`auto`, a function", _against(auto, theirs, "`dual_annealing`"), "1×"]

    plane = best_of(3, partial(cenote.minimize, rastrigin, BOUNDS[:2]))[0]
    yield ["`auto`, two variables and no budget", f"{plane:.2f} s", "1 s"]

    small = min(apart(run_and_resume, EVALUATIONS)[0][0] for _ in range(3))
    (large, resuming, size), memory = min(apart(run_and_resume, 10 * EVALUATIONS) for _ in range(2))
    yield ["`direct`, ten times the evaluations", f"{large / small:.1f}× the time", "13×"]
    yield ["its peak memory, with resuming", f"{memory:.0f} MB", "500 MB"]
    yield ["resuming it", f"{resuming:.1f} s, against {large:.1f} s for the run", "no slower"]
    yield [
        "on disk",
        f"{size / 10 / EVALUATIONS:.1f} bytes an evaluation",
        f"{8 * (SIZE + 1) + 16}",
    ]

    commands = (["-m", "cenote", "--help"], ["-c", "import numpy, trio, typer"])
    quietly = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    helping, importing = best_of(
        9, *(partial(quietly, [sys.executable, *each]) for each in commands)
    )
    yield ["`cenote --help`", f"{helping / importing:.2f}× importing numpy, trio and typer", "1.5×"]


def _against(ours: float, theirs: float, peer: str) -> str:
    each = 1e6 / EVALUATIONS
    return (
        f"{ours * each:.1f} µs an evaluation, {ours / theirs:.2f}× {peer} ({theirs * each:.1f} µs)"
    )
