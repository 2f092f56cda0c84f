"""Made-up data. The tests keep what lmfit 1.3, statsmodels 0.15 and SciPy made of them."""

import numpy as np

DOSES = {"c": [1, 3, 10, 30, 100], "y": [98, 97, 88, 81, 60]}
INHIBITION = "y = b+(100-b)/(1+c/ic50)"

TIMES = np.arange(12.0)
SIGNAL = np.array([10.3, 7.1, 5.4, 4.4, 3.1, 2.7, 2.0, 1.9, 1.4, 1.5, 1.1, 1.2])
DECAY = {"t": TIMES, "y": SIGNAL, "s": 0.1 + 0.02 * SIGNAL}
COUNTS = {"t": TIMES, "n": np.array([41, 25, 22, 12, 7, 8, 3, 0, 2, 1, 0, 1])}

HILL = "y = bottom + (top - bottom)/(1 + (c/ic50)^n)"


def plate(count, seed=0):
    """Dose-response curves with one top and bottom, and the true IC50 of each."""
    random, doses = np.random.default_rng(seed), np.geomspace(1e-2, 1e2, 10)
    ic50, slopes = 10 ** random.uniform(-1, 1, (count, 1)), random.uniform(0.8, 1.6, (count, 1))
    responses = 5 + 95 / (1 + (doses / ic50) ** slopes) + random.normal(0, 2, (count, 10))
    drugs = np.repeat([f"d{n}" for n in range(count)], 10)
    return {"drug": drugs, "c": np.tile(doses, count), "y": responses.ravel()}, ic50.ravel()


def reaction(k1, k2):
    """A turns into B, and B into C."""
    t = np.linspace(0, 10, 201)
    a = np.exp(-k1 * t)
    return {"t": t, "A": a, "B": k1 / (k2 - k1) * (a - np.exp(-k2 * t))}


MEASURED = {
    "t": [0.5, 1, 2, 3, 4.5, 6, 8, 10],
    "A": [0.68, 0.44, 0.21, 0.08, 0.03, 0.01, 0.0, 0.01],
    "B": [0.3, 0.48, 0.58, 0.5, 0.38, 0.24, 0.15, 0.07],
}
RATES = {"k1": (0.4, 5), "k2": (0.01, 0.39)}
