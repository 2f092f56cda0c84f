"""Evaluating in the calling thread: the cheapest way, since nothing has to wait."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from cenote.engine.run import Run
from cenote.engine.session import SLOW, Session
from cenote.problems.problem import Problem
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs
from cenote.store.writer import Tray

_TURN = 0.002  # seconds; with shorter turns, many runs would keep each other out of the cache
_CHUNK = 4096  # points between looks at the clock, the disk and interrupts
_CHUNK_BYTES = 1 << 20  # of the points that are copied at once, for the objective to spoil


def run_inline(session: Session, problem: Problem, *, breakable: bool = True) -> None:
    """Give each run its turn. With `breakable`, Ctrl-C may cut an evaluation short."""
    plain = problem.plain()
    _run_errands(session, problem, breakable)
    waiting = deque(() if session.errands else session.open_runs())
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
    _run_errands(session, problem, breakable)
    if session.reopened and not session.halted:
        run_inline(session, problem, breakable=breakable)


def _run_errands(session: Session, problem: Problem, breakable: bool) -> None:
    while session.errands and not session.halted:
        for probe in chain.from_iterable(session.errands[0]):
            with _breakable(session, breakable):
                time.sleep(probe.pause)
                outputs = problem.evaluate(probe.point, False)
            if not session.interrupts.broke_in:
                probe.take(outputs)
            if session.halted:
                return
        session.errands.popleft()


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
    plain: Callable[[Array], Any] | None,
    breakable: bool,
) -> None:
    chunk = min(_CHUNK, _CHUNK_BYTES // (8 * run.points.shape[1]))
    for gap in run.gaps():
        first = gap.start
        while first < gap.stop and not session.halted:
            points = run.between(first, min(gap.stop, first + chunk))
            if plain and not run.request.gradients:
                first += _evaluate_plainly(session, run, first, points, problem, plain, breakable)
            else:
                first += _evaluate_fully(session, run, first, points, problem, breakable)


def _evaluate_plainly(
    session: Session,
    run: Run,
    first: int,
    points: Array,
    problem: Problem,
    function: Callable[[Array], Any],
    breakable: bool,
) -> int:
    """Collect bare values until one is slow. This loop is all that a cheap objective pays."""
    values: list[float] = []
    if writer := session.journal.writer:
        writer.tray = Tray(run.number, first, points, values)
    interrupts, clock, deadline = session.interrupts, time.perf_counter, session.deadline
    slow, whole = False, None
    try:
        interrupts.breakable = breakable
        copies, before = points.copy(), clock()
        for x in copies:
            value = function(x)
            if interrupts.broke_in:  # the objective swallowed it, so the value is suspect
                break
            now = clock()
            slow = now - before > SLOW
            if slow or not isinstance(value, float):
                outputs = problem.outputs_of(value, points[len(values)][None])
                if slow or outputs.names or outputs.note:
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
            session.deliver(run, first, Outputs(np.array(values)))
    if whole:
        if writer:
            writer.tray = None
        _hand_in(session, run, first + len(values), whole, slow, problem, breakable)
    return len(values) + bool(whole)


def _evaluate_fully(
    session: Session, run: Run, first: int, points: Array, problem: Problem, breakable: bool
) -> int:
    before = time.perf_counter()
    batch = points if problem.objective.vectorized else points[:1]
    with _breakable(session, breakable):
        outputs = problem.evaluate(batch, run.request.gradients and problem.has_gradient)
    if outputs.note and len(batch) > 1:  # one bad point must not fail its whole batch
        for row in range(len(batch)):
            if not session.halted:
                _evaluate_fully(session, run, first + row, batch[[row]], problem, breakable)
    elif not session.interrupts.broke_in:
        slow = time.perf_counter() - before > SLOW
        _hand_in(session, run, first, outputs, slow, problem, breakable)
    return len(batch)


def _hand_in(
    session: Session,
    run: Run,
    first: int,
    outputs: Outputs,
    slow: bool,
    problem: Problem,
    breakable: bool,
) -> None:
    if session.before_delivery:
        session.before_delivery()
        _run_errands(session, problem, breakable)
    if session.can_keep(outputs):
        session.deliver(run, first, outputs, slow=slow)
        _run_errands(session, problem, breakable)
    if session.hopeless:
        session.give_up()
