"""What a job file says: its description, evaluations and events."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cenote.store.outputs import Outputs, concatenated, width_of
from cenote.store.shapes import FINDINGS, fits

FORMAT = 3
WARM = -1  # the run number of evaluations that came from a warm start
CRASH = "the worker process crashed or was killed"
PROCESS = secrets.token_hex(4)  # marks the launches of this one
RUNNING = {"status": "running", "message": "still running"}


class Block(NamedTuple):
    """Consecutive evaluations of one run, as the objective gave them."""

    run: int
    first: int  # the place of the first in the run's sequence of points
    points: NDArray[Any]
    outputs: Outputs

    @property
    def end(self) -> int:
        return self.first + len(self.points)

    def between(self, first: int, end: int) -> "Block":
        rows = slice(max(first - self.first, 0), end - self.first)
        return Block(self.run, self.first + rows.start, self.points[rows], self.outputs.rows(rows))

    def loaded(self) -> "Block":
        """With whatever was left in the file as an array."""
        if isinstance(self.points, np.ndarray) and self.outputs.residuals is None:
            return self
        parts = (np.asarray(each) if hasattr(each, "shape") else each for each in self.outputs)
        return Block(self.run, self.first, np.asarray(self.points), Outputs._make(parts))

    def content(self) -> list[Any]:
        table = np.concatenate([self.points, self.outputs.as_table()], axis=1)
        data = table.astype("<f8", copy=False).tobytes()
        return [self.run, self.first, data, *self.outputs.layout]

    @staticmethod
    def from_content(content: list[Any], dimension: int) -> "Block":
        run, first, data, *layout = content
        if not (
            isinstance(run, int) and isinstance(first, int) and WARM <= run < 2**31 and first >= 0
        ):
            raise ValueError("a block's place is two whole numbers")
        if not data:
            raise ValueError("a block holds evaluations")
        table = np.frombuffer(data, "<f8").reshape(-1, dimension + width_of(dimension, *layout))
        outputs = Outputs.from_table(table[:, dimension:], dimension, *layout)
        return Block(run, first, table[:, :dimension], outputs)


def joined(blocks: Sequence[Block]) -> Block:
    """Blocks as one, in the order asked for."""
    if len(blocks) == 1:
        return blocks[0].loaded()
    runs, firsts, points, outputs = zip(*sorted(blocks, key=lambda block: block[:2]), strict=True)
    return Block(runs[0], firsts[0], np.concatenate(points), concatenated(outputs))


def outputs_of(blocks: Sequence[Block]) -> Outputs:
    """Those of `joined`, without a copy of the points."""
    if len(blocks) == 1:
        return blocks[0].outputs
    return concatenated([each.outputs for each in sorted(blocks, key=lambda block: block[:2])])


class Revision(NamedTuple):
    """An evaluation as it stood before it was corrected."""

    before: Block
    due: int | None  # its run is to begin anew when it has come so far; None if it need not


@dataclass
class Record:
    """The state that a job's frames add up to."""

    header: dict[str, Any]
    blocks: dict[int, list[Block]] = field(default_factory=dict)
    launch: dict[str, Any] = field(default_factory=dict)  # the latest launch event
    stop: dict[str, Any] | None = None  # how that launch ended, if it lived to say
    findings: dict[int, dict[str, Any]] = field(default_factory=dict)
    finished: set[int] = field(default_factory=set)
    restarts: dict[int, int] = field(default_factory=dict)
    has_diverged: bool = False  # a replay has differed from the record
    revisions: list[Revision] = field(default_factory=list)
    unseen: list[Revision] = field(default_factory=list)  # those that no solver has been told of
    notes: dict[tuple[int, int], str] = field(default_factory=dict)  # why an evaluation failed
    volatile: set[str] = field(default_factory=set)  # variables that the objective itself changes
    has_names: bool = False  # some evaluation has named outputs
    accepted: list[tuple[int, list[str]]] = field(default_factory=list)  # after so many evaluations
    accepted_at: dict[int, int] = field(default_factory=dict)  # where each run stood at the last
    is_barren: bool = False  # the latest launch has added no evaluation
    running: bool = False

    @property
    def is_finished(self) -> bool:
        """Whether only wider limits could take the job further."""
        return self.stop is not None and self.stop["status"] in ("converged", "target", "budget")

    @property
    def has_died(self) -> bool:
        """Whether the process of the latest launch ended before the launch did."""
        return bool(self.launch) and self.stop is None and self.launch.get("process") != PROCESS

    @property
    def has_crashed(self) -> bool:
        return CRASH in self.notes.values()

    @property
    def ending(self) -> dict[str, Any]:
        """The status and message of the latest launch."""
        if self.running:
            return RUNNING
        return self.stop or {"status": "interrupted", "message": "interrupted without warning"}

    def add_block(self, block: Block) -> None:
        self.blocks.setdefault(block.run, []).append(block)
        self.has_names |= bool(block.outputs.names)
        self.is_barren = False

    def add_event(self, event: dict[str, Any]) -> None:
        match event:
            case {"event": "launch", "limits": dict()}:
                self.launch, self.stop, self.is_barren = event, None, True
                self.header["job"].update(event.get("amended", {}))
            case {"event": "amendment", "job": dict(job), "accepted": list(changes)}:
                self.header["job"].update(job)
                if changes:
                    self._accept(list(map(str, changes)))
            case {"event": "withdrawal", "run": int(run), "places": list(places)}:
                self._withdraw(run, places)
            case {"event": "drift"}:
                self.has_diverged = True
            case {"event": "stop", "status": str(), "message": str()}:
                self.stop = event
            case {"event": "volatile", "names": list(names)}:
                self.volatile.update(names)
            case {"event": "findings", "run": int(run), "findings": findings} if fits(
                findings, FINDINGS
            ):
                self.findings[run] = findings
                if event["finished"]:
                    self.finished.add(run)
            case {"event": "restart", "run": int(run), "at": int(at)}:
                self.restarts[run] = at
                self.has_diverged |= not event.get("planned")
                self.unseen = [each for each in self.unseen if each.before.run != run]
            case {"event": "revision", "block": list(content), "due": int() | None as due}:
                self._revise(Block.from_content(content, self.header["dimension"]), due)
            case {"event": "failure", "run": int(run), "index": int(index), "note": str(note)}:
                self.notes[run, index] = note
            case _:
                raise ValueError("not an event of this format")

    def as_seen(self, run: int) -> list[Block]:
        """A run's blocks in order, as its solver was told them."""
        blocks = self.in_order(run)
        for revision in reversed(self.unseen):
            if revision.before.run == run:
                blocks = _replaced(blocks, revision.before.first, [revision.before])[0]
        return blocks

    def _accept(self, changes: list[str]) -> None:
        own = {run: blocks for run, blocks in self.blocks.items() if run != WARM and blocks}
        self.accepted.append((sum(len(b.points) for each in own.values() for b in each), changes))
        self.accepted_at = {run: max(block.end for block in own[run]) for run in own}

    def _withdraw(self, run: int, places: list[int]) -> None:
        for place in places:
            self.blocks[run] = _replaced(self.blocks[run], place, [])[0]
            self.notes.pop((run, place), None)
        self.finished.discard(run)
        self.findings.pop(run, None)

    def _revise(self, block: Block, due: int | None) -> None:
        self.notes.pop((block.run, block.first), None)
        self.blocks[block.run], before = _replaced(self.blocks[block.run], block.first, [block])
        self.revisions.append(Revision(before, due))
        self.unseen.append(self.revisions[-1])
        if due is not None:
            self.finished.discard(block.run)
            self.findings.pop(block.run, None)

    def in_order(self, run: int | None = None) -> list[Block]:
        """The blocks of one run or of all, in the order asked for, not that of completion."""
        runs = sorted(self.blocks) if run is None else [run]
        return [
            block
            for each in runs
            for block in sorted(self.blocks.get(each, []), key=lambda block: block.first)
        ]


def _replaced(blocks: list[Block], place: int, new: list[Block]) -> tuple[list[Block], Block]:
    """A new list with one evaluation exchanged, and the one that it held."""
    (index,) = (index for index, each in enumerate(blocks) if each.first <= place < each.end)
    old = blocks[index]
    parts = old.between(old.first, place), *new, old.between(place + 1, old.end)
    kept = [part for part in parts if len(part.points)]
    return [*blocks[:index], *kept, *blocks[index + 1 :]], old.between(place, place + 1).loaded()
