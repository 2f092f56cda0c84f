"""Tuning scikit-learn models in 40 or 50 evaluations, beside Optuna's TPE and random search."""

import inspect
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import cenote

BUDGET, KERNEL_BUDGET, SEEDS, KERNEL_SEEDS = 40, 50, 5, 10


def boosting(rate: float, subsample: float, trees: float, depth: float, leaf: float) -> float:
    """The mean squared error of gradient boosting on Friedman's first problem."""
    from sklearn.datasets import make_friedman1
    from sklearn.ensemble import GradientBoostingRegressor

    x, y = make_friedman1(900, noise=1.0, random_state=0)
    counts = {"n_estimators": int(trees), "max_depth": int(depth), "min_samples_leaf": int(leaf)}
    model = GradientBoostingRegressor(
        learning_rate=rate, subsample=subsample, random_state=0, **counts
    )
    return float(np.mean((model.fit(x[:300], y[:300]).predict(x[300:]) - y[300:]) ** 2))


def support_vectors(c: float, gamma: float, epsilon: float) -> float:
    """The cross-validated mean squared error of a support vector regression on diabetes."""
    from sklearn.datasets import load_diabetes
    from sklearn.model_selection import cross_val_score
    from sklearn.svm import SVR

    model, data = SVR(C=c, gamma=gamma, epsilon=epsilon), load_diabetes(return_X_y=True)
    return -float(cross_val_score(model, *data, cv=3, scoring="neg_mean_squared_error").mean())


def network(rate: float, alpha: float, units: float, batch: float) -> float:
    """The log loss of a small neural network on handwritten digits."""
    from sklearn.datasets import load_digits
    from sklearn.metrics import log_loss
    from sklearn.neural_network import MLPClassifier

    x, y = load_digits(return_X_y=True)
    settings = {"learning_rate_init": rate, "alpha": alpha, "batch_size": int(batch)}
    model = MLPClassifier((int(units),), max_iter=15, random_state=0, **settings)
    return float(log_loss(y[900:], model.fit(x[:900] / 16, y[:900]).predict_proba(x[900:] / 16)))


def kernel_error(data: str, kernel: str, c: float, **others: float) -> float:
    """The cross-validated error of a support vector classifier, in percent."""
    from sklearn import datasets
    from sklearn.model_selection import cross_val_score
    from sklearn.preprocessing import scale
    from sklearn.svm import SVC

    if data == "made up":
        x, y = datasets.make_classification(400, 12, n_informative=6, random_state=0)
    else:
        x, y = (part[:500] for part in getattr(datasets, f"load_{data}")(return_X_y=True))
    model = SVC(kernel=kernel, C=c, max_iter=100_000, **others)
    return 100 * (1 - float(cross_val_score(model, scale(x), y, cv=3).mean()))


KERNELS = {
    "kernel": cenote.Choice("linear", "poly", "rbf", "sigmoid"),
    "c": (1e-3, 1e3, "log"),
    "gamma": (1e-5, 10, "log"),
}
TASKS = {
    boosting: [(1e-3, 1, "log"), (0.3, 1), (10, 150, "int"), (1, 8, "int"), (1, 40, "int")],
    support_vectors: [(1e-2, 1e4, "log"), (1e-3, 1e3, "log"), (1e-2, 100, "log")],
    network: [(1e-5, 1, "log"), (1e-6, 10, "log"), (4, 128, "int"), (16, 256, "int")],
}


def best_loss(solver: str, task, bounds: dict, budget: int, seed: int) -> float:
    import optuna

    def suggested(trial, name: str):
        if isinstance(bounds[name], cenote.Choice):
            return trial.suggest_categorical(name, bounds[name].values)
        low, high, *scale = bounds[name]
        if scale == ["int"]:
            return trial.suggest_int(name, low, high)
        return trial.suggest_float(name, low, high, log=bool(scale))

    warnings.simplefilter("ignore")
    if solver == "cenote auto":
        return cenote.minimize(task, bounds, max_evals=budget, seed=seed).fun
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler if "TPE" in solver else optuna.samplers.RandomSampler
    study = optuna.create_study(sampler=sampler(seed=seed))
    study.optimize(lambda trial: task(**{name: suggested(trial, name) for name in bounds}), budget)
    return study.best_value


def compared(tasks: dict, budget: int, seeds: int, average) -> Iterator[list[str]]:
    yield ["solver", *(name.replace("_", " ") for name in tasks)]
    with ProcessPoolExecutor() as pool:
        for solver in ("cenote auto", "Optuna TPE", "random search"):
            runs = (partial(best_loss, solver, *each, budget) for each in tasks.values())
            yield [solver, *(f"{average(list(pool.map(run, range(seeds)))):.4g}" for run in runs)]


def measure() -> Iterator[list[str]]:
    tasks = {
        task.__name__: (task, dict(zip(inspect.signature(task).parameters, sides, strict=True)))
        for task, sides in TASKS.items()
    }
    return compared(tasks, BUDGET, SEEDS, np.median)


def measure_kernels() -> Iterator[list[str]]:
    names = ("digits", "breast_cancer", "wine", "made up")
    tasks = {name: (partial(kernel_error, name), KERNELS) for name in names}
    return compared(tasks, KERNEL_BUDGET, KERNEL_SEEDS, np.mean)
