"""Handing out a run's points one by one, and beginning side episodes when it has none to give."""

import itertools
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cenote.engine.episode import Episode
from cenote.engine.run import Run
from cenote.engine.session import Session
from cenote.solvers.common.cache import keys_of
from cenote.solvers.handover import side_handover
from cenote.solvers.protocol import Array
from cenote.store.blocks import find

# Chosen: an episode is given up when so many times as many points as are under way have been
# handed out since its own. Log-normal run times with sigma 1 pass that once in 400.
_OVERDUE = 10
_MOST_AT_ONCE = 64  # chosen: points that one side episode is asked for, which bounds its memory


class Point(NamedTuple):
    run: int
    place: int
    x: Array
    gradients: bool


class Dispatcher:
    """With `issues`, each point is recorded as it is handed out, and none is handed out twice."""

    def __init__(self, session: Session, run: Run, *, issues: bool) -> None:
        self._session, self.run, self._log, self._issues = session, run, run.log, issues
        self._places: dict[bytes, int] = {}  # of the points that were issued
        self._indexed = 0

    def from_queue(self) -> Point | None:
        """The next point that the user has enqueued."""
        run = self.run
        if not (self._log.queue and self.room > 0 and self._session.is_open(run)):
            return None
        place = next((at for at in self._log.queue if at not in run.under_way), None)
        if place is None:
            return None
        run.under_way.add(place)
        return Point(run.number, place, self._log.issued[place].x, False)

    def from_lead(self) -> Point | None:
        return self._claim(with_sides=False)

    def from_open_episodes(self) -> Point | None:
        return self._claim(with_sides=True)

    def from_new_episode(self, wanted: int = 1) -> Point | None:
        """`wanted` is how many points the driver could use now."""
        run = self.run
        count = int(min(wanted, _MOST_AT_ONCE, self.room))
        if count <= 0 or not self._session.is_open(run):
            return None
        for proposer in self._session.side_proposers(run):
            handover = side_handover(self._log.last_handover, proposer)
            snapshot = run.snapshots.take(
                handover, None, list(run.under_way), run.next_place, side_batch=count
            )
            episode = run.snapshots.episode(snapshot)
            episode.step()
            if not episode.outcome and not all(map(self._is_issued, episode.points)):
                run.admit_side(episode)
                return self.from_open_episodes()
        if not run.episodes:
            self._session.finish(run)
        return None

    def ready(self) -> int:
        """How many points the open episodes could give now."""
        return len(self._log.queue) + sum(len(self._unclaimed(e)) for e in self.run.episodes)

    @property
    def room(self) -> float:
        """How many more points the budget allows, beside those under way."""
        return max(self.run.budget_left - len(self.run.under_way), 0)

    def restart_if_due(self) -> None:
        """At once, if no point of the lead's request has been handed out."""
        run, due = self.run, self._log.due
        is_unseen = not run.lead or len(self._unclaimed(run.lead)) == len(run.lead.points)
        # Formats before 4 do not say which points were handed out.
        if due is not None and due <= run.next_place and is_unseen and self._log.issued:
            run.restart(planned=True)
            self._session.advance(run)

    def give_up_overdue(self) -> None:
        """A result by hand may never come. Its point stays pending, but nothing waits for it."""
        run, log = self.run, self._log
        recent = set(itertools.islice(reversed(log.issued), _OVERDUE * (len(run.under_way) + 1)))
        for episode in run.episodes:
            awaited = (log.reused.get(place, place) for gap in episode.gaps() for place in gap)
            if self._unclaimed(episode) or not recent.isdisjoint(awaited):
                continue
            if episode is run.lead:
                run.restart(planned=True)
                self._session.advance(run)
                return
            run.end_side(episode)

    def _unclaimed(self, episode: Episode) -> deque[int]:
        return episode.unclaimed(self.run.under_way)

    def _claim(self, *, with_sides: bool) -> Point | None:
        run, session = self.run, self._session
        while self.room > 0 and session.is_open(run):
            episodes = run.episodes if with_sides else [run.lead] if run.lead else []
            giving = (
                each for each in episodes if self._unclaimed(each) and not session.is_done(each)
            )
            if (episode := next(giving, None)) is None:
                break
            place = self._unclaimed(episode).popleft()
            x = episode.points[place - episode.first]
            if not (self._issues and self._reuse(episode, place, x)):
                run.under_way.add(place)
                return Point(run.number, place, x, episode.request.gradients)
        return None

    def issue(self, points: Sequence[Point]) -> None:
        """Record these before anybody starts on them, so that their ids survive a kill."""
        run, by_place = self.run, {each.place: each.x for each in points}
        run.journal.issue(run.number, by_place, time.time(), run.next_place)

    def _reuse(self, episode: Episode, place: int, x: Array) -> bool:
        """Answer from another episode's evaluation of the same point, now or when it ends."""
        run, log = self.run, self._log
        source = None if episode.request.gradients else self._source_of(x)
        if source is None or source == place:
            self._places[keys_of(x[None])[0]] = place
            return False
        owner = log.owner_of(source)
        # A method that asks again for one of its own points wants to see whether it is noisy.
        if owner == episode.number or (episode is run.lead and log.is_lead(owner)):
            return False
        known = find(run.journal.record.as_seen(run.number, episode.snapshot.revisions), source)
        is_coming = source in run.under_way or any(
            source in self._unclaimed(each) for each in run.episodes
        )
        if not (known or is_coming):
            return False
        if log.reused.get(place) != source:
            run.note("reuse", place=place, source=source)
        if known:
            episode.reuse(known, place)
            self._session.advance(run)
        return True

    def _is_issued(self, x: Array) -> bool:
        return self._source_of(x) is not None

    def _source_of(self, x: Array) -> int | None:
        if self.run.plan.noisy:
            return None
        if self._indexed < len(issued := self._log.issued):
            places = list(itertools.islice(reversed(issued), len(issued) - self._indexed))
            keys = keys_of(np.array([issued[place].x for place in places]))
            self._places.update(zip(keys, places, strict=True))
            self._indexed = len(issued)
        return self._places.get(keys_of(x[None])[0])
