"""Calibration: a simulator's series, interpolated at the measured points, give the residuals."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.fitting.measurements import (
    Data,
    complete_rows,
    names_for_sigma,
    packed,
    require_one_length,
    sigma_from,
    stacked,
    unpacked,
)
from cenote.fitting.models import Curve, settings_in
from cenote.fitting.sources import Source, columns_of
from cenote.problems.functions import Function
from cenote.problems.output_formulas import OutputFormula, series_of
from cenote.problems.return_values import EvaluationError, as_named
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.outputs import HIDDEN, Outputs
from cenote.tables.hints import FileHints

OUTSIDE = "outside the simulated range"
_OF_SPAN = 1e-6  # chosen: a simulator's last printed time may fall so much short
_TRACE_POINTS = 120  # chosen: of each series, which an evaluation keeps for the picture
_LISTED = re.compile(r",(?![^(]*\))")  # a comma that is in no call


@dataclass(frozen=True)
class Simulation:
    """In place of a job's objective. `calibration` still needs the keyword `space`."""

    simulator: Any
    calibration: Callable[..., "Calibration"]


class Simulator(Function):
    """A function that returns series by name."""

    takes_number = True

    def plain(self) -> None:
        return None

    def outputs(self, returned: Any, points: Array, gradients: bool, slopes: Any = None) -> Outputs:
        if not hasattr(returned, "keys"):
            raise InputError(
                f"the simulator returned {brief(returned)}, but must return its series by name, "
                "as in {'t': times, 'B': values}, or as a DataFrame."
            )
        return as_named(columns_of(returned))


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Curve):
    """The columns of its data are "at", "observed" and "part", which counts the measured ones."""

    axis: str  # the column along which they were measured
    on: str  # the same, among the simulator's series
    measured: Mapping[str, str]  # for each column, its formula of the series
    unit: str  # what `numbers` count
    numbers: Array  # of the rows, in the table

    @cached_property
    def _formulas(self) -> list[OutputFormula]:
        return [OutputFormula(text, self.space) for text in self.measured.values()]

    @property
    def needs(self) -> list[str]:
        for each in (each for each in self._formulas if not each.needs):
            raise InputError(
                f"{brief(each.text)} must name a series of the simulator, and no parameter."
            )
        return [self.on, *(name for each in self._formulas for name in each.needs)]

    @cached_property
    def parts(self) -> list[Array]:
        """The rows of each measured column."""
        return [np.flatnonzero(self.data.columns["part"] == n) for n in range(len(self.measured))]

    @property
    def total(self) -> float:
        parts = map(self.data.take, self.parts)
        return sum(Curve(space=self.space, data=each, loss=self.loss).total for each in parts)

    @cached_property
    def grid(self) -> Array:
        """Where a run is kept: more densely where the measurements lie closer."""
        at = np.unique(self.data.columns["at"])
        gaps = max(len(at) - 1, 1)
        count = gaps * (_TRACE_POINTS // gaps) or _TRACE_POINTS
        return np.asarray(np.interp(np.linspace(0, gaps, count + 1), np.arange(len(at)), at))

    def trace_names(self, part: int) -> list[str]:
        return [f"{HIDDEN}{part}:{index}" for index in range(len(self.grid))]

    def compared(self, point: Array, own: Outputs, source: str) -> Outputs:
        (axis,), at = series_of(own, self.on, source), self.data.columns["at"]
        order = slice(None, None, -1 if axis[-1] < axis[0] else 1)
        self._require_covered(axis := axis[order], source)
        predicted, traces = np.empty(len(at)), dict[str, Array]()
        for part, (formula, rows) in enumerate(zip(self._formulas, self.parts, strict=True)):
            (values,) = formula.elementwise(point, own, source)
            if len(values) != len(axis):
                raise EvaluationError(
                    f"{source} has {len(axis):,} values of {self.on}, but {len(values):,} of "
                    f"{formula.text}"
                )
            predicted[rows] = np.interp(at[rows], axis, values[order])
            trace = np.interp(self.grid, axis, values[order])
            traces |= dict(zip(self.trace_names(part), trace[:, None], strict=True))
        own, summed = own.with_named(traces), self.summed(predicted, None)
        return summed._replace(named=own.named, names=own.names, reading=own.reading)

    def _require_covered(self, axis: Array, source: str) -> None:
        at, slack = self.data.columns["at"], _OF_SPAN * (axis[-1] - axis[0])
        for index in np.flatnonzero(np.diff(axis) < 0)[:1]:
            raise EvaluationError(
                f"in {source}, {self.on} turns back from {axis[index]:g} to {axis[index + 1]:g}, "
                "so the series cannot be interpolated. Write only one run"
            )
        for row in np.flatnonzero((at < axis[0] - slack) | (at > axis[-1] + slack))[:1]:
            raise EvaluationError(
                f"the measurement at {self.unit} {self.numbers[row]:.0f} has {self.axis} = "
                f"{at[row]:.10g}, {OUTSIDE} of {axis[0]:.10g} to {axis[-1]:.10g}"
            )

    def describe(self) -> dict[str, Any]:
        facts = self.facts()
        facts["derived"] |= {"unit": self.unit, "numbers": packed(self.numbers)}
        own = {"axis": self.axis, "on": self.on, "measured": dict(self.measured)}
        return own | self.data.described() | facts

    @staticmethod
    def from_description(stated: Mapping[str, Any], space: Space) -> "Calibration":
        return Calibration(
            space=space,
            data=Data.from_description(stated, unpacked(stated["columns"]["observed"])),
            unit=stated["derived"]["unit"],
            numbers=unpacked(stated["derived"]["numbers"]),
            **{key: stated[key] for key in ("axis", "on", "measured")},
            **settings_in(stated),
        )


def read_calibration(
    table: Any, measured: Any, on: Any, sigma: Any, hints: FileHints, settings: Mapping[str, Any]
) -> Callable[..., Calibration]:
    """Each of `measured`, and `on`, is a name in both tables, or "column = series"."""
    formulas = _pairs("the measured columns", measured)
    (axis, series), *others = _pairs("on", on).items()
    if others:
        raise InputError(f"on is {brief(on)}, but must name one column.")
    sigmas = _for_each(sigma, list(formulas))
    wanted = [axis, *formulas, *(name for each in sigmas for name in names_for_sigma(each))]
    source, parts, numbers = Source(table, wanted, hints), [], []
    is_short = isinstance(sigma, list | tuple) and len(sigma) == len(formulas)
    if is_short and len(sigma) != len(source.cells(source.require(axis))):
        sigmas = list(sigma)  # a number for each measured column, and not for each row
    for part, (name, own) in enumerate(zip(formulas, sigmas, strict=True)):
        columns = {each: source.numbers(source.require(each)) for each in (axis, name)}
        require_one_length(columns)
        errors = sigma_from(source, own)
        data = complete_rows(columns, columns[name], errors, settings["loss"], source, name)
        if data.whitening is not None:
            raise InputError("a calibration takes no matrix as sigma. Give one for each row.")
        kept = {"at": data.columns[axis], "observed": data.observed}
        parts.append(replace(data, columns=kept | {"part": np.full(len(data.observed), part)}))
        numbers.append(source.numbering(np.flatnonzero(np.asarray(data.is_whole))))
    data = stacked(parts)
    return partial(
        Calibration,
        data=data,
        skipped=data.skipped,
        axis=axis,
        on=series,
        measured=formulas,
        unit=source.unit,
        numbers=np.concatenate(numbers),
        **settings,
    )


def _pairs(what: str, given: Any) -> dict[str, str]:
    if isinstance(given, Mapping):
        given = [f"{column} = {series}" for column, series in given.items()]
    items = _LISTED.split(given) if isinstance(given, str) else given
    if not (isinstance(items, list | tuple) and items and all(isinstance(e, str) for e in items)):
        raise InputError(f"{what} must be names, such as 'B' or 'A,B', and not {brief(given)}.")
    parts = [[part.strip() for part in each.split("=", 1)] for each in items]
    pairs = {each[0]: each[-1] for each in parts}
    if len(pairs) < len(parts) or not all(map(all, parts)):
        raise InputError(f"{what}, {brief(given)}, must name each column once, as in 'A,B'.")
    return pairs


def _for_each(sigma: Any, names: Sequence[str]) -> list[Any]:
    """One sigma serves all the measured columns."""
    if isinstance(sigma, Mapping):
        sigmas = [sigma[name] for name in names] if sigma.keys() == set(names) else []
    elif isinstance(sigma, str):
        sigmas = _LISTED.split(sigma)
    else:
        is_listed = isinstance(sigma, list | tuple) and all(isinstance(e, str) for e in sigma)
        sigmas = list(sigma) if is_listed else [sigma]
    if len(sigmas) not in (1, len(names)):
        raise InputError(
            f"sigma is {brief(sigma)}, but must be one for all of {', '.join(names)}, or one for "
            "each in that order."
        )
    return sigmas * (len(names) // len(sigmas))
