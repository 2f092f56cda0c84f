"""Reports as JSON and CSV."""

import contextlib
import csv
import dataclasses
import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from cenote.errors import printable
from cenote.report.output_files import writing
from cenote.report.report import Report
from cenote.report.workbook import write_workbook

_GUARDED = ("=", "+", "-", "@", "#", "%", "//", "!")


def as_json(content: Any) -> str:
    """Strict JSON: NaN and the infinities become null."""
    return json.dumps(_strict(content), allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind not in "fO" or (value.dtype.kind == "f" and np.isfinite(value).all()):
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def export(report: Report[Any], path: Path | None, form: str | None = None) -> None:
    """Every evaluation, or every forecast, to a file or to standard output."""
    form = form or ("json" if path and path.suffix.lower() == ".json" else "csv")
    if form == "json":
        with _opened(path) as file:
            print(as_json(report.fields(whole=True)), file=file)
    else:
        write_table(report.table(), path)


def write_table(rows: Iterable[Sequence[Any]], path: Path | None) -> None:
    if path and path.suffix.lower() == ".xlsx":
        with writing(path):
            write_workbook(rows, path)
        return
    with _opened(path) as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


@contextlib.contextmanager
def _opened(path: Path | None) -> Iterator[TextIO]:
    with writing(path), contextlib.ExitStack() as stack:
        file = sys.stdout
        if path:
            file = stack.enter_context(
                path.open("w", encoding="utf-8", errors="replace", newline="")
            )
        yield file
        file.flush()


def public_fields(instance: Any) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(instance) if field.name[0] != "_"]
    return {name: getattr(instance, name) for name in names}


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula, and a reader skip a comment."""
    cell = printable(cell)
    return "'" + cell if cell.lstrip().startswith(_GUARDED) else cell
