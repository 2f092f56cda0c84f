"""Intervals on small samples, and a plate of curves with shared parameters beside SciPy."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

import cenote

REPEATS = 400
# A formula, its x, the noise's standard deviation (None for counts), and the true parameters.
SMALL = {
    "inhibition": ("b + (100 - b)/(1 + x/k)", [1, 3, 10, 30, 100], 2.5, {"b": 35, "k": 60}),
    "saturation": ("v*x/(k + x)", [1, 2, 4, 8, 16, 32], 0.5, {"k": 25, "v": 10}),
    "decay": ("a*exp(-k*x) + c", range(8), 0.6, {"a": 8, "c": 2, "k": 0.25}),
    "counts": ("a*exp(-k*x)", range(8), None, {"a": 5, "k": 0.5}),
}
HILL = "y = bottom + (top - bottom)/(1 + (c/ic50)^n)"


def measure_small() -> Iterator[list[str]]:
    yield ["model", "rows", "default", "its worst parameter", "profile", "its worst parameter"]
    for name, (formula, x, sd, truth) in SMALL.items():
        x, true = np.array(x, float), np.array(list(truth.values()))
        exact = eval(formula, {"exp": np.exp, "x": x, **truth})
        job = {"loss": "linear" if sd else "poisson", "bounds": {"k": (0, None)}}
        covered = np.zeros((2, REPEATS, len(true)), bool)
        for seed in range(REPEATS):
            random = np.random.default_rng(seed)
            table = {"x": x, "y": random.normal(exact, sd) if sd else random.poisson(exact)}
            for profile in (False, True):
                fit = cenote.curve_fit(f"y = {formula}", table, profile=profile, **job)
                lower, upper = fit.confidence_intervals.T
                covered[int(profile), seed] = (lower <= true) & (true <= upper)
        shares = [f"{at:.1%}" for each in covered.mean(axis=1) for at in (each.mean(), each.min())]
        yield [name, str(len(x)), *shares]


def measure_plate() -> Iterator[list[str]]:
    yield ["solver", "seconds", "sum of squares"]
    random, doses = np.random.default_rng(0), np.geomspace(1e-2, 1e2, 10)
    ic50, slopes = 10 ** random.uniform(-1, 1, 96), random.uniform(0.8, 1.6, 96)

    def curves(p: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return (p[0] + (p[1] - p[0]) / (1 + (doses / p[2:98, None]) ** p[98:, None])).ravel()

    y = curves(truth := np.concatenate([[5, 100], ic50, slopes])) + random.normal(0, 2, 960)
    table = {"drug": np.repeat(range(96), 10), "c": np.tile(doses, 96), "y": y}
    solvers = {
        "cenote, with no start": lambda: (
            cenote.curve_fit(HILL, table, by="drug", shared=["top", "bottom"]).fun
        ),
        "SciPy `least_squares`, from the true values": lambda: (
            2 * least_squares(lambda p: curves(p) - y, truth).cost
        ),
    }
    for name, solve in solvers.items():
        began, value = time.perf_counter(), solve()
        yield [name, f"{time.perf_counter() - began:.1f}", f"{value:.3f}"]
