"""One run of a job: its open episodes, and how one follows another.

The lead episode is the method's own search. When it ends with a handover, the next lead episode
begins from the record. Side episodes are begun by `dispatch.py`, and have no successors.
To begin anew, for whatever reason, is `restart`.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from cenote.engine.episode import Episode
from cenote.engine.plan import Plan
from cenote.engine.snapshots import Snapshots
from cenote.errors import CenoteWarning
from cenote.solvers.handover import MOST_EMPTY, NO_NEW_POINT, Situation, as_plain, from_plain
from cenote.solvers.protocol import Findings, Reason
from cenote.store.blocks import Block, count_of, find, position_of
from cenote.store.episode_log import Snapshot
from cenote.store.journal import Journal
from cenote.store.record import FIRST_WITH_EPISODES

_SOUND = (Reason.CONVERGED, Reason.FINISHED)  # a side episode's minima count if it ended so
_UNRECORDED = (
    "an earlier release began this job, and chose other points than this one does. Every result "
    "is kept, but the pending runs have lost their ids: tell them with their settings, in their "
    "sheet or as your own runs."
)


class Run:
    def __init__(self, number: int, plan: Plan, journal: Journal, *, keeps_sides: bool) -> None:
        self.number, self.plan, self.journal = number, plan, journal
        self.log = log = journal.record.logs[number]
        self.snapshots = Snapshots(number, plan, journal.record)
        self.budget_left = math.inf  # how many more evaluations the budget permits
        self.under_way: set[int] = set()  # places that a driver has taken, with no value yet
        self.next_place = log.end
        self._empty = 0  # lead episodes in a row that asked for nothing
        if plan.by_hand:
            self.under_way.update(journal.record.awaited(number))
        for side in () if keeps_sides else list(log.sides):
            self.note("end", episode=side, findings=None)
        self.sides = [self.snapshots.reopened(side) for side in log.sides]
        self.lead = None if log.lead is None else self.snapshots.reopened(log.lead)
        self._outcome = from_plain(log.lead_findings) if log.lead_findings else None
        if self._has_unrecorded_points and plan.has_changed:
            warnings.warn(_UNRECORDED, CenoteWarning, stacklevel=2)
            self.restart(planned=True)
        elif not (self.lead or self._outcome):
            self._begin_first_lead()

    @property
    def episodes(self) -> list[Episode]:
        return [self.lead, *self.sides] if self.lead else list(self.sides)

    @property
    def _has_unrecorded_points(self) -> bool:
        """Formats before 4 have the pending points of a job by hand only through its replay."""
        record = self.journal.record
        is_old = record.header["format"] < FIRST_WITH_EPISODES and not record.amendments
        return self.plan.by_hand and is_old and not self.log.owners

    def note(self, event: str, **fields: Any) -> None:
        self.journal.add_event(event, run=self.number, **fields)

    def advance(self, is_interrupted: Callable[[], bool]) -> bool:
        """Step each episode until it needs new evaluations. False if a replay was cut short."""
        for episode in self._ready() if self.sides else ():
            if episode.recorded and is_interrupted():
                return False
            self._step(episode)
        while (lead := self.lead) and not lead.lacking:
            if lead.recorded and is_interrupted():
                return False
            self._step(lead)
        if not self.lead and self.log.due is not None:
            self.restart(planned=True)
            return self.advance(is_interrupted)
        if self.plan.closing and (handover := self._closing_handover()):
            self.restart(planned=True, handover=handover)
            return self.advance(is_interrupted)
        return True

    def take(self, block: Block) -> None:
        """Give recorded evaluations to the episodes that wait for them."""
        self.budget_left -= len(block.points)
        for episode in self.episodes:
            if episode.first <= block.first < episode.end:
                episode.take(block)
        if self.under_way:
            self.under_way.discard(block.first)
            for episode, place in self._reusing(block.first) if self.log.reused else ():
                episode.reuse(block, place)

    def restart(self, *, planned: bool, handover: Mapping[str, Any] | None = None) -> None:
        """End the open episodes, and begin the method anew from all that is known."""
        if self._has_unrecorded_points:
            # Their ids stay unused, so that no result is taken for that of another point.
            self.next_place += self.plan.batch + 2 * len(self.plan.box[0])
        self.note("restart", at=self.next_place, planned=planned)
        self.sides, self._outcome = [], None
        self._begin_lead(handover or {}, None, [], [])

    def end_side(self, episode: Episode) -> None:
        self.sides.remove(episode)
        found = episode.findings()
        if episode.number is not None:
            plain = as_plain(found) if found.minima and found.reason in _SOUND else None
            self.note("end", episode=episode.number, findings=plain)

    def admit_side(self, episode: Episode) -> None:
        """One that has made its first request."""
        self.sides.append(episode)
        self._place(episode)

    def findings(self, best_place: int | None) -> Findings:
        """The lead's, or those of the side that found the best point; with the minima of all."""
        lead = self.lead.findings() if self.lead else self._outcome or Findings()
        if not self.log.has_sides:
            return lead
        sides = {number: from_plain(each) for number, each in self.log.findings.items()}
        sides |= {each.number: each.findings() for each in self.sides if each.number is not None}
        minima = [minimum for each in (lead, *sides.values()) for minimum in each.minima]
        owner = None if best_place is None else self.log.owner_of(best_place)
        if owner is None or self.log.is_lead(owner) or lead.bound is not None:
            return replace(lead, minima=minima)
        if owner in sides and sides[owner].minima:
            return replace(sides[owner], minima=minima, message=lead.message)
        return replace(lead, minima=minima, multipliers=None)

    def situation(self, best_place: int | None) -> Situation:
        """For the choice of a side episode."""
        log, record = self.log, self.journal.record
        own = record.blocks.get(self.number, [])
        arrival = 0 if best_place is None else 1 + position_of(own, best_place)
        informed = {name for name, seen in log.seen_by.items() if seen >= arrival}
        return Situation(
            evaluations=count_of(record.shared_with(self.number, len(record.revisions)))
            + count_of(own),
            pending=len(self.under_way),
            has_lead=self.lead is not None,
            open=[each.snapshot.proposer for each in self.sides],
            know_best=informed | {"" if best_place is None else log.proposer_of(best_place)},
        )

    def _closing_handover(self) -> Mapping[str, Any] | None:
        """If the lead's next request would use what is kept back. A new search is left alone."""
        lead, reserve, closing = self.lead, self.plan.reserve, self.plan.closing
        if not (lead and closing) or lead.pieces or self.under_way or self.log.has_sides:
            return None
        is_last = self.budget_left - len(lead.points) < reserve <= self.budget_left
        return (
            closing(lead.findings()) if is_last and lead.first - self.log.floor > reserve else None
        )

    def _ready(self) -> Iterator[Episode]:
        """Replays come first, since they settle which places are taken."""
        for must_replay in (True, False):
            while answered := [
                each
                for each in self.episodes
                if not each.lacking and (each.spans or not must_replay)
            ]:
                yield answered[0]

    def _step(self, episode: Episode) -> None:
        due = self.log.due
        if (
            due is not None
            and episode is self.lead
            and not episode.spans
            and due <= self.next_place
        ):
            self.restart(planned=True)
            return
        episode.step()
        if not episode.outcome:
            is_matched = self._place(episode)
        elif episode is self.lead:
            is_matched = self._end_lead(episode, episode.outcome)
        elif is_matched := not episode.recorded:
            self.end_side(episode)
        if not is_matched:
            self._warn_of_mismatch(episode)
            self.restart(planned=False)
        elif episode.has_drifted and not self.journal.record.has_diverged:
            self._warn_of_mismatch(episode)
            self.journal.add_event("drift")

    def _place(self, episode: Episode) -> bool:
        """Give a request its places. False if it is not the one that the record has there."""
        count, spans, first = len(episode.points), episode.spans, self.next_place
        if is_replay := bool(spans):
            span = spans.popleft()
            if count > len(span) and span.stop < self.next_place:
                return False
            first = span.start
            spans.extendleft([span[count:]] * (count < len(span)))
        episode.first, episode.end = first, first + count
        self.next_place = max(self.next_place, episode.end)
        if episode.number is None:
            episode.number, self._empty = len(self.log.proposers), 0
            self.note("episode", first=first, snapshot=list(episode.snapshot))
        elif not is_replay and self.log.owners[-1][1] != episode.number:
            self.note("turn", first=first, episode=episode.number)
        return not is_replay or (episode.replay() and self._keeps_issued(episode))

    def _keeps_issued(self, episode: Episode) -> bool:
        """Whether a replayed request has the points that were handed out and not answered."""
        issued = self.log.issued
        places = (place for gap in episode.gaps() for place in gap) if issued else ()
        return all(episode.asks_for(at, issued[at].x) for at in places if at in issued)

    def _end_lead(self, episode: Episode, outcome: Findings) -> bool:
        """False if the record goes on where the method does not."""
        self._empty += episode.number is None
        goes_on = outcome.handover is not None and self._empty <= MOST_EMPTY
        if episode.recorded and (self.log.has_sides or not goes_on):
            return False
        if goes_on:
            ahead = list(episode.recorded)
            spans = list(episode.spans) if ahead else []
            self._begin_lead(outcome.handover or {}, episode.snapshot, spans, ahead)
            return True
        if outcome.handover is not None:
            outcome = replace(outcome, message=NO_NEW_POINT)
        self.lead, self._outcome = None, outcome
        if self.log.has_sides:  # so the run may go on
            self.note("end", episode=None, findings=as_plain(outcome))
        return True

    def _begin_first_lead(self) -> None:
        """Formats before 4 have evaluations that no episode owns. The leads replay those."""
        log = self.log
        is_owned = log.owners and log.owners[-1][0] >= log.floor
        spans = [] if is_owned or log.floor == log.end else [range(log.floor, log.end)]
        self._begin_lead({}, None, spans, self.snapshots.evaluations_in(spans, log.revisions))

    def _begin_lead(
        self,
        handover: Mapping[str, Any],
        before: Snapshot | None,
        spans: Sequence[range],
        ahead: Sequence[Block],
    ) -> None:
        first = spans[0].start if spans else self.next_place
        snapshot = self.snapshots.take(handover, before, self._pending(), first, ahead=ahead)
        self.lead = self.snapshots.episode(snapshot)
        self.lead.load(spans, ahead)

    def _pending(self) -> list[int]:
        return [place for place in self.under_way if place in self.log.issued]

    def _reusing(self, source: int) -> list[tuple[Episode, int]]:
        """The open requests that wait for the value of another's point."""
        return [
            (episode, place)
            for episode in self.episodes
            for place in range(episode.first, episode.end)
            if self.log.reused.get(place) == source and not find(episode.pieces, place)
        ]

    def _warn_of_mismatch(self, episode: Episode) -> None:
        warnings.warn(
            f"from evaluation {episode.last_match + 1:,} on, the solver's requests no longer match "
            "the record (another release or processor?). Every evaluation is kept, and the search "
            "goes on from what is known.",
            CenoteWarning,
            stacklevel=2,
        )


def rewind(journal: Journal, number: int, place: int) -> None:
    """Failures from this place on were withdrawn, so no open episode may have been told of them.

    Where episodes ran one after another, the one that asked there is opened again.
    """
    log = journal.record.logs[number]
    if (owner := log.owner_of(place)) is None:
        return
    if log.issued or not log.is_lead(owner) or (log.owner_of(log.end - 1) or 0) > owner:
        at = max(log.end, log.owners[-1][0] + 1)
        journal.add_event("restart", run=number, at=at, planned=True)
    elif owner != log.lead:
        journal.add_event("reopening", run=number, episode=owner)
