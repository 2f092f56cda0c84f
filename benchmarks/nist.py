"""Reading the nonlinear regressions of NIST's Statistical Reference Datasets."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "arctan", "pi")}


class Dataset(NamedTuple):
    name: str
    formula: str
    columns: dict[str, np.ndarray]
    starts: np.ndarray  # (2, n)
    estimates: np.ndarray
    errors: np.ndarray
    squares: float

    def residuals(self, values: np.ndarray) -> np.ndarray:
        names = _FUNCTIONS | self.columns | {f"b{n}": at for n, at in enumerate(values, 1)}
        with np.errstate(all="ignore"):
            observed, model = (eval(side, names) for side in self.formula.split("="))
        return model - observed


def datasets(folder: Path) -> list[Dataset]:
    return [_read(path) for path in sorted(folder.glob("*.dat"))]


def _read(path: Path) -> Dataset:
    text = path.read_text()
    formula = re.search(r"(?s)^ *((?:log\[y\]|y) *=.*?)\+ *e *$", text, re.MULTILINE)[1]
    formula = " ".join(formula.replace("[", "(").replace("]", ")").split())
    table = np.array([row.split() for row in re.findall(r"(?m)^ *b\d+ *=(.*)", text)], float).T
    header, *rows = text.rpartition("Data:")[2].splitlines()
    columns = dict(zip(header.split(), np.loadtxt(rows).T, strict=True))
    squares = float(re.search(r"Sum of Squares: *(\S+)", text)[1])
    return Dataset(path.stem, formula, columns, table[:2], table[2], table[3], squares)
