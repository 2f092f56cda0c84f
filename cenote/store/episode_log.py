"""What a job file says of one run's episodes, and of the points that they handed out."""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cenote.store.shapes import FINDINGS, SNAPSHOT, fits

USER, ENQUEUED = "user", "enqueued"  # stand for a proposer, where the user chose the point


class Snapshot(NamedTuple):
    """All that an episode begins from. Counts are of the run's evaluations, as they arrived."""

    proposer: str
    seed: int
    version: int  # of the problem: how many amendments had changed it
    seen: int  # how many evaluations it knows
    recalled: int  # how many of those answer it, if it asks for their points again
    revisions: int  # how many corrections it knows
    pending: list[int]  # the places of the points that were under way
    batch: int
    is_side: bool  # it was begun because the lead episode had no point to give
    handover: dict[str, Any]  # from the findings of the episode before it


class IssuedPoint(NamedTuple):
    """A point that was given an id before its value was known."""

    x: NDArray[Any]
    time: float | None  # None while it waits to be handed out


@dataclass
class RunLog:
    """A run numbers its points by place, from 0, and its episodes in the order that they began."""

    proposers: list[str] = field(default_factory=list)  # by episode
    snapshots: dict[int, Snapshot] = field(default_factory=dict)  # open, or leads since a restart
    lead: int | None = None  # the open lead episode
    sides: list[int] = field(default_factory=list)  # the open side episodes
    has_sides: bool = False  # there has been one since the last restart
    seen_by: dict[str, int] = field(default_factory=dict)  # by each proposer's latest episode
    findings: dict[int, dict[str, Any]] = field(default_factory=dict)  # of ended ones, if any
    lead_findings: dict[str, Any] | None = None  # once the method's own search has ended
    # From each of these places on, the points belong to that episode.
    owners: list[tuple[int, int]] = field(default_factory=list)
    issued: dict[int, IssuedPoint] = field(default_factory=dict)
    queue: list[int] = field(default_factory=list)  # enqueued points, not yet handed out
    reused: dict[int, int] = field(default_factory=dict)  # a place, and the one with its point
    end: int = 0  # no place from here on is taken
    floor: int = 0  # the place of the last restart
    revisions: int = 0  # how many corrections the job had then
    due: int | None = None  # a restart is due when the lead episode has come to this place

    @property
    def last_handover(self) -> dict[str, Any]:
        """With which the latest lead episode began."""
        leads = (each for each in reversed(self.snapshots.values()) if not each.is_side)
        return next((each.handover for each in leads), {})

    def is_lead(self, episode: int | None) -> bool:
        """Whether it has been a lead episode since the last restart."""
        return episode in self.snapshots and not self.snapshots[episode].is_side

    def owner_of(self, place: int) -> int | None:
        """None for an evaluation of a format that had no episodes."""
        index = bisect_right(self.owners, place, key=lambda owner: owner[0])
        return self.owners[index - 1][1] if index else None

    def proposer_of(self, place: int) -> str:
        return "" if (owner := self.owner_of(place)) is None else self.proposers[owner]

    def spans(self, episode: int) -> list[range]:
        """The places that an episode has taken."""
        ends = [*(first for first, _ in self.owners[1:]), self.end]
        pairs = zip(self.owners, ends, strict=True)
        return [range(first, end) for (first, own), end in pairs if own == episode and first < end]

    def restart(self, at: int, revisions: int) -> None:
        """End every episode."""
        self.snapshots, self.findings, self.seen_by = {}, {}, {}
        self.sides, self.has_sides = [], False
        self.lead = self.lead_findings = self.due = None
        self.floor, self.end, self.revisions = at, max(self.end, at), revisions

    def require_restart(self, due: int) -> None:
        self.due = due if self.due is None else min(due, self.due)

    def add_event(self, event: dict[str, Any], dimension: int) -> None:
        match event:
            case {"event": "episode", "first": int(first), "snapshot": list(fields)} if fits(
                Snapshot(*fields)._asdict(), SNAPSHOT
            ):
                self._begin(first, Snapshot(*fields))
            case {"event": "turn", "first": int(first), "episode": int(episode)} if (
                episode in self.snapshots
            ):
                self._own(first, episode)
            case {"event": "end", "episode": int() | None as episode, "findings": findings} if fits(
                findings, (FINDINGS, type(None))
            ):
                self._end(episode, findings)
            case {"event": "reopening", "episode": int(episode)} if episode in self.snapshots:
                self.owners = [each for each in self.owners if each[1] <= episode]
                self.snapshots = {n: each for n, each in self.snapshots.items() if n <= episode}
                self.lead, self.lead_findings = episode, None
            case {"event": "given", "first": int(first), "proposer": str(proposer)}:
                self.proposers.append(proposer)
                self._own(first, len(self.proposers) - 1)
            case {
                "event": "issue",
                "places": list(places),
                "points": bytes(data),
                "time": float() | None as time,
                "end": int(end),
            }:
                points = np.frombuffer(data, "<f8").reshape(len(places), dimension)
                for place, x in zip(map(int, places), points, strict=True):
                    self.issued[place] = IssuedPoint(x, time)
                self.end = max(self.end, end)
                self.queue = [place for place in self.queue if place not in places]
                if time is None and self.proposer_of(places[0]) == ENQUEUED:
                    self.queue += places
            case {"event": "reuse", "place": int(place), "source": int(source)}:
                self.reused[place], self.end = source, max(self.end, place + 1)
            case _:
                raise ValueError("not an event of this format")

    def _begin(self, first: int, snapshot: Snapshot) -> None:
        episode = len(self.proposers)
        self.proposers.append(snapshot.proposer)
        self.snapshots[episode] = snapshot
        self._own(first, episode)
        self.seen_by[snapshot.proposer] = snapshot.seen
        if snapshot.is_side:
            self.sides.append(episode)
            self.has_sides = True
        else:
            self.lead = episode

    def _own(self, first: int, episode: int) -> None:
        # Places that were taken but never handed out are free again after a resume.
        while self.owners and self.owners[-1][0] >= first:
            self.owners.pop()
        self.owners.append((first, episode))
        self.end = max(self.end, first)

    def _end(self, side: int | None, findings: dict[str, Any] | None) -> None:
        if side is None:
            self.lead, self.lead_findings = None, findings
            return
        self.sides.remove(side)
        del self.snapshots[side]
        if findings:
            self.findings[side] = findings
