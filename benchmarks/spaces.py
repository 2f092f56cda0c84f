"""Mixtures beside random blends, conditional variables beside Optuna, and tables of candidates."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import cenote
from benchmarks.tuning import kernel_error

PLATE, PLATES, BLENDS, NOISE = 8, 4, 20, 0.05
KERNEL_BUDGET, SEEDS = 30, 10
LIBRARY_BUDGET = 60


def response(size: int, seed: int):
    """Scheffe's quadratic model and a peak. A typical blend has 1, and the best of many has 0."""
    random = np.random.default_rng([size, seed])
    linear, pairs = random.normal(size=size), np.triu(random.normal(0, 4, (size, size)), 1)
    peak = random.dirichlet(np.ones(size))

    def raw(shares: np.ndarray) -> np.ndarray:
        bump = np.exp(-np.square(shares - peak).sum(axis=-1) / 0.08)
        return shares @ linear + ((shares @ pairs) * shares).sum(axis=-1) - 2 * bump

    typical = np.median(raw(random.dirichlet(np.ones(size), 2000)))
    best = min(raw(random.dirichlet(np.full(size, each), 100_000)).min() for each in (0.2, 1, 3))
    return lambda percent: (raw(np.asarray(percent) / 100) - best) / (typical - best)


def blend_gap(solver: str, size: int, seed: int) -> float:
    """The true value of the blend that is recommended."""
    true, random = response(size, seed), np.random.default_rng(seed)
    if solver == "random blends":
        blends = 100 * random.dirichlet(np.ones(size), PLATE * PLATES)
        return true(blends[(true(blends) + random.normal(0, NOISE, len(blends))).argmin()])
    names = "abcdefgh"[:size]
    job = {"constraints": f"{' + '.join(names)} == 100", "noisy": True, "batch": PLATE}
    stepper = cenote.Stepper(dict.fromkeys(names, (0, 100)), **job, seed=seed)
    for _ in range(PLATES):
        stepper.tell(true(blends := stepper.ask()) + random.normal(0, NOISE, len(blends)))
    return true(stepper.result.x)


def measure_mixtures() -> Iterator[list[str]]:
    yield ["solver", *(f"{size} components" for size in (3, 4, 6, 8))]
    with ProcessPoolExecutor() as pool:
        for solver in ("cenote auto", "random blends"):
            runs = (partial(blend_gap, solver, size) for size in (3, 4, 6, 8))
            yield [
                solver,
                *(f"{np.mean(list(pool.map(each, range(BLENDS)))):.3f}" for each in runs),
            ]


def conditional_error(solver: str, data: str, seed: int) -> float:
    import optuna

    def suggested(trial) -> float:
        kernel = trial.suggest_categorical("kernel", ["linear", "poly", "rbf", "sigmoid"])
        settings = {"c": trial.suggest_float("c", 1e-3, 1e3, log=True)}
        if kernel != "linear":
            settings["gamma"] = trial.suggest_float("gamma", 1e-5, 10, log=True)
        if kernel == "poly":
            settings["degree"] = trial.suggest_int("degree", 2, 6)
        if kernel in ("poly", "sigmoid"):
            settings["coef0"] = trial.suggest_float("coef0", -1, 1)
        return kernel_error(data, kernel, **settings)

    warnings.simplefilter("ignore")
    bounds = {
        "kernel": "linear,poly,rbf,sigmoid",
        "c": "1e-3:1e3:log",
        "gamma": "1e-5:10:log when kernel=poly,rbf,sigmoid",
        "degree": "2:6:int when kernel=poly",
        "coef0": "-1:1 when kernel=poly,sigmoid",
    }
    if solver == "cenote auto":
        error = partial(kernel_error, data)
        return cenote.minimize(error, bounds, max_evals=KERNEL_BUDGET, seed=seed).fun
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(suggested, KERNEL_BUDGET)
    return study.best_value


def measure_conditions() -> Iterator[list[str]]:
    names = ("digits", "breast_cancer", "wine", "made up")
    yield ["solver", *(name.replace("_", " ") for name in names)]
    with ProcessPoolExecutor() as pool:
        for solver in ("cenote auto", "Optuna TPE"):
            runs = (partial(conditional_error, solver, name) for name in names)
            yield [solver, *(f"{np.mean(list(pool.map(each, range(SEEDS)))):.2f}" for each in runs)]


def measure_candidates() -> Iterator[list[str]]:
    """Five of the columns decide the value. The rank is that of the best row that was run."""
    yield ["rows", "columns", "median s a proposal", "slowest", "rank", "rank of random rows"]
    for rows, columns in ((100_000, 10), (100_000, 99), (1_000_000, 9)):
        table = np.random.default_rng(0).normal(size=(rows, columns))
        values, seconds = np.square(table[:, :5] - 0.7).sum(axis=1), []
        candidates = {f"d{index}": column for index, column in enumerate(table.T)}
        stepper = cenote.Stepper(candidates=candidates | {"id": np.arange(rows)})
        for _ in range(LIBRARY_BUDGET):
            began = time.perf_counter()
            (point,) = stepper.suggest(1)
            stepper.ingest(point | {"fun": values[point["id"]]})
            seconds.append(time.perf_counter() - began)
        rank = 1 + np.count_nonzero(values < stepper.result.fun)
        times = (f"{each:.2f}" for each in (np.median(seconds), max(seconds)))
        expected = f"{(rows + 1) / (LIBRARY_BUDGET + 1):,.0f}"
        yield [f"{rows:,}", str(len(candidates)), *times, f"{rank:,}", expected]
