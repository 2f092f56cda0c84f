"""Tuning scikit-learn models in 40 evaluations, beside Optuna's TPE and random search."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import cenote

BUDGET, SEEDS = 40, 5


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


TASKS = {
    boosting: [(1e-3, 1, "log"), (0.3, 1), (10, 150, "int"), (1, 8, "int"), (1, 40, "int")],
    support_vectors: [(1e-2, 1e4, "log"), (1e-3, 1e3, "log"), (1e-2, 100, "log")],
    network: [(1e-5, 1, "log"), (1e-6, 10, "log"), (4, 128, "int"), (16, 256, "int")],
}


def best_loss(solver: str, task, seed: int) -> float:
    import optuna

    def objective(trial) -> float:
        return task(
            *(
                trial.suggest_int(f"x{index}", low, high)
                if scale == ["int"]
                else trial.suggest_float(f"x{index}", low, high, log=bool(scale))
                for index, (low, high, *scale) in enumerate(TASKS[task])
            )
        )

    warnings.simplefilter("ignore")
    if solver == "cenote auto":
        return cenote.minimize(lambda x: task(*x), TASKS[task], max_evals=BUDGET, seed=seed).fun
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler if "TPE" in solver else optuna.samplers.RandomSampler
    study = optuna.create_study(sampler=sampler(seed=seed))
    study.optimize(objective, n_trials=BUDGET)
    return study.best_value


def measure() -> Iterator[list[str]]:
    yield ["solver", *(task.__name__.replace("_", " ") for task in TASKS)]
    with ProcessPoolExecutor() as pool:
        for solver in ("cenote auto", "Optuna TPE", "random search"):
            losses = (pool.map(partial(best_loss, solver, task), range(SEEDS)) for task in TASKS)
            yield [solver, *(f"{np.median(list(each)):.4g}" for each in losses)]
