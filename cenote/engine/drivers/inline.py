"""Evaluating in the calling thread: the cheapest way, since nothing has to wait."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from cenote.engine.run import Run
from cenote.engine.session import SLOW, Session
from cenote.problems.problem import Problem
from cenote.problems.quick_rows import QuickRows
from cenote.solvers.protocol import Array
from cenote.store.blocks import Block
from cenote.store.outputs import TIMED, Outputs
from cenote.store.writer import WriteBuffer

_TURN = 0.002  # seconds; with shorter turns, many runs would keep each other out of the cache
_CHUNK = 4096  # points between looks at the clock, the disk and interrupts
_CHUNK_BYTES = 1 << 20  # of the points that are copied at once, for the objective to spoil


class _Asked(NamedTuple):
    run: int
    first: int
    points: Array


class _Plain(NamedTuple):
    function: Callable[[Array], Any]
    rows: QuickRows | None  # with several objectives

    def outputs(self, points: Array, values: list[Any]) -> Outputs:
        return self.rows.outputs(points, values) if self.rows else Outputs(np.array(values))


def run_inline(session: Session, problem: Problem, *, breakable: bool = True) -> None:
    """Give each run its turn. With `breakable`, Ctrl-C may cut an evaluation short."""
    function = None if session.plan.cutoffs else problem.plain()
    plain = _Plain(function, QuickRows(problem) if problem.goals else None) if function else None
    _run_checks(session, problem, breakable)
    waiting = deque(() if session.checks else session.open_runs())
    session.start_clock()
    while waiting and not session.halted:
        run, turn_ends = waiting[0], time.perf_counter() + _TURN
        while not session.halted:
            _answer(session, run, problem, plain, breakable)
            if not session.advance(run):
                waiting.popleft()
                break
            if time.perf_counter() > turn_ends:
                waiting.rotate(-1)
                break
    session.check_last_failures()
    _run_checks(session, problem, breakable)
    if session.reopened and not session.halted:
        run_inline(session, problem, breakable=breakable)


def _run_checks(session: Session, problem: Problem, breakable: bool) -> None:
    while session.checks and not session.halted:
        for request in chain.from_iterable(session.checks[0]):
            with _breakable(session, breakable):
                time.sleep(request.pause)
                outputs = problem.evaluate(request.point, False)
            if not session.interrupts.broke_in:
                request.take(outputs)
            if session.halted:
                return
        session.checks.popleft()


@contextlib.contextmanager
def _breakable(session: Session, breakable: bool) -> Iterator[None]:
    try:
        session.interrupts.breakable = breakable
        yield
    finally:
        session.interrupts.breakable = False


def _answer(
    session: Session,
    run: Run,
    problem: Problem,
    plain: _Plain | None,
    breakable: bool,
) -> None:
    episode = run.lead
    assert episode
    chunk = min(_CHUNK, _CHUNK_BYTES // (8 * episode.points.shape[1]))
    gradients = episode.request.gradients
    for gap in episode.gaps(run.budget_left):
        first = gap.start
        while first < gap.stop and not session.halted:
            asked = _Asked(run.number, first, episode.between(first, min(gap.stop, first + chunk)))
            if plain and not gradients:
                first += _evaluate_plainly(session, asked, problem, plain, breakable)
            else:
                first += _evaluate_fully(session, asked, gradients, problem, breakable)


def _evaluate_plainly(
    session: Session,
    asked: _Asked,
    problem: Problem,
    plain: _Plain,
    breakable: bool,
) -> int:
    """Collect bare values until one is slow. A cheap objective runs only this loop."""
    (run, first, points), (function, rows) = asked, plain
    values: list[Any] = []
    if writer := session.journal.writer:
        writer.partial_batch = WriteBuffer(run, first, points, values, plain.outputs)
    interrupts, clock, deadline = session.interrupts, time.perf_counter, session.deadline
    seconds, whole = 0.0, None
    try:
        interrupts.breakable = breakable
        copies, before = points.copy(), clock()
        for x in copies:
            value = function(x)
            if interrupts.broke_in:  # the objective swallowed it, so the value is suspect
                break
            now = clock()
            seconds = now - before
            if rows and seconds <= TIMED and (row := rows.row_of(value)):
                value = row
            elif seconds > TIMED or not isinstance(value, float) or rows:
                outputs = problem.outputs_of(value, points[len(values)][None])
                if (
                    has_steps := outputs.curves is not None
                ):  # a generator has only now done its work
                    seconds = clock() - before
                if seconds > TIMED or outputs.names or outputs.note or rows or has_steps:
                    whole = outputs
                    break
                value = outputs.values.item()
            values.append(value)
            if now > deadline or interrupts.requested:
                break
            before = now
    finally:
        interrupts.breakable = False
        if values:
            done = points[: len(values)]
            session.deliver(Block(run, first, done, plain.outputs(done, values)))
    if whole:
        if writer:
            writer.partial_batch = None
        if rows:
            rows.learn(value, whole)
        last = Block(run, first + len(values), points[len(values)][None], whole)
        _hand_in(session, last, seconds, problem, breakable)
    return len(values) + bool(whole)


def _evaluate_fully(
    session: Session, asked: _Asked, gradients: bool, problem: Problem, breakable: bool
) -> int:
    (run, first, points), before = asked, time.perf_counter()
    batch = points if problem.objective.vectorized else points[:1]
    with _breakable(session, breakable):
        outputs = problem.evaluate(
            batch, gradients and problem.has_gradient, session.cutoffs(run, first)
        )
    if outputs.note and len(batch) > 1:  # one bad point must not fail its whole batch
        for row in range(len(batch)):
            if not session.halted:
                alone = _Asked(run, first + row, batch[[row]])
                _evaluate_fully(session, alone, gradients, problem, breakable)
    elif not session.interrupts.broke_in:
        block = Block(run, first, batch, outputs)
        _hand_in(session, block, time.perf_counter() - before, problem, breakable)
    return len(batch)


def _hand_in(
    session: Session, block: Block, seconds: float, problem: Problem, breakable: bool
) -> None:
    if seconds > TIMED:
        block = block._replace(outputs=block.outputs.timed(time.time() - seconds, seconds))
    if session.before_delivery:
        session.before_delivery()
        _run_checks(session, problem, breakable)
    if session.can_keep(block.outputs):
        session.deliver(block, slow=seconds > SLOW)
        _run_checks(session, problem, breakable)
    if session.is_broken:
        session.give_up()
