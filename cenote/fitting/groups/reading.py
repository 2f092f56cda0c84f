"""Measurements in groups: by a column's values, by a file's blocks, or by file."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import InputError, brief
from cenote.fitting.equation import Equation
from cenote.fitting.measurements import Data, stacked
from cenote.fitting.sources import Source, path_of
from cenote.solvers.protocol import Array
from cenote.tables.hints import FileHints
from cenote.tables.numbers import text_of
from cenote.tables.plain import PlainTable
from cenote.tables.selection import is_position

Reader = Callable[[Source], tuple[Equation, Data]]


class Grouping(NamedTuple):
    by: str
    labels: list[str]
    indices: Array  # of each row's label


def read_groups(
    table: Any, by: Any, wanted: Collection[str], hints: FileHints, read: Reader
) -> tuple[Equation, Data, Grouping]:
    if not isinstance(by, str):
        raise InputError(f"by is {brief(by)}, but must name a column, or be 'block' or 'file'.")
    if by == "file" and _is_paths(table):
        sources = [Source(each, wanted, hints) for each in table]
        return _joined(by, dict(zip(_file_labels(table), sources, strict=True)), read)
    require_one_table(table)
    if by == "block" and isinstance(table, str | os.PathLike) and not hints.block:
        blocks = PlainTable.of_blocks(path_of(table), wanted, hints)
        sources = [Source(each, wanted, hints) for each in blocks.values()]
        if not sources[0].find(by):
            return _joined(by, dict(zip(blocks, sources, strict=True)), read)
    source = Source(table, wanted, hints, labels=[by])
    column = source.require(by)
    equation, data = read(source)
    return equation, data, _of_column(by, source, source.cells(column), data)


def require_one_table(table: Any) -> None:
    if _is_paths(table):
        raise InputError("several files need --by file (in Python, by='file').")


def _is_paths(table: Any) -> bool:
    is_list = isinstance(table, list | tuple) and bool(table)
    return is_list and all(isinstance(each, str | os.PathLike) for each in table)


def _file_labels(paths: Collection[Any]) -> list[str]:
    for spelt in (lambda path: Path(path).stem, os.fspath):
        if len(set(labels := list(map(spelt, paths)))) == len(paths):
            return labels
    raise InputError("a file is given twice. Give each once.")


def _joined(
    by: str, sources: Mapping[str, Source], read: Reader
) -> tuple[Equation, Data, Grouping]:
    found = {}
    for label, source in sources.items():
        try:
            found[label] = read(source)
        except InputError as error:
            raise InputError(f"in the {by} {brief(label)}, {error}") from None
    (first, (equation, _)), parts = next(iter(found.items())), [data for _, data in found.values()]
    for label, (other, data) in found.items():
        if differing := set(other.parameters) ^ set(equation.parameters):
            raise InputError(
                f"{', '.join(sorted(differing))} is a column in only one of the {by}s "
                f"{brief(first)} and {brief(label)}. Give them the same names."
            )
        _require_independent(data)
    indices = np.repeat(np.arange(len(parts)), [len(each.observed) for each in parts])
    data = stacked(parts)
    data.notes.extend(_unlike_units(data.columns, sources))
    return equation, data, Grouping(by, list(found), indices)


def _unlike_units(names: Iterable[str], sources: Mapping[str, Source]) -> Iterator[str]:
    for name in (each for each in names if not is_position(each)):
        headers = {label: source.find(name) or name for label, source in sources.items()}
        (first, header), *others = headers.items()
        for label, other in [each for each in others if each[1].split() != header.split()][:1]:
            yield f"{name} is {header!r} in {first}, and {other!r} in {label}; no unit is converted"


def _of_column(by: str, source: Source, cells: list[Any], data: Data) -> Grouping:
    """In the order in which the groups first appear."""
    assert data.is_whole is not None
    _require_independent(data)
    if len(cells) != len(data.is_whole):
        raise InputError(f"the column {by!r} has {len(cells):,} rows, and the others do not.")
    texts = list(map(_label, cells))
    numbers = {label: n for n, label in enumerate(filter(None, dict.fromkeys(texts)))}
    indices = np.array([numbers.get(each, -1) for each in texts])
    for index in np.flatnonzero(data.is_whole & (indices < 0))[:1]:
        raise InputError(
            f"{by} has no value at {source.place(int(index))}. Name the group in every row."
        )
    return Grouping(by, list(numbers), indices[data.is_whole])


def _label(cell: Any) -> str:
    if cell is None or type(cell).__name__ == "NAType" or cell != cell:
        return ""
    return " ".join((text_of(float(cell)) if isinstance(cell, float) else str(cell)).split())


def _require_independent(data: Data) -> None:
    if data.whitening is not None:
        raise InputError("a fit in groups takes no matrix as sigma. Give one for each row.")
