"""Tuning a scikit-learn network for 405 epochs in all, beside Optuna's TPE with each pruner."""

import math
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np

import cenote

EPOCHS, BUDGET = 27, 405
SEEDS = range(100, 120)  # none that served for tuning
DATA = ("digits", "breast cancer", "diabetes", "made-up classes", "Friedman")
SOLVERS = ("cenote, pruning", "cenote, no pruning", "Hyperband", "Median", "SuccessiveHalving")
BOUNDS = {
    "rate": (1e-5, 1, "log"),
    "alpha": (1e-6, 10, "log"),
    "units": cenote.Range(4, 128, step=1, log=True),
    "batch": cenote.Range(16, 256, step=1, log=True),
    "layers": (1, 2, "int"),
    "activation": cenote.Choice("relu", "tanh", "logistic"),
}


@cache
def split(data: str) -> list[np.ndarray]:
    from sklearn import datasets
    from sklearn.model_selection import train_test_split
    from sklearn.preprocessing import scale

    if data == "made-up classes":
        x, y = datasets.make_classification(1000, 20, n_informative=8, n_classes=3, random_state=0)
    elif data == "Friedman":
        x, y = datasets.make_friedman1(1000, noise=1.0, random_state=0)
    else:
        x, y = getattr(datasets, f"load_{data.replace(' ', '_')}")(return_X_y=True)
    y = scale(y) if data in ("diabetes", "Friedman") else y
    return train_test_split(scale(x), y, train_size=min(600, 2 * len(y) // 3), random_state=0)


def train(data: str, rate, alpha, units, batch, layers, activation) -> Iterator[float]:
    """The log loss, or the squared error, on rows that it has not seen, after each epoch."""
    from sklearn.neural_network import MLPClassifier, MLPRegressor

    x, x_test, y, y_test = split(data)
    is_regression = y.dtype == float
    settings = {"learning_rate_init": rate, "alpha": alpha, "batch_size": batch, "random_state": 0}
    kind = MLPRegressor if is_regression else MLPClassifier
    model = kind(hidden_layer_sizes=(units,) * layers, activation=activation, **settings)
    for _ in range(EPOCHS):
        if is_regression:
            yield float(np.square(model.partial_fit(x, y).predict(x_test) - y_test).mean())
        else:
            chances = model.partial_fit(x, y, classes=np.unique(y)).predict_proba(x_test)
            yield -float(np.log(chances[np.arange(len(y_test)), y_test].clip(1e-15)).mean())


def best_loss(solver: str, data: str, seed: int) -> float:
    """Of the trials that were complete within the budget."""
    spent, best = 0, math.inf

    def counted(**settings) -> Iterator[float]:
        nonlocal spent, best
        for epoch, loss in enumerate(train(data, **settings), 1):
            spent += 1
            best = min(best, loss) if epoch == EPOCHS and spent <= BUDGET else best
            yield loss

    warnings.simplefilter("ignore")
    if solver.startswith("cenote"):
        job = {"prune": "no" not in solver.split(), "max_evals": BUDGET, "progress": False}
        cenote.minimize(counted, BOUNDS, **job, seed=seed, callback=lambda _: spent >= BUDGET)
    else:
        by_optuna(solver, counted, seed, lambda: spent >= BUDGET)
    return best


def by_optuna(pruner: str, steps, seed: int, is_spent) -> None:
    import optuna

    def objective(trial) -> float:
        settings = {
            "rate": trial.suggest_float("rate", 1e-5, 1, log=True),
            "alpha": trial.suggest_float("alpha", 1e-6, 10, log=True),
            "units": trial.suggest_int("units", 4, 128, log=True),
            "batch": trial.suggest_int("batch", 16, 256, log=True),
            "layers": trial.suggest_int("layers", 1, 2),
            "activation": trial.suggest_categorical("activation", BOUNDS["activation"].values),
        }
        for epoch, loss in enumerate(steps(**settings), 1):
            trial.report(loss, epoch)
            if epoch < EPOCHS and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    halving = {"min_resource": 1, "reduction_factor": 3}
    options = {"Hyperband": halving | {"max_resource": EPOCHS}, "SuccessiveHalving": halving}
    study = optuna.create_study(
        study_name=str(seed),  # Hyperband draws its brackets from the name
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=getattr(optuna.pruners, f"{pruner}Pruner")(**options.get(pruner, {})),
    )
    study.optimize(objective, callbacks=[lambda study, _: is_spent() and study.stop()])


def measure() -> Iterator[list[str]]:
    """The last column compares the logarithms of the losses, over all data sets and seeds."""
    yield ["solver", *DATA, "loss over cenote's"]
    logs = {}
    with ProcessPoolExecutor() as pool:
        for solver in SOLVERS:
            losses = [list(pool.map(partial(best_loss, solver, data), SEEDS)) for data in DATA]
            logs[solver] = np.log(losses)
            gaps = logs[solver] - logs[SOLVERS[0]]
            error = np.sqrt(gaps.var(axis=1, ddof=1).mean() / gaps.size)
            name = solver if "cenote" in solver else f"Optuna TPE, {solver}"
            means = (f"{np.mean(each):.4f}" for each in losses)
            yield [name, *means, f"{np.expm1(gaps.mean()):+.1%} ± {error:.1%}" * bool(error)]
