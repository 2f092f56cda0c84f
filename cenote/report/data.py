"""Results and forecasts as JSON and CSV. Keys and columns are part of the public interface."""

import contextlib
import csv
import dataclasses
import json
import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from cenote.errors import printable
from cenote.report.files import writing
from cenote.result import Result

if TYPE_CHECKING:
    from cenote.forecasting.fit import Fit

Outcome: TypeAlias = "Result | Fit | dict[Any, Fit]"


def fits_in(outcome: "Fit | dict[Any, Fit]") -> "list[Fit]":
    return list(outcome.values()) if isinstance(outcome, dict) else [outcome]


def plain(outcome: Outcome) -> dict[str, Any]:
    """Forecasts are a list under "series". A single one also has its keys at the top."""
    if isinstance(outcome, dict):
        return {"series": [_fit_fields(fit) for fit in outcome.values()]}
    if not isinstance(outcome, Result):
        return _fit_fields(outcome) | {"series": [_fit_fields(outcome)]}
    return _public_fields(outcome) | {
        "x": None if math.isnan(outcome.fun) else np.ravel(outcome.x),
        "optima": outcome.optima.reshape(-1, len(outcome.variables)),
        "local_optima": [{**vars(each), "x": np.ravel(each.x)} for each in outcome.local_optima],
    }


def _fit_fields(fit: "Fit") -> dict[str, Any]:
    fields = _public_fields(fit)
    del fields["observed"], fields["fitted"]
    return fields | {"dates": fit.dates}


def as_json(content: Any) -> str:
    """Strict JSON: NaN and the infinities become null."""
    return json.dumps(_strict(content), allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def export(outcome: Outcome, path: Path | None, form: str | None = None) -> None:
    """Every evaluation, or every forecast, to a file or to standard output."""
    form = form or ("json" if path and path.suffix.lower() == ".json" else "csv")
    with writing(path), contextlib.ExitStack() as stack:
        file = sys.stdout
        if path:
            file = stack.enter_context(
                path.open("w", encoding="utf-8", errors="replace", newline="")
            )
        if form == "json":
            print(as_json(plain(outcome) | _history(outcome)), file=file)
        else:
            rows = _evaluations(outcome) if isinstance(outcome, Result) else _forecasts(outcome)
            csv.writer(file, lineterminator="\n").writerows(rows)
        file.flush()


def _history(outcome: Outcome) -> dict[str, Any]:
    return {"history": _public_fields(outcome.history)} if isinstance(outcome, Result) else {}


def _public_fields(instance: Any) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(instance) if field.name[0] != "_"]
    return {name: getattr(instance, name) for name in names}


def _evaluations(result: Result) -> Iterator[Sequence[Any]]:
    history = result.history
    constraints = [f"{'h' if equal else 'g'}{n}" for n, equal in enumerate(history.equalities, 1)]
    violation = ["violation"] if constraints else []
    yield [*map(_as_text, result.variables), "fun", *constraints, *violation, "run", "note"]
    columns = [history.x, history.fun, history.constraints] + [history.violation] * len(violation)
    table = np.column_stack(columns)
    for row, (numbers, run) in enumerate(zip(table, history.run.tolist(), strict=True)):
        yield [*numbers.tolist(), run, _as_text(history.notes.get(row, ""))]


def _forecasts(outcome: "Fit | dict[Any, Fit]") -> Iterator[Sequence[Any]]:
    yield ["series", "date", "forecast", "lower", "upper"]
    for fit in fits_in(outcome):
        numbers = np.column_stack([fit.forecast, fit.lower, fit.upper]).tolist()
        for date, row in zip(fit.dates, numbers, strict=True):
            yield [_as_text(fit.name), date, *row]


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    cell = printable(cell)
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
