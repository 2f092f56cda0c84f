"""Simulated curves of the kinds that people fit. The least-squares methods were tuned on these."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# A formula, the range of x, and for each parameter a typical value.
MODELS = {
    "decay": ("a*exp(-b*x) + c", (0, 40), {"a": 800, "b": 0.12, "c": 50}),
    "two decays": ("a*exp(-b*x) + c*exp(-d*x)", (0, 3), {"a": 2, "b": 0.7, "c": 5, "d": 6}),
    "absorption": ("a*(exp(-b*x) - exp(-c*x))", (0, 900), {"a": 30, "b": 0.003, "c": 0.04}),
    "Hill": ("a*x^n/(k^n + x^n) + c", (1e-7, 3e-5), {"a": 90, "c": 9, "k": 4e-6, "n": 2}),
    "inhibition": ("v*x/(k + x + x^2/q)", (1, 500), {"k": 30, "q": 200, "v": 0.004}),
    "logistic": ("a/(1 + exp(b - c*x))", (0, 80), {"a": 70, "b": 3, "c": 0.09}),
    "Gompertz": ("a*exp(-b*exp(-c*x))", (0, 2e4), {"a": 5e6, "b": 6, "c": 3e-4}),
    "stretched": ("a*exp(-(x/t)^n) + c", (0.1, 60), {"a": 4, "c": 1, "n": 0.7, "t": 12}),
    "power": ("a*(x + s)^n + c", (1, 90), {"a": 40, "c": 3, "n": -0.8, "s": 5}),
    "Arrhenius": ("a*x^n*exp(-q/x)", (300, 900), {"a": 2e3, "n": 1.2, "q": 2500}),
    "resonance": ("a/(1 + ((x - m)/w)^2) + c", (0, 9e3), {"a": 6, "c": 1, "m": 4e3, "w": 500}),
    "two peaks": (
        "a*exp(-((x - m)/s)^2) + b*exp(-((x - n)/w)^2)",
        (0, 100),
        {"a": 9, "b": 6, "m": 30, "n": 60, "s": 9, "w": 12},
    ),
    "ringing": ("a*exp(-b*x)*sin(w*x + p)", (0, 2), {"a": 3, "b": 1.5, "p": 1, "w": 14}),
    "rational": (
        "(a + b*x + c*x^2)/(1 + d*x + f*x^2)",
        (0, 50),
        {"a": 2, "b": -0.6, "c": 0.05, "d": -0.04, "f": 0.004},
    ),
    "arctangent": ("a*atan(b*(x - m)) + c*x", (0, 600), {"a": 2, "b": 0.04, "c": 3e-3, "m": 250}),
    "logarithm": ("a*log(1 + b*x) + c", (0, 4e3), {"a": 7, "b": 0.02, "c": -3}),
}
_FUNCTIONS = {"exp": np.exp, "sin": np.sin, "log": np.log, "atan": np.arctan}


class Curve(NamedTuple):
    name: str
    formula: str
    x: np.ndarray
    y: np.ndarray
    truth: dict[str, float]

    def model(self, values: np.ndarray) -> np.ndarray:
        names = _FUNCTIONS | dict(zip(self.truth, values, strict=True)) | {"x": self.x}
        with np.errstate(all="ignore"):
            return eval(self.formula.replace("^", "**"), names)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return self.model(values) - self.y


def curves(seed: int, noise: float = 0.02, rows: int = 60) -> Iterator[Curve]:
    """Each parameter is up to 25% off its typical value; `noise` is in s.d.s of the curve."""
    random = np.random.default_rng(seed)
    for name, (formula, span, typical) in MODELS.items():
        truth = {key: value * random.uniform(0.8, 1.25) for key, value in typical.items()}
        curve = Curve(name, formula, np.linspace(*span, rows), np.zeros(rows), truth)
        exact = curve.model(np.array(list(truth.values())))
        yield curve._replace(y=exact + noise * exact.std() * random.standard_normal(rows))
