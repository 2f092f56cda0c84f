"""Every evaluation of a job, as arrays and as the rows of a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cenote.engine.tally import assess
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs
from cenote.store.record import Block, Record, joined


@dataclass(frozen=True, eq=False)
class History:
    """By run and then in the order asked for. `pandas.DataFrame(history)` has a row for each."""

    x: Array  # (k, n)
    fun: Array  # (k,), as the objective returned it
    violation: Array  # (k,)
    constraints: Array  # (k, m); each is met when <= 0, or when 0 for an equality
    equalities: Array  # (m,); which of them are equalities
    run: Array  # (k,); -1 for those of a warm start
    notes: Mapping[int, str]  # by row, why an evaluation failed, or how it was corrected
    outputs: Mapping[str, Array]  # (k,) for each name; NaN where an evaluation lacks it
    _points: Array  # `x`, with the index of each name
    _space: Space

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def _is_valid(self) -> Array:
        """An evaluation has failed if its value or a constraint is no finite number."""
        return np.asarray(np.isfinite(self.fun) & np.isfinite(self.constraints).all(axis=1))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        names = column_names(self)
        limits = [self.constraints, self.violation] if len(self.equalities) else []
        numbers = np.column_stack([self.fun, *limits])
        named = np.reshape(list(self.outputs.values()), (len(self.outputs), len(self))).T
        for row, x in enumerate(self._points):
            own = [*numbers[row].tolist(), int(self.run[row]), self.notes.get(row, "")]
            cells = [*self._space.params(x).values(), *own, *named[row].tolist()]
            yield dict(zip(names, cells, strict=True))


def column_names(history: History) -> list[str]:
    limits = [f"{'h' if equal else 'g'}{n}" for n, equal in enumerate(history.equalities, 1)]
    own = ["fun", *limits, *["violation"] * bool(limits), "run", "note"]
    return distinct([*history._space.names, *own, *history.outputs])


def distinct(names: Sequence[str]) -> list[str]:
    """A name that is taken gets an underscore."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def history_of(blocks: Sequence[Block], record: Record, space: Space) -> History:
    blocks = sorted(blocks, key=lambda block: block[:2])
    nothing = Block(0, 0, np.empty((0, space.dimension)), Outputs(np.empty(0)))
    _, _, points, outputs = joined(blocks or [nothing])
    runs = np.repeat([block.run for block in blocks], [len(block.points) for block in blocks])
    notes, remarks = {}, _remarks(record, space)
    if remarks:
        places = (each for block in blocks for each in range(block.first, block.end))
        keys = enumerate(zip(runs.tolist(), places, strict=True))
        notes = {row: remarks[key] for row, key in keys if key in remarks}
    worst, count = assess(outputs)[1], len(points)
    return History(
        space.as_given(points) if space.has_names else points,
        outputs.values,
        np.zeros(count) if worst is None else worst,
        np.empty((count, 0)) if outputs.constraints is None else outputs.constraints,
        outputs.equalities,
        runs.astype(int),
        notes,
        {} if outputs.named is None else dict(zip(outputs.names, outputs.named.T, strict=True)),
        points,
        space,
    )


def _remarks(record: Record, space: Space) -> dict[tuple[int, int], str]:
    earlier: dict[tuple[int, int], list[Block]] = {}
    for revision in record.revisions:
        earlier.setdefault(revision.before[:2], []).append(revision.before)
    remarks = dict(record.notes)
    for (run, place), versions in earlier.items():
        (now,) = (each for each in record.blocks[run] if each.first == place)
        said = []
        for old, new in zip(versions, [*versions[1:], now], strict=True):
            if np.isnan(old.outputs.values[0]) and not np.isnan(new.outputs.values[0]):
                said.append("it had failed at first")
            elif not np.array_equal(old.outputs.values, new.outputs.values, equal_nan=True):
                said.append(f"corrected from {old.outputs.values[0]:.15g}")
            before, after = space.params(old.points[0]), space.params(new.points[0])
            if moved := [f"{k} = {value}" for k, value in before.items() if value != after[k]]:
                said.append(f"in place of {', '.join(moved)}")
        remarks[run, place] = "; ".join(said)
    return remarks
