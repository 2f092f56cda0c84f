"""A small neural network on simulated data. `train` yields its error after each epoch."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(-2, 2, (400, 4))
Y = (np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + RANDOM.normal(0, 0.2, len(X)))[:, None]
BATCHES, VALIDATION = np.split(np.arange(250), 5), np.arange(250, 400)
EPOCHS = 27


def train(rate: float, optimizer: str, momentum: float = 0.9, layers=(32, 32)) -> Iterator[float]:
    random = np.random.default_rng(1)
    weights = [random.normal(0, n**-0.5, (n + 1, m)) for n, m in pairwise([4, *layers, 1])]
    means, squares = ([0 * each for each in weights] for _ in range(2))
    for _ in range(EPOCHS):
        with np.errstate(all="ignore"):  # too high a rate diverges
            for rows in BATCHES:
                for index, slope in enumerate(gradients(weights, X[rows], Y[rows])):
                    means[index] = momentum * means[index] + (1 - momentum) * slope
                    squares[index] = 0.99 * squares[index] + 0.01 * slope**2
                    scale = np.sqrt(squares[index]) + 1e-8 if optimizer == "adam" else 1
                    weights[index] -= rate * means[index] / scale
            errors = activations(weights, X[VALIDATION])[-1] - Y[VALIDATION]
            error = float(np.sqrt(np.mean(errors**2)))
        yield error


def activations(weights: list[np.ndarray], x: np.ndarray) -> list[np.ndarray]:
    found = [x]
    for each in weights:
        sums = found[-1] @ each[:-1] + each[-1]
        found.append(sums if each is weights[-1] else np.tanh(sums))
    return found


def gradients(weights: list[np.ndarray], x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    *inputs, outputs = activations(weights, x)
    errors, found = (outputs - y) / len(x), []
    for each, before in zip(weights[::-1], inputs[::-1], strict=True):
        found.insert(0, np.vstack([before.T @ errors, errors.sum(axis=0)]))
        errors = errors @ each[:-1].T * (1 - before**2)
    return found
