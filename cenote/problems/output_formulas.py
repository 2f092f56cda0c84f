"""Formulas of a problem's variables, and of the outputs that its objective names.

An output may be a series. Its plain name is its last value, and `max(p)` is a reduction. A
reduction is worked out while the series is at hand, and is then stored as an output of its own.
"""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.problems.formula import Formula, variables_in
from cenote.problems.formula.tokens import spelt
from cenote.problems.return_values import REDUCTIONS, EvaluationError, summary_name
from cenote.problems.space import Space
from cenote.problems.variables import Variable
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

VALUE = "value"  # the output that is optimized, unless the job names another
NO_NUMBER = "has no number for"  # in a failure's note, by which advice is chosen
_REDUCTION = re.compile(rf"(?<![\w.])(?:np\.|numpy\.)?({'|'.join(REDUCTIONS)})\s*\(")
_COMPOUND = re.compile(r"(?<![\w.])[^\W\d]\w*(?:[/-]\w+)+")  # val/loss may be one output's name


def outputs_in(text: str, space: Space, *, constraint: bool = False) -> list[str]:
    """The names in a formula that are no variables. Alone, not even e or pi is a constant."""
    if (name := text.strip()).isidentifier() and not constraint:
        return [name] * (name not in space.names)
    for start, end, _, inner in _reductions_in(text)[::-1]:
        if outputs_in(inner, space):
            text = text[:start] + f"({inner})".rjust(end - start) + text[end:]
            return outputs_in(text, space, constraint=constraint)
    used = variables_in(None if constraint else text, [text] * constraint, space.names)
    return [name for name in used if name not in space.names]


def formula_of(
    text: str, space: Space, outputs: Sequence[str] = (), *, constraint: bool = False
) -> Formula:
    formula = Formula(text, [*space.names, *outputs], constraint=constraint)
    if space.has_names or space.has_conditions:
        require_numbers(used := [each for each in space.variables if each.name in formula.used])
        for variable in (each for each in used if each.when):
            raise InputError(
                f"{variable.name} does not always apply, so a formula cannot use it. Write a "
                "Python function, or limit it with allowed."
            )
    return formula


def require_numbers(variables: Sequence[Variable]) -> None:
    for variable in (each for each in variables if each.unordered):
        raise InputError(
            f"{variable.name} is a choice with no order, so a formula cannot use it. "
            "Give it numbers to choose from, or write a Python function."
        )


class OutputFormula:
    def __init__(self, text: str, space: Space, *, constraint: bool = False) -> None:
        self.text, self._space, self._is_constraint = text, space, constraint
        self.needs = outputs_in(text, space, constraint=constraint)
        self._reductions: dict[str, Reduction] = {}  # by the name that stands for each
        for start, end, function, inner in _reductions_in(text):
            if outputs_in(inner, space):
                self._reductions[name := f"_{start}_"] = Reduction(function, inner, space)
                text = text[:start] + name.ljust(end - start) + text[end:]
        self._plain_text, self.compounds = text, _COMPOUND.findall(text)
        self._variants: dict[tuple[str, ...], tuple[Formula, list[str]]] = {}
        formula, names = self._variant(())
        self.plain_needs = [name for name in names if name not in self._reductions]
        self._is_one_output = self.needs == [self.text.strip()]
        self.kinds, self.limits = formula.kinds, formula.limits

    @property
    def reductions(self) -> list["Reduction"]:
        return list(self._reductions.values())

    def evaluate(self, points: Array, outputs: Outputs, source: str) -> Array:
        """Shape (k, m). `source` is where the outputs were sought."""
        if self._is_one_output:
            return column_of(outputs, self.needs[0], source)[:, None]
        formula, names = self._variant(tuple(e for e in self.compounds if e in outputs.names))
        columns = [
            self._reductions[name].column(points, outputs, source)
            if name in self._reductions
            else column_of(outputs, name, source)
            for name in names
        ]
        return formula.evaluate(np.column_stack([points, *columns]), False)[0]

    def elementwise(self, points: Array, outputs: Outputs, source: str) -> Array:
        """With each plain name as its whole series: shape (k, length)."""
        formula, names = self._variant(())
        parts = [
            self._reductions[name].column(points, outputs, source)[:, None]
            if name in self._reductions
            else series_of(outputs, name, source)
            for name in names
        ]
        if len({each.shape[1] for each in parts} - {1}) > 1:
            lengths = (f"{n} has {e.shape[1]}" for n, e in zip(names, parts, strict=True))
            raise EvaluationError(f"the series differ in length: {', '.join(lengths)}")
        table = np.stack(np.broadcast_arrays(*points.T[..., None], *parts), axis=-1)
        return formula.evaluate(table.reshape(-1, table.shape[-1]), False)[0].reshape(
            len(table), -1
        )

    def _variant(self, exact: tuple[str, ...]) -> tuple[Formula, list[str]]:
        """With these compounds as names of outputs; and the output for each name in it."""
        if exact not in self._variants:
            aliases = {name: f"_name{index}_" for index, name in enumerate(exact)}
            text = _COMPOUND.sub(lambda match: aliases.get(match[0], match[0]), self._plain_text)
            names = outputs_in(text, self._space, constraint=self._is_constraint)
            formula = formula_of(text, self._space, names, constraint=self._is_constraint)
            originals = {alias: name for name, alias in aliases.items()}
            self._variants[exact] = formula, [originals.get(name, name) for name in names]
        return self._variants[exact]


class Reduction:
    """Such as max(p) or mean(v*i)."""

    def __init__(self, function: str, inner: str, space: Space) -> None:
        self._function, self._inner = function, OutputFormula(inner, space)
        self.name = f"{function}({''.join(inner.split())})"

    def column(self, points: Array, outputs: Outputs, source: str) -> Array:
        reading, needs = outputs.reading, self._inner.needs
        if reading and reading.cut and self._function != "last":
            raise EvaluationError(f"{self.name} needs all of {source}, but {reading.cut}")
        if self._function == "last":
            return self._inner.evaluate(points, outputs, source)[:, 0]
        if not (reading and reading.series.keys() & needs) and (stored := self._stored(outputs)):
            return column_of(outputs, stored, source)
        column: Array = REDUCTIONS[self._function](
            self._inner.elementwise(points, outputs, source), axis=1
        )
        return column

    def is_known_from(self, outputs: Outputs) -> bool:
        """Whether a stored evaluation gives it. That keeps only a summary of each series."""
        has_series = any(summary_name("max", name) in outputs.names for name in self._inner.needs)
        return self._function == "last" or not has_series or bool(self._stored(outputs))

    def _stored(self, outputs: Outputs) -> str | None:
        names = self.name, summary_name(self._function, self._inner.text.strip())
        return next((name for name in names if name in outputs.names), None)


def column_of(outputs: Outputs, name: str, source: str) -> Array:
    if name not in outputs.names:  # a function's "val/loss" may be written val_loss
        alike = [each for each in outputs.shown_names if spelt(each) == name]
        name = alike[0] if len(alike) == 1 else name
    if outputs.named is None or name not in outputs.names:
        advice = suggest(name, outputs.shown_names).replace("Choose from", "It has").rstrip(".")
        cut = f", and {outputs.reading.cut}" if outputs.reading and outputs.reading.cut else ""
        raise EvaluationError(f"{source} {NO_NUMBER} {name!r}{cut}. {advice}")
    column: Array = outputs.named[:, outputs.names.index(name)]
    if len(column) == 1 and not math.isfinite(column[0]):
        raise _unclear(outputs, name, source)
    return column


def series_of(outputs: Outputs, name: str, source: str) -> Array:
    if not (outputs.reading and name in outputs.reading.series):
        return column_of(outputs, name, source)[:, None]
    if len(series := outputs.reading.series[name]) == 1 and not np.isfinite(series).all():
        raise _unclear(outputs, name, source)
    return series


def _unclear(outputs: Outputs, name: str, source: str) -> EvaluationError:
    if not (line := outputs.reading and outputs.reading.unclear.get(name)):
        return EvaluationError(f"{source} has no finite number for {name!r}")
    return EvaluationError(
        f"{source} has no clear, finite number for {name!r} in the line {brief(line, 200)}. Print "
        "a plain number in one unit, or say where it stands with a pattern"
    )


def _reductions_in(text: str) -> list[tuple[int, int, str, str]]:
    """The outermost calls with one argument: their start, end, function and argument."""
    found: list[tuple[int, int, str, str]] = []
    for call in _REDUCTION.finditer(text):
        if not (found and call.start() < found[-1][1]):
            for end in _closing(text, call.end()):
                found.append((call.start(), end + 1, call[1], text[call.end() : end]))
    return found


def _closing(text: str, start: int) -> Iterator[int]:
    """The place of the bracket that ends a call, if that has one argument."""
    depth = 0
    for mark in re.compile(r"[(),]").finditer(text, start):
        if not depth and mark[0] != "(":
            yield from [mark.start()] * (mark[0] == ")")
            return
        depth += {"(": 1, ")": -1, ",": 0}[mark[0]]
