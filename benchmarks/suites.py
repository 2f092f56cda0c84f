"""The reference problems as black boxes, and the figures published for them."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cenote.problems import catalogue
from cenote.problems.formula import Formula

PUBLISHED: dict[str, dict[str, Any]] = json.loads(
    Path(__file__).with_name("published.json").read_text()
)


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A catalogue problem behind plain functions, which hide that it is a formula."""

    name: str
    bounds: np.ndarray
    optimum: float
    objective: Formula
    conditions: list[Formula]

    def value(self, x: np.ndarray) -> float:
        return float(self.objective.evaluate(np.array([x]), False)[0][0, 0])

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = self.objective.evaluate(np.array([x]), True)
        return float(values[0, 0]), gradients[0, 0]

    def constraints(self) -> list[dict[str, Any]]:
        """In SciPy's form."""
        return [
            {
                "type": "eq" if formula.kinds == "=" else "ineq",
                "fun": lambda x, formula=formula: -formula.evaluate(np.array([x]), False)[0][0, 0],
            }
            for formula in self.conditions
        ]

    def violation(self, x: np.ndarray) -> float:
        slacks = [(each["type"], each["fun"](x)) for each in self.constraints()]
        return max((abs(slack) if kind == "eq" else -slack for kind, slack in slacks), default=0.0)

    def is_solved_by(self, x: np.ndarray, value: float) -> bool:
        close = value <= self.optimum + 1e-4 * max(1.0, abs(self.optimum))
        return close and self.violation(x) <= 1e-6

    def off_centre(self, seed: int) -> "BlackBox":
        """The same function in a box that is up to 30% wider on each side."""
        margins = np.random.default_rng(seed).uniform(0, 0.3, self.bounds.shape) * [-1, 1]
        return replace(self, bounds=self.bounds + margins * np.diff(self.bounds))


def black_box(name: str) -> BlackBox:
    entry = catalogue.find(name)
    names = list(entry.bounds)
    return BlackBox(
        name,
        np.array(list(entry.bounds.values()), dtype=float),
        entry.optimum,
        Formula(entry.objective, names),
        [Formula(text, names, constraint=True) for text in entry.constraints],
    )


def geometric_mean(numbers: list[float]) -> float:
    return math.exp(np.mean(np.log(numbers)))
