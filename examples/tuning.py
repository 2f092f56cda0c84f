"""A model to tune: kernel ridge regression on simulated data, scored by cross-validation."""

import numpy as np

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(-2, 2, (150, 4))
Y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + RANDOM.normal(0, 0.2, len(X))
FOLDS = np.arange(len(X)) % 5


def error(kernel: str, width: float, ridge: float, features: int) -> float:
    distances = np.linalg.norm(X[:, None, :features] - X[:, :features], axis=2) / width
    gram = np.exp(-(distances**2)) if kernel == "gauss" else np.exp(-distances)
    predicted = np.empty(len(Y))
    for fold in range(5):
        test, train = fold == FOLDS, fold != FOLDS
        weights = np.linalg.solve(gram[train][:, train] + ridge * np.eye(train.sum()), Y[train])
        predicted[test] = gram[test][:, train] @ weights
    return float(np.sqrt(np.mean((predicted - Y) ** 2)))
