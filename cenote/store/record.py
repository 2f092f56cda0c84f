"""What a job file says: its description, evaluations and events."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cenote.store.outputs import Outputs, concatenated
from cenote.store.shapes import FINDINGS, fits

FORMAT = 2
WARM = -1  # the run number of evaluations that came from a warm start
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

    def content(self) -> list[Any]:
        table = np.concatenate([self.points, self.outputs.as_table()], axis=1)
        layout = self.outputs.layout if any(self.outputs.layout) else ()
        return [self.run, self.first, table.astype("<f8", copy=False).tobytes(), *layout]

    @staticmethod
    def from_content(content: list[Any], dimension: int) -> "Block":
        run, first, data, *layout = content
        kinds, gradients = layout or ("", False)
        if not (
            isinstance(run, int) and isinstance(first, int) and WARM <= run < 2**31 and first >= 0
        ):
            raise ValueError("a block's place is two whole numbers")
        if not (data and isinstance(gradients, bool) and not kinds.strip("<=")):
            raise ValueError("a block holds evaluations")
        width = dimension + (1 + len(kinds)) * (1 + dimension * gradients)
        table = np.frombuffer(data, "<f8").reshape(-1, width)
        outputs = Outputs.from_table(table[:, dimension:], dimension, kinds, gradients)
        return Block(run, first, table[:, :dimension], outputs)


def joined(blocks: Sequence[Block]) -> Block:
    """Blocks as one, in the order asked for."""
    if len(blocks) == 1:
        return blocks[0]
    runs, firsts, points, outputs = zip(*sorted(blocks, key=lambda block: block[:2]), strict=True)
    return Block(runs[0], firsts[0], np.concatenate(points), concatenated(outputs))


@dataclass
class Record:
    """The state that a job's frames add up to."""

    header: dict[str, Any]
    blocks: dict[int, list[Block]] = field(default_factory=dict)
    launch: dict[str, Any] = field(default_factory=dict)  # the limits of the latest launch
    stop: dict[str, Any] | None = None  # how that launch ended, if it lived to say
    findings: dict[int, dict[str, Any]] = field(default_factory=dict)
    finished: set[int] = field(default_factory=set)
    restarts: dict[int, int] = field(default_factory=dict)
    notes: dict[tuple[int, int], str] = field(default_factory=dict)  # why an evaluation failed
    volatile: set[str] = field(default_factory=set)  # variables that the objective itself changes
    running: bool = False

    @property
    def is_finished(self) -> bool:
        """Whether only wider limits could take the job further."""
        return self.stop is not None and self.stop["status"] in ("converged", "target", "budget")

    @property
    def ending(self) -> dict[str, Any]:
        """The status and message of the latest launch."""
        if self.running:
            return RUNNING
        return self.stop or {"status": "interrupted", "message": "interrupted without warning"}

    def add_block(self, block: Block) -> None:
        self.blocks.setdefault(block.run, []).append(block)

    def add_event(self, event: dict[str, Any]) -> None:
        match event:
            case {"event": "launch", "limits": dict()}:
                self.launch, self.stop = event, None
                self.header["job"].update(event.get("amended", {}))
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
            case {"event": "failure", "run": int(run), "index": int(index), "note": str(note)}:
                self.notes[run, index] = note
            case _:
                raise ValueError("not an event of this format")

    def in_order(self, run: int | None = None) -> list[Block]:
        """The blocks of one run or of all, in the order asked for, not that of completion."""
        runs = sorted(self.blocks) if run is None else [run]
        return [
            block
            for each in runs
            for block in sorted(self.blocks.get(each, []), key=lambda block: block.first)
        ]
