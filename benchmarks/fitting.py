"""Least squares beside SciPy and DFO-LS: NIST's regressions, a rough model, intervals and size."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import cenote
from benchmarks.curves import curves
from benchmarks.nist import Dataset, datasets
from benchmarks.suites import geometric_mean

BUDGET, SEEDS = 20_000, 5


class DoneError(Exception):
    pass


def count_until(solve: Callable, residuals: Callable, target: float, budget: int) -> int | None:
    """The evaluations that `solve` takes to reach a sum of squares."""
    count, is_met = 0, False

    def counted(x: np.ndarray) -> np.ndarray:
        nonlocal count, is_met
        count, values = count + 1, residuals(x)
        if (is_met := bool(values @ values <= target)) or count >= budget:
            raise DoneError
        return values

    with contextlib.suppress(DoneError), np.errstate(all="ignore"):
        solve(counted)
    return count if is_met else None


def restarted(descend: Callable, box: np.ndarray, seed: int) -> Callable:
    """From log-uniform starts."""

    def solve(residuals: Callable) -> None:
        random = np.random.default_rng(seed)
        while True:
            with contextlib.suppress(ValueError):  # residuals that are not finite
                start = box[0] * (box[1] / box[0]) ** random.random(box.shape[1])
                descend(residuals, start, bounds=tuple(box))

    return solve


def ours(**keywords: object) -> Callable:
    return lambda residuals: cenote.least_squares(residuals, max_evals=BUDGET, **keywords)


def _folder() -> list[Dataset]:
    return datasets(Path(os.environ["NIST"]))


def measure_nist() -> Iterator[list[str]]:
    yield ["black-box residuals", "cenote auto", "SciPy `least_squares`"]
    cells: dict[str, list[list[float]]] = {"from start 2": [], "from start 1": [], "blind": []}
    for index, each in enumerate(_folder()):
        target = max(each.squares * (1 + 1e-6), 1e-20)

        def counts(*solvers: Callable, each: Dataset = each, target: float = target) -> list[int]:
            return [count_until(one, each.residuals, target, BUDGET) or BUDGET for one in solvers]

        for label, x0 in zip(("from start 1", "from start 2"), each.starts, strict=True):
            cells[label].append(counts(ours(x0=x0), lambda f, x0=x0: least_squares(f, x0)))
        blind = []
        for seed in range(SEEDS):
            shares = np.random.default_rng([seed, index]).random(len(each.estimates))
            box = np.sort(np.outer([1, 1000], each.estimates / (2 * 250**shares)), axis=0)
            blind.append(counts(ours(bounds=box.T, seed=seed), restarted(least_squares, box, seed)))
        cells["blind"] += blind
    for label, rows in cells.items():
        means = (
            f"{geometric_mean(c):.0f} ({(c < BUDGET).sum()} of {len(c)})" for c in np.array(rows).T
        )
        yield [label, *means]


def _digits(found: np.ndarray, certified: np.ndarray) -> str:
    """Sorted by size, which undoes a change of sign or of order."""
    ratios = np.sort(np.abs(found)) / np.sort(np.abs(certified))
    return f"{min(-np.log10(np.abs(ratios - 1).max() + 1e-17), 11):.1f}"


def measure_formulas() -> Iterator[list[str]]:
    yield ["regression", "seeds solved", "most seconds", "digits: estimates", "standard errors"]
    for each in _folder():
        solved, seconds, digits = 0, 0.0, []
        for seed in range(SEEDS):
            began = time.perf_counter()
            fit = cenote.curve_fit(each.formula, each.columns, seed=seed)
            seconds = max(seconds, time.perf_counter() - began)
            solved += fit.fun <= max(each.squares * (1 + 1e-6), 1e-20)
            digits.append([_digits(fit.x, each.estimates), _digits(fit.stderr, each.errors)])
        least = (min(column, key=float) for column in zip(*digits, strict=True))
        yield [each.name, f"{solved} of {SEEDS}", f"{seconds:.1f}", *least]


def _populations(p: np.ndarray, **tolerances: float) -> np.ndarray:
    def rates(_: float, z: np.ndarray) -> tuple[float, float]:
        return z[0] * (p[0] - p[1] * z[1]), z[1] * (p[3] * z[0] - p[2])

    solved = solve_ivp(rates, (0, 20), p[4:], t_eval=np.linspace(0, 20, 21), **tolerances)
    return solved.y.ravel() if solved.success else np.full(42, np.nan)


def measure_predators() -> Iterator[list[str]]:
    import dfols

    def by_dfols(residuals: Callable, x0: np.ndarray, bounds: tuple) -> None:
        dfols.solve(residuals, x0, bounds=bounds, scaling_within_bounds=True, do_logging=False)

    yield ["solver", "seeds fitted in 1,000 runs", "median runs"]
    truth, counts = np.array([0.55, 0.028, 0.8, 0.024, 33, 6]), {}
    for seed in range(100, 120):
        random = np.random.default_rng(seed)
        observed = _populations(truth, rtol=1e-9) + 2 * random.standard_normal(42)
        spans = 6 * (20 / 6) ** random.random(6)
        box = truth / spans ** random.uniform(0.1, 0.9, 6) * np.array([spans**0, spans])

        def residuals(p: np.ndarray, y: np.ndarray = observed, **tolerances: float) -> np.ndarray:
            return _populations(p, **tolerances) - y

        exact = least_squares(residuals, truth, x_scale="jac", kwargs={"rtol": 1e-9, "atol": 1e-9})
        target = 1.05 * max(2 * exact.cost, np.square(residuals(exact.x)).sum())
        solvers = {
            "cenote auto": ours(bounds=box.T, seed=seed),
            "DFO-LS, restarted": restarted(by_dfols, box, seed),
            "SciPy `least_squares`, restarted": restarted(least_squares, box, seed),
        }
        for name, solve in solvers.items():
            counts.setdefault(name, []).append(
                count_until(solve, residuals, target, 1000) or np.inf
            )
    for name, runs in counts.items():
        yield [name, f"{np.isfinite(runs).sum()} of {len(runs)}", f"{np.median(runs):.0f}"]


def measure_coverage() -> Iterator[list[str]]:
    yield ["errors", "loss", "intervals", "that cover the truth"]
    names = ("decay", "logistic", "inhibition", "logarithm")
    for errors, loss in (("normal", "linear"), ("normal", "huber"), ("5% outliers", "huber")):
        covered = []
        for seed in range(1000, 1250):
            random = np.random.default_rng([seed, 1])
            for curve in (each for each in curves(seed, rows=40) if each.name in names):
                wild = (random.random(40) < 0.05) * random.normal(0, 0.4 * curve.y.std(), 40)
                table = {"x": curve.x, "y": curve.y + wild * (errors != "normal")}
                fit = cenote.curve_fit(f"y = {curve.formula}", table, loss=loss)
                lower, upper = fit.confidence_intervals.T
                truth = np.array([curve.truth[name] for name in fit.variables])
                covered += ((lower <= truth) & (truth <= upper)).tolist()
        yield [errors, loss, f"{len(covered):,}", f"{np.mean(covered):.1%}"]


def measure_size() -> Iterator[list[str]]:
    yield ["rows", "seconds", "peak memory", "job file"]
    for count in (100_000, 1_000_000):
        x, noise = np.linspace(0, 10, count), np.random.default_rng(0).normal(0, 0.1, count)
        y = 3 * np.exp(-0.4 * x) + 2 * np.exp(-((x - 6) ** 2)) + noise
        np.savetxt("rows.csv", np.column_stack([x, y]), delimiter=",", header="x,y", comments="")
        words = ["fit", "y = a*exp(-b*x) + c*exp(-((x - m)/s)^2)", "rows.csv"]
        command = [sys.executable, "-m", "cenote", *words, f"--checkpoint={count}"]
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        sizes = f"{usage.ru_maxrss / 1e3:.0f} MB", f"{os.path.getsize(str(count)) / 1e6:.1f} MB"
        yield [f"{count:,}", f"{time.perf_counter() - began:.1f}", *sizes]
