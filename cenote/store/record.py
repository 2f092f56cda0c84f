"""What a job file says: its description, evaluations and events."""

import secrets
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cenote.store.amendments import Amendment, places_by_run, require_sound
from cenote.store.blocks import WARM, Block, count_of, earliest, is_inside, replaced
from cenote.store.episode_log import IssuedPoint, RunLog
from cenote.store.shapes import FINDINGS, fits

FORMAT = 4
FIRST_WITH_EPISODES = 4  # the format that first holds them, and the points that were handed out
FIRST_WITH_SERIES = 4  # and a summary of each output that is a series
CRASH = "the worker process crashed or was killed"
PROCESS = secrets.token_hex(4)  # marks the launches of this one
AMENDED = {"status": "interrupted", "message": "it has not been run since its amendment"}
RUNNING = {"status": "running", "message": "still running"}
Whole = TypeVar("Whole", int, NDArray[Any])


@dataclass
class Record:
    """The state that a job's frames add up to."""

    header: dict[str, Any]
    blocks: dict[int, list[Block]] = field(default_factory=dict)  # by run, as they arrived
    logs: defaultdict[int, RunLog] = field(default_factory=lambda: defaultdict(RunLog))
    launch: dict[str, Any] = field(default_factory=dict)  # the latest launch event
    stop: dict[str, Any] | None = None  # how that launch ended, if it lived to say
    findings: dict[int, dict[str, Any]] = field(default_factory=dict)
    finished: set[int] = field(default_factory=set)
    has_diverged: bool = False  # a replay has differed from the record
    revisions: list[Block] = field(default_factory=list)  # as each stood before its correction
    notes: dict[tuple[int, int], str] = field(default_factory=dict)  # why an evaluation failed
    remarks: dict[tuple[int, int], str] = field(default_factory=dict)  # other text on one
    amendments: list[Amendment] = field(default_factory=list)  # each begins a version of the job
    # By run, the places of the points that an amendment has left outside the bounds.
    outside: dict[int, NDArray[Any]] = field(default_factory=dict)
    volatile: set[str] = field(default_factory=set)  # variables that the objective itself changes
    has_names: bool = False  # some evaluation has named outputs
    accepted: list[tuple[int, list[str]]] = field(default_factory=list)  # after so many evaluations
    accepted_at: dict[int, int] = field(default_factory=dict)  # where each run stood at the last
    has_added_nothing: bool = False  # the latest launch has added no evaluation
    running: bool = False
    _rescored: list[Block] = field(default_factory=list)  # until their amendment is whole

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
        if (end := block.end) > (log := self.logs[block.run]).end:
            log.end = end
        self.has_names |= bool(block.outputs.names)
        self.has_added_nothing = False

    def add_event(self, event: dict[str, Any]) -> None:
        match event:
            case {"event": "launch", "limits": dict()}:
                self.launch, self.stop, self.has_added_nothing = event, None, True
                self.header["job"].update(event.get("amended", {}))
            case {"event": "amendment", "job": dict(job), "accepted": list(changes)}:
                self.header["job"].update(job)
                if changes:
                    self._accept(list(map(str, changes)))
            case {"event": "rescoring", "index": int(index), "dimension": int(size)}:
                self._rescored[index:] = [Block.from_content(event["block"], size)]
            case {"event": "version"}:
                self._amend(event)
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
                self.logs[run].restart(at, len(self.revisions))
                self.has_diverged |= not event.get("planned")
            case {"event": "outdated", "run": int(run), "due": int(due)}:
                self._outdate(run, due)
            case {"event": "revision", "block": list(content), "due": int() | None as due}:
                self._revise(Block.from_content(content, self.header["dimension"]), due)
            case {"event": "failure", "run": int(run), "index": int(index), "note": str(note)}:
                self.notes[run, index] = note
            case {"event": "remark", "run": int(run), "index": int(index), "note": str(note)}:
                self.remarks[run, index] = note
            case {"run": int(run)}:
                self.logs[run].add_event(event, self.header["dimension"])
            case _:
                raise ValueError("not an event of this format")

    def as_seen(self, run: int, revisions: int) -> list[Block]:
        """A run's blocks as they arrived, with only the job's first so many corrections."""
        blocks = self.blocks.get(run, [])
        for before in reversed(self.revisions[revisions:]):
            if before.run == run:
                blocks = replaced(blocks, before.first, [before])[0]
        return blocks

    def in_order(self, run: int | None = None) -> list[Block]:
        """The blocks of one run or of all, in the order asked for, not that of completion."""
        runs = sorted(self.blocks) if run is None else [run]
        return [
            block
            for each in runs
            for block in sorted(self.blocks.get(each, []), key=lambda block: block.first)
        ]

    def shared_with(self, run: int, revisions: int) -> list[Block]:
        """What a run knows besides its own: a warm start, and all from before an amendment."""
        counts = self.amendments[-1].counts if self.amendments else {}
        others = (
            earliest(self.as_seen(n, revisions), count) for n, count in counts.items() if n != run
        )
        return [*self.blocks.get(WARM, []), *(block for blocks in others for block in blocks)]

    def unanswered(self, run: int) -> list[int]:
        """The places of the points that were given an id, and have no value yet."""
        if not (issued := self.logs[run].issued):
            return []
        answered = {place for each in self.blocks.get(run, []) for place in each.places}
        return sorted(issued.keys() - answered)

    def awaited(self, run: int) -> list[int]:
        """Those of them that were handed out, and lie within the bounds."""
        issued, outside = self.logs[run].issued, self.outside.get(run, ())
        return [at for at in self.unanswered(run) if issued[at].time and at not in outside]

    def is_inside(self, block: Block) -> NDArray[Any]:
        """Which of its points lie within the job's present bounds."""
        return is_inside(block, self.outside)

    def id_of(self, run: Whole, place: Whole) -> Whole:
        """An evaluation's number for users, from 1, which no other one of the job has."""
        starts = self.header["job"]["starts"]
        for each in reversed(self.amendments):
            starts = starts + (each.former_starts - starts) * (place < each.floor)
        number: Whole = 1 + place * starts + run
        return number

    def place_of(self, number: int) -> tuple[int, int] | None:
        """The run and the place of the id, whether or not a point has it."""
        for starts in {self.header["job"]["starts"], *(a.former_starts for a in self.amendments)}:
            place, run = divmod(number - 1, starts)
            if place >= 0 and self.id_of(run, place) == number:
                return run, place
        return None

    def _amend(self, event: dict[str, Any]) -> None:
        """Every episode ends, and all that they found is void."""
        require_sound(event)
        job, starts = self.header["job"], self.header["job"]["starts"]
        job.update(event["job"])
        self.header["dimension"] = len(job["variables"])
        if event["rewrites"]:
            self._rewrite(event)
        self._rescored, self.outside = [], places_by_run(event["outside"])
        counts = {run: count_of(blocks) for run, blocks in self.blocks.items() if run != WARM}
        facts = event["changes"], event["time"], event["was"], counts, starts, event["floor"]
        self.amendments.append(Amendment(*facts))
        for run in range(max(starts, job["starts"])):
            log = self.logs[run]
            log.restart(max(log.end, event["floor"]), len(self.revisions))
            log.queue = [place for place in log.queue if place not in self.outside.get(run, ())]
        self.findings, self.finished = {}, set()
        self.stop = self.stop and self.stop | AMENDED

    def _rewrite(self, event: dict[str, Any]) -> None:
        self.blocks, self.revisions = {}, []
        for block in self._rescored:
            self.add_block(block)
        self.notes, self.remarks = (
            {(int(run), int(place)): str(text) for run, place, text in event[key]}
            for key in ("notes", "remarks")
        )
        for run, data in event["issued"]:
            issued = self.logs[run].issued
            points = np.frombuffer(data, "<f8").reshape(len(issued), self.header["dimension"])
            for place, x in zip(issued, points, strict=True):
                issued[place] = IssuedPoint(x, issued[place].time)

    def _accept(self, changes: list[str]) -> None:
        own = {run: blocks for run, blocks in self.blocks.items() if run != WARM and blocks}
        self.accepted.append((sum(map(count_of, own.values())), changes))
        self.accepted_at = {run: max(block.end for block in own[run]) for run in own}

    def _withdraw(self, run: int, places: list[int]) -> None:
        for place in places:
            self.blocks[run] = replaced(self.blocks[run], place, [])[0]
            self.notes.pop((run, place), None)
        if not (log := self.logs[run]).issued:
            log.end = max([log.floor, *(block.end for block in self.blocks[run])])
        self.finished.discard(run)
        self.findings.pop(run, None)

    def _revise(self, block: Block, due: int | None) -> None:
        self.notes.pop((block.run, block.first), None)
        self.blocks[block.run], before = replaced(self.blocks[block.run], block.first, [block])
        self.revisions.append(before)
        if block.run in self.outside and (block.points != before.points).any():  # so it is inside
            self.outside[block.run] = np.setdiff1d(self.outside[block.run], [block.first])
        if due is not None:
            self._outdate(block.run, due)

    def _outdate(self, run: int, due: int) -> None:
        self.logs[run].require_restart(due)
        self.finished.discard(run)
        self.findings.pop(run, None)
