"""A job by hand: handing out its points, and taking their results in part and in any order."""

import contextlib
import re
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cenote.engine.dispatch import Dispatcher, Point
from cenote.engine.session import Session
from cenote.errors import InputError
from cenote.jobs.launch import Launch
from cenote.optimization.completion import completed
from cenote.optimization.description import methods_with
from cenote.optimization.optimization_job import Optimization
from cenote.optimization.stored_keywords import is_manual
from cenote.problems.return_values import as_named
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store import reader
from cenote.store.blocks import WARM, Block, find
from cenote.store.episode_log import ENQUEUED, USER
from cenote.store.outputs import Outputs
from cenote.store.record import FIRST_WITH_EPISODES

MOST_SUGGESTED = 10_000  # points at once
_NEAR = 0.01  # chosen: of a side; a solver need not hear of a setting that was off by less


class Trial(NamedTuple):
    """A point that waits for its result, or has had it."""

    id: int  # never reused within a job
    x: Array
    run: int
    place: int
    outputs: Outputs | None = None


class Observation(NamedTuple):
    """A result as it is told, before the job's formulas are worked out from it."""

    trial: Trial | None  # None for the user's own run
    x: Array  # as it was really used
    outputs: Outputs
    remark: str = ""


def reopened(path: Path, max_evals: int | None = None) -> Optimization:
    if not is_manual(record := reader.read(path)):
        raise InputError(f"{path} was not started with --manual. Go on with `cenote resume`.")
    return Optimization.resumed(record, path, by_hand=True, max_evals=max_evals)


def amended(job: Optimization) -> "ManualJob":
    """Open a job that a resume has changed.

    An older format has its pending points only by replay, so those are recorded first.
    """
    assert job.checkpoint
    record = reader.read(job.checkpoint)
    has_issues = any(log.issued for log in record.logs.values())
    if record.header["format"] < FIRST_WITH_EPISODES and not has_issues and job.amendment(record):
        with contextlib.closing(ManualJob(reopened(job.checkpoint))) as manual:
            manual.pending_as_shown()
    return ManualJob(job)


class ManualJob:
    def __init__(self, job: Optimization) -> None:
        self.job, self.problem, self._is_closed = job, job.problem, False
        self.launch = Launch(job)
        self.record = self.launch.session.journal.record
        stored = Space.from_description(self.record.header["job"])  # with former choices
        self.space = stored.with_objects(job.problem.space)
        self._runs: dict[int, Dispatcher] = {}
        self._settle()

    @property
    def is_done(self) -> bool:
        return not self._runs

    @property
    def has_room(self) -> bool:
        """Whether the budget allows a point beside those that wait."""
        most = self.job.limits.max_evals
        return most is None or self._session.counters.evaluations + len(self.waiting()) < most

    def require_shown(self) -> None:
        """Values with no ids must be for points that the user has seen."""
        if self._has_lost_points:
            raise InputError(
                "the runs that an earlier release listed cannot be told by their order. Give each "
                "with its settings, or ask for new points first. Nothing was recorded."
            )

    def pending_as_shown(self) -> None:
        """Record the points that an older format has only by replay."""
        if not self._has_lost_points:
            self.pending()

    def pending(self) -> list[Trial]:
        """The points that wait. A run that has none waiting hands out its next request."""
        for each in list(self._runs.values()):
            points = list(iter(each.from_queue, None))
            if not each.run.under_way:
                each.restart_if_due()
                points = list(iter(each.from_lead, None))
            if not each.run.under_way:  # the lead episode has ended, or has had enough
                points = list(filter(None, [each.from_open_episodes() or each.from_new_episode()]))
            self._issue(points)
        self._settle()
        return self.waiting()

    def waiting(self) -> list[Trial]:
        """The points that have been handed out, and have no result yet."""
        return [
            self._issued(number, place)
            for number, each in self._runs.items()
            for place in sorted(each.run.under_way)
        ]

    def suggest(self, count: int | None) -> list[Trial]:
        """So many more points, or as many as the budget leaves. By default, the next request."""
        for each in list(self._runs.values()):
            each.restart_if_due()
            if self.job.method.side_rule:
                each.give_up_overdue()
        runs = list(self._runs.values())
        ready = sum(min(each.ready(), each.room) for each in runs)
        if count is None:
            count = int(ready) or self.job.batch * bool(self.job.method.side_rule)
        elif not self.job.method.side_rule and ready < min(count, sum(e.room for e in runs)):
            raise InputError(
                f"{self.job.method.name} has {ready:,.0f} more ready, not {count:,}, and cannot "
                "choose points while others are pending. Ask for no more than that, or use one "
                f"of: {methods_with('side_rule')}."
            )
        points: list[Point] = []
        for source in (Dispatcher.from_queue, Dispatcher.from_open_episodes):
            for each in runs:
                points += self._issue(_taken(source, each, count - len(points)))
        while runs and (wanted := count - len(points)):
            each = min(runs, key=lambda each: len(each.run.under_way))
            share = -(-wanted // len(runs))
            if first := each.from_new_episode(share):
                points += self._issue(
                    [first, *_taken(Dispatcher.from_open_episodes, each, share - 1)]
                )
            else:
                runs.remove(each)
        self._settle()
        return [self._issued(point.run, point.place) for point in points]

    def enqueue(self, points: Array) -> None:
        """To be handed out next. The search fills in each NaN."""
        self._require_unclosed("add a point")
        each = max(self._runs.values(), key=lambda each: each.room, default=None)
        room = each.room - len(each.run.log.queue) if each else 0
        if not each or room < len(points):
            raise InputError(
                f"this job has {'no room in its budget' if each else 'finished'}, so no point can "
                "be added. Raise max_evals; or run it yourself, and tell it as your own run."
            )
        snapshots, run = each.run.snapshots, each.run
        snapshot = snapshots.take({}, None, [*run.under_way, *run.log.queue], run.next_place)
        whole = completed(self.job, snapshots.knowledge(snapshot), points, run.next_place)
        self._session.add_given(run.number, ENQUEUED, whole)
        self._session.journal.flush()

    def trial(self, number: int) -> Trial | None:
        """By its id, if it has been handed out or told."""
        run, place = self.record.place_of(number) or (WARM, 0)
        if run == WARM:
            return None
        is_waiting = run in self._runs and place in self._runs[run].run.under_way
        if not is_waiting and (block := find(self.record.blocks.get(run, []), place)):
            return Trial(number, block.points[0], run, place, block.outputs)
        issue = self.record.logs[run].issued.get(place)
        return self._issued(run, place) if issue and issue.time else None

    def has_lost(self, number: int) -> bool:
        """Whether an earlier release may have given this id to a point that is not on record."""
        run, place = self.record.place_of(number) or (WARM, 0)
        is_old = run != WARM and self.record.header["format"] < FIRST_WITH_EPISODES
        return is_old and self.record.logs[run].owner_of(place) is None

    def told(self) -> list[Trial]:
        """In the order of the history."""
        return [
            Trial(
                self.record.id_of(block.run, place), each.points[0], block.run, place, each.outputs
            )
            for block in self.record.in_order()
            if block.run != WARM
            for place in block.places
            for each in [block.between(place, place + 1).loaded()]
        ]

    def tell(self, observations: Sequence[Observation]) -> list[int]:
        """Record new results, and return their ids. If any is wrong, none is recorded."""
        self._require_unclosed("tell it more")
        outputs = [self.scored(each) for each in observations]
        asked = [
            self.scored(each._replace(x=each.trial.x)) if _has_moved(each) and each.trial else own
            for each, own in zip(observations, outputs, strict=True)
        ]
        with self._writing():
            return list(map(self._record, observations, asked, outputs))

    def correct(self, observations: Sequence[Observation], *, informs: bool = True) -> None:
        """Replace recorded results or settings. The record keeps what stood there."""
        self._require_unclosed("correct it")
        outputs = [self.scored(_with_earlier_outputs(each)) for each in observations]
        with self._writing():
            for (trial, x, _, remark), new in zip(observations, outputs, strict=True):
                assert trial and trial.outputs
                new = new._replace(times=trial.outputs.times)
                self._session.revise(Block(trial.run, trial.place, x[None], new), informs=informs)
                self._note(trial, "failure", new.note)
                if remark not in (earlier := self.record.remarks.get((trial.run, trial.place), "")):
                    self._note(trial, "remark", "; ".join(filter(None, [earlier, remark])))

    def scored(self, observation: Observation) -> Outputs:
        """With the job's value and constraints."""
        told = observation.outputs
        is_failure = not told.lacks_value and np.isnan(told.values[0])
        if is_failure and self.problem.needed_outputs:
            return told._replace(note="a result is NaN")
        return self.problem.complete(observation.x[None], told)

    def close(self) -> None:
        self._is_closed = True
        self.launch.close()

    @property
    def _session(self) -> Session:
        return self.launch.session

    @property
    def _has_lost_points(self) -> bool:
        is_old = (
            self.record.header["format"] < FIRST_WITH_EPISODES and self._session.plan.has_changed
        )
        issued = (each for log in self.record.logs.values() for each in log.issued.values())
        return is_old and not any(each.time for each in issued)

    def _require_unclosed(self, action: str) -> None:
        if self._is_closed:
            raise InputError(f"this job was closed. Make its Stepper again to {action}.")

    def _issued(self, run: int, place: int) -> Trial:
        return Trial(
            self.record.id_of(run, place), self.record.logs[run].issued[place].x, run, place
        )

    def _issue(self, points: list[Point]) -> list[Point]:
        if points:
            self._runs[points[0].run].issue(points)
        return points

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """A job that has ended still takes a late result, a correction or the user's own run."""
        if self.launch.has_ended:
            self.launch = self.launch.reopened()
            self.record = self._session.journal.record
        yield
        self._session.journal.flush()
        for each in self._runs.values():
            self._session.advance(each.run)
        self._settle()

    def _settle(self) -> None:
        """Follow the session's open runs, and end the launch when none is left."""
        launch, session = self.launch, self._session
        if launch.has_ended:
            launch.close()
            return
        session.allows_sides, runs = True, {}
        try:
            for run in session.open_runs():
                known = self._runs.get(run.number)
                if not (known and known.run is run):
                    known = Dispatcher(session, run, issues=True)
                runs[run.number] = known
            session.journal.flush()
        finally:
            self._runs = runs
            if not runs or session.halted:
                launch.close()
        if launch.has_ended:
            launch.raise_any_error()

    def _record(self, observation: Observation, asked: Outputs, used: Outputs) -> int:
        session, (trial, x, _, remark) = self._session, observation
        if trial is None:
            run = next(iter(self._runs), 0)
            (place,) = session.add_given(run, USER, x[None])
            trial = self._issued(run, place)
        if began := self.record.logs[trial.run].issued[trial.place].time:
            asked, used = (each.timed(began, time.time() - began) for each in (asked, used))
        episodes = self._runs[trial.run].run.episodes if trial.run in self._runs else []
        is_awaited = any(each.first <= trial.place < each.end for each in episodes)
        session.deliver(Block(trial.run, trial.place, trial.x[None], asked))
        # A search that began anew after every run would never get past its first design.
        spacing = 2 * len(x) + 1
        if _has_moved(observation):
            informs = self._uses_any_point and self._is_far(x, trial.x)
            block = Block(trial.run, trial.place, x[None], used)
            session.revise(block, informs=informs, spacing=spacing)
        best = session.counters.best
        is_best = best is not None and (best.run, best.place) == (trial.run, trial.place)
        if not is_awaited and (is_best or (self._uses_any_point and episodes)):
            session.schedule_restart(
                trial.run, 0 if is_best or self._is_unasked(trial.run) else spacing
            )
        self._note(trial, "remark", remark)
        return trial.id

    def _note(self, trial: Trial, event: str, note: str | None) -> None:
        if note:
            self._session.journal.add_event(event, run=trial.run, index=trial.place, note=note)

    def _is_unasked(self, run: int) -> bool:
        """Whether the search has handed out nothing since it last began."""
        log = self.record.logs[run]
        return not any(log.is_lead(log.owner_of(place)) for place in reversed(log.issued))

    @property
    def _uses_any_point(self) -> bool:
        """Only a search by models can use a point that it did not choose."""
        return self.job.method.constraints == "own" and self.job.method.noise

    def _is_far(self, used: Array, asked: Array) -> bool:
        space = self.problem.space.around(np.array([asked + np.abs(asked), asked - np.abs(asked)]))
        return bool(np.abs(space.fractions(used) - space.fractions(asked)).max() > _NEAR)


def _with_earlier_outputs(observation: Observation) -> Observation:
    """A correction leaves alone what it does not name."""
    assert observation.trial and observation.trial.outputs
    before, told = observation.trial.outputs, observation.outputs
    earlier = {
        name: value
        for name, value in before.by_name().items()
        if "(" not in name or set(re.findall(r"\w+", name)).isdisjoint(told.names)  # as max(p)
    }
    if (both := as_named(earlier | told.by_name())).names:
        told = told._replace(named=both.named, names=both.names)
    if told.gradients is None and not _has_moved(observation):
        told = told._replace(gradients=before.gradients)
    return observation._replace(outputs=told)


def _has_moved(observation: Observation) -> bool:
    return observation.trial is not None and bool((observation.x != observation.trial.x).any())


def _taken(source: Callable[[Dispatcher], Any], run: Dispatcher, most: int) -> list[Point]:
    return list(islice(iter(lambda: source(run), None), most))
