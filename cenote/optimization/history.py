"""Every evaluation of a job, as arrays and as the rows of a table."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from cenote.engine.counters import scales_of, violations_of
from cenote.problems.constraints import limits_in
from cenote.problems.goals import Goal, goals_in, has_several_goals
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.blocks import WARM, Block, find, joined
from cenote.store.outputs import HIDDEN, Outputs
from cenote.store.record import Record

OUTSIDE = "outside the present bounds"


@dataclass(frozen=True, eq=False)
class History:
    """By run and then in the order asked for. `pandas.DataFrame(history)` has a row for each."""

    x: Array  # (k, n)
    fun: Array  # (k,), as the objective returned it; (k, objectives) if there are several
    violation: Array  # (k,)
    constraints: Array  # (k, m); each is met when <= 0, or when 0 for an equality
    equalities: Array  # (m,); which of them are equalities
    run: Array  # (k,); -1 for those of a warm start
    notes: Mapping[int, str]  # by row: why an evaluation failed, how it was corrected, any text
    outputs: Mapping[str, Array]  # (k,) for each name; NaN where an evaluation lacks it
    id: Array  # (k,), as `suggest` gave it; 0 for those of a warm start
    proposer: Array  # (k,): what chose the point; "" if the job's format did not record that
    started: Array  # (k,), in Unix time; NaN if it took under a millisecond
    seconds: Array  # (k,); NaN likewise
    front: Array | None  # (k,), with several objectives: which are the points of the front
    # If the objective reports its steps: its value after each, shape (k, steps), padded with NaN.
    curves: Array | None
    pruned: Array  # (k,): which were stopped early; their `fun` is NaN
    _steps: Array  # (k,)
    _goals: Sequence[Goal]  # if there are several
    _excesses: Array  # (k,); zero where the constraints are met to within their tolerance
    _is_inside: Array  # (k,); an amendment may have left a point outside the bounds
    _points: Array  # `x`, with the index of each name
    _space: Space

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def _is_valid(self) -> Array:
        """An evaluation has failed if its value or a constraint is no finite number."""
        return np.asarray(np.isfinite(np.column_stack([self.fun, self.constraints])).all(axis=1))

    @property
    def _has_failed(self) -> Array:
        return np.asarray(~(self._is_valid | self.pruned))

    @property
    def _other_outputs(self) -> dict[str, Array]:
        """Those that have no column as objectives."""
        taken = {each.name for each in self._goals}
        return {name: column for name, column in self.outputs.items() if name not in taken}

    @property
    def _is_eligible(self) -> Array:
        return np.asarray(self._is_valid & self._is_inside)

    @property
    def _is_feasible(self) -> Array:
        return np.asarray(self._is_eligible & (self._excesses == 0))

    @property
    def _has_origins(self) -> bool:
        """A job of a format before 4 keeps the columns that it had."""
        return bool((self.proposer[self.run != WARM] != "").any())

    def __iter__(self) -> Iterator[dict[str, Any]]:
        names, has_origins = column_names(self), self._has_origins
        limits = [self.constraints, self.violation] if len(self.equalities) else []
        numbers = np.column_stack([self.fun, *limits])
        for column, goal in enumerate(self._goals):  # a failed evaluation may have some of them
            numbers[:, column] = self.outputs.get(goal.name, numbers[:, column])
        outputs = list(self._other_outputs.values())
        named = np.reshape(outputs, (len(outputs), len(self))).T
        for row, x in enumerate(self._points):
            mark = [] if self.front is None else [bool(self.front[row])]
            own = [*numbers[row].tolist(), *mark, int(self.run[row]), self.notes.get(row, "")]
            cells = [*self._space.cells(x), *own, *named[row].tolist()]
            cells += [] if self.curves is None else [int(self._steps[row]), bool(self.pruned[row])]
            yield dict(
                zip(names, [*cells, *(self._origin(row) if has_origins else ())], strict=True)
            )

    def _origin(self, row: int) -> list[Any]:
        started, seconds = float(self.started[row]), float(self.seconds[row])
        times = [None, None] if math.isnan(started) else [moment(started), round(seconds, 6)]
        return [int(self.id[row]), self.proposer[row], *times]


def moment(unix_time: float) -> datetime:
    return datetime.fromtimestamp(round(unix_time, 3), UTC)


def column_names(history: History) -> list[str]:
    limits = [f"{'h' if equal else 'g'}{n}" for n, equal in enumerate(history.equalities, 1)]
    values, mark = [each.name for each in history._goals], ["front"] * bool(history._goals)
    own = [*(values or ["fun"]), *limits, *["violation"] * bool(limits), *mark, "run", "note"]
    origin = ["id", "proposer", "started", "seconds"] * history._has_origins
    steps = [] if history.curves is None else ["steps", "pruned"]
    return distinct([*history._space.names, *own, *history._other_outputs, *steps, *origin])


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
    _, _, points, outputs = whole = joined(blocks or [nothing])
    runs = np.repeat([b.run for b in blocks], [len(b.points) for b in blocks]).astype(int)
    places = np.concatenate([np.arange(b.first, b.end) for b in blocks or [nothing]])
    is_inside = np.concatenate([record.is_inside(block) for block in blocks or [nothing]])
    notes = _notes(record, space, zip(runs, places, strict=True), is_inside)
    notes |= _pruned_notes(outputs, notes)
    times = np.full((len(points), 2), np.nan) if outputs.times is None else outputs.times
    named = {} if outputs.named is None else dict(zip(outputs.names, outputs.named.T, strict=True))
    scales = scales_of([whole], limits_in(record.header["job"])).scales
    (worst, excesses), count = violations_of(outputs, scales), len(points)
    goals = goals_in(record.header["job"]) if has_several_goals(record.header["job"]) else []
    scores = np.full((count, len(goals)), np.nan) if outputs.scores is None else outputs.scores
    return History(
        space.as_given(points) if space.has_names or space.has_conditions else points,
        scores * [each.sign for each in goals] if goals else outputs.values,
        worst,
        np.empty((count, 0)) if outputs.constraints is None else outputs.constraints,
        outputs.equalities,
        runs,
        notes,
        {name: named[name] for name in outputs.shown_names},
        np.where(runs == WARM, 0, record.id_of(runs, places)),
        _proposers(record, runs, places),
        times[:, 0],
        times[:, 1],
        None,
        outputs.curves,
        outputs.is_pruned,
        outputs.steps,
        goals,
        excesses,
        is_inside,
        points,
        space,
    )


def _pruned_notes(outputs: Outputs, notes: Mapping[int, str]) -> dict[int, str]:
    said, steps = {}, outputs.steps.tolist()
    for row in np.flatnonzero(outputs.is_pruned).tolist():
        note = "pruned"
        if outputs.curves is not None and (step := steps[row]):
            note += f" after step {step:,}, at {outputs.curves[row, step - 1]:.6g}"
        said[row] = "; ".join(filter(None, [note, notes.get(row)]))
    return said


def _proposers(record: Record, runs: Array, places: Array) -> Array:
    proposers = np.full(len(runs), "", dtype=object)
    proposers[runs == WARM] = "warm-start"
    for run, log in record.logs.items():
        rows = slice(*np.searchsorted(runs, [run, run + 1]))
        if log.owners:
            names = np.array(["", *(log.proposers[owner] for _, owner in log.owners)], object)
            firsts = [first for first, _ in log.owners]
            proposers[rows] = names[np.searchsorted(firsts, places[rows], side="right")]
    return proposers


def _notes(
    record: Record, space: Space, keys: Iterable[tuple[int, int]], is_inside: Array
) -> dict[int, str]:
    sources = [record.notes, remarks_of(record, space)]
    notes, outside = {}, OUTSIDE + ", or not allowed" * bool(record.header["job"].get("allowed"))
    for row, key in enumerate(keys) if any(sources) or not is_inside.all() else ():
        said = [each[key] for each in sources if key in each] + [outside] * (not is_inside[row])
        if said:
            notes[row] = "; ".join(said)
    return notes


def remarks_of(record: Record, space: Space) -> dict[tuple[int, int], str]:
    """By run and place: the text that came with an evaluation, and how it was corrected."""
    earlier: dict[tuple[int, int], list[Block]] = {}
    for before in record.revisions:
        earlier.setdefault(before[:2], []).append(before)
    remarks = dict(record.remarks)
    for (run, place), versions in earlier.items():
        now = find(record.blocks[run], place) or versions[-1]
        said = [remarks[run, place]] if (run, place) in remarks else []
        for old, new in zip(versions, [*versions[1:], now], strict=True):
            if np.isnan(old.outputs.values[0]) and not np.isnan(new.outputs.values[0]):
                said.append("it had failed at first")
            elif old.outputs.scores is None and not np.array_equal(
                old.outputs.values, new.outputs.values, equal_nan=True
            ):
                said.append(f"corrected from {old.outputs.values[0]:.15g}")
            elif named := _replaced(old.outputs.by_name(), new.outputs.by_name()):
                said.append(f"corrected from {named}")
            if moved := _replaced(space.params(old.points[0]), space.params(new.points[0])):
                said.append(f"in place of {moved}")
        if said:
            remarks[run, place] = "; ".join(said)
    return remarks


def _replaced(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    pairs = ((name, value) for name, value in before.items() if str(value) != str(after.get(name)))
    return ", ".join(f"{name} = {value}" for name, value in pairs if not name.startswith(HIDDEN))
