"""Fit a damped oscillation. The error has a local minimum at every wrong frequency.

python examples/model.py
cenote minimize examples/model.py:loss -b frequency=0.5:20 -b decay=0.01:10:log
"""

import numpy as np

import cenote

TIMES = np.linspace(0, 10, 200)


def signal(frequency: float, decay: float) -> np.ndarray:
    return np.exp(-decay * TIMES) * np.cos(frequency * TIMES)


MEASURED = signal(13.7, 0.2) + np.random.default_rng(0).normal(0, 0.05, len(TIMES))


def loss(x: np.ndarray) -> float:
    return float(np.mean((signal(*x) - MEASURED) ** 2))


if __name__ == "__main__":
    print(cenote.minimize(loss, {"frequency": (0.5, 20), "decay": (0.01, 10, "log")}))
