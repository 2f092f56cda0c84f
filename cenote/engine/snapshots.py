"""Taking an episode's snapshot of the record, and making the episode from it."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cenote.engine.episode import Episode
from cenote.engine.plan import Knowledge, Plan
from cenote.solvers.handover import PROPOSER
from cenote.store import frames
from cenote.store.blocks import Block, count_of, earliest, find
from cenote.store.episode_log import Snapshot
from cenote.store.record import Record


class Snapshots:
    """Of one run."""

    def __init__(self, run: int, plan: Plan, record: Record) -> None:
        self._run, self._plan, self._record, self._log = run, plan, record, record.logs[run]

    def take(
        self,
        handover: Mapping[str, Any],
        before: Snapshot | None,
        pending: Sequence[int],
        place: int,
        *,
        side_batch: int = 0,
        ahead: Sequence[Block] = (),
    ) -> Snapshot:
        """For an episode from `place` on. It is to replay those `ahead`, so must not know them."""
        plan, record, log = self._plan, self._record, self._log
        seen = count_of(record.blocks.get(self._run, [])) - count_of(ahead)
        # A method that goes on knows what it has evaluated, and may want to repeat a point.
        goes_on = before is not None and PROPOSER in handover
        later = [place] if log.snapshots else []
        return Snapshot(
            proposer=handover.get(PROPOSER, plan.method),
            seed=int(np.random.SeedSequence([plan.seed, self._run, *later]).generate_state(1)[0]),
            version=len(record.amendments),
            seen=seen,
            recalled=before.recalled if before and goes_on else seen,
            revisions=log.revisions if ahead else len(record.revisions),
            pending=sorted(pending),
            batch=side_batch or plan.batch,
            is_side=bool(side_batch),
            handover=frames.as_stored(handover),
        )

    def knowledge(self, snapshot: Snapshot) -> Knowledge:
        record, issued = self._record, self._log.issued
        own = record.as_seen(self._run, snapshot.revisions)
        shared = record.shared_with(self._run, snapshot.revisions)
        return Knowledge(
            shared + earliest(own, snapshot.seen),
            shared + earliest(own, snapshot.recalled),
            np.array([issued[place].x for place in snapshot.pending]) if snapshot.pending else None,
            record.outside,
        )

    def episode(self, snapshot: Snapshot) -> Episode:
        search = self._plan.search(self._run, snapshot, self.knowledge(snapshot))
        return Episode(search, snapshot, self._plan)

    def reopened(self, number: int) -> Episode:
        """An open episode of an earlier launch, ready for its replay."""
        snapshot, spans = self._log.snapshots[number], self._log.spans(number)
        episode = self.episode(snapshot)
        episode.number = number
        episode.load(spans, self.evaluations_in(spans, snapshot.revisions))
        return episode

    def evaluations_in(self, spans: Sequence[range], revisions: int) -> list[Block]:
        """In the order of their places, as an episode was told them."""
        if not spans:
            return []
        blocks = self._record.as_seen(self._run, revisions)
        found, starts = [], [span.start for span in spans]
        for block in blocks:
            first = max(bisect_right(starts, block.first) - 1, 0)
            for span in spans[first : bisect_right(starts, block.end - 1)]:
                if block.first < span.stop:
                    found.append(block.between(span.start, span.stop))
        for place, source in self._log.reused.items():
            is_own = any(place in span for span in spans)
            if is_own and not find(found, place) and (known := find(blocks, source)):
                found.append(known._replace(first=place))
        return sorted(found, key=lambda block: block.first)
