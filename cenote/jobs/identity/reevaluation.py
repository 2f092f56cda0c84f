"""Testing whether the objective has changed, by evaluating two recorded points again."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from cenote.engine.check_evaluations import Check, evaluations, first_valid
from cenote.engine.session import Session
from cenote.errors import SurroundingsError
from cenote.jobs.identity.comparison import refusal
from cenote.jobs.job import Job
from cenote.solvers.protocol import Array
from cenote.store.blocks import Block
from cenote.store.outputs import Outputs
from cenote.store.record import Record

_CANDIDATES = 15  # early evaluations, of which two are repeated
_TRIES = 3  # of a repeat that fails
# Chosen: another machine may differ by so much of a value or the values' range, whichever is less.
_TOLERANCE = 1e-6  # of either
_ROUNDING = 1e-12  # of both together
_BEYOND_NOISE = 30  # chosen: times the gap between two repeats; noise passes that one time in 50


class Doubt(NamedTuple):
    reasons: list[str]
    is_serious: bool  # noise that hides the answer is then no excuse


WAYS_FORWARD = (
    "To go on with its evaluations, add --accept-changes (in Python, accept_changes=True). "
    "If their values no longer hold, choose another checkpoint"
)


def reference_evaluations(record: Record) -> list[Block]:
    """Early evaluations of the present objective. The first is often a centre, where terms vanish,
    and the best may be a zero, so a middling one leads."""
    since = (
        each
        for each in evaluations(record, valid=True)
        if each.first >= record.accepted_at.get(each.run, 0)
    )
    early = list(islice(since, _CANDIDATES))
    ranked = sorted(early[1:], key=lambda block: float(block.outputs.values[0]))
    return ranked[len(ranked) // 2 :] + ranked[: len(ranked) // 2] + early[:1]


def examine(job: Job, session: Session, doubt: Doubt) -> Check[bool]:
    """Refuse the job if a value has changed. Returns whether it is shown not to have."""
    known = reference_evaluations(session.journal.record)
    others = sorted(known[1:], key=lambda block: float(block.outputs.values[0]))
    # At one round point, a shifted optimum can give the same value.
    for candidates in filter(None, (known, others)):
        if not (yield from _repeat(job, session, doubt, candidates)):
            return False
    return True


def _repeat(job: Job, session: Session, doubt: Doubt, known: list[Block]) -> Check[bool]:
    assert job.checkpoint
    tried = (known * _TRIES)[:_TRIES]
    which, outputs = yield from first_valid([each.points for each in tried])
    if which is None and session.has_started:
        session.report_outage(outputs)
        return False
    if which is None:
        raise SurroundingsError(
            f"{'; '.join(doubt.reasons)}, and points that worked before now fail "
            f"({outputs.note or 'their value is NaN'}). Fix that, then resume; or go on all the "
            "same, with --accept-changes."
        )
    before, now = _numbers(tried[which].outputs), _numbers(outputs)
    if before.shape == now.shape:
        spread = np.ptp([_numbers(each.outputs) for each in known], axis=0)
        size = np.minimum(np.abs(before), np.where(spread > 0, spread, np.inf))
        gap = np.abs(now - before) - _TOLERANCE * size - _ROUNDING * (np.abs(before) + spread)
        if (gap <= 0).all():
            return True
        if not doubt.is_serious:
            again = _numbers((yield from first_valid([tried[which].points]))[1])
            if again.shape == now.shape and (gap <= _BEYOND_NOISE * np.abs(again - now)).all():
                return False
    what = f"gives {now[0]:.10g} where it gave {before[0]:.10g}"
    others = "constraints" if outputs.scores is None else "objectives or constraints"
    proof = f"a point now {what if now[0] != before[0] else f'gives other {others}'}"
    raise refusal(job.checkpoint, [*doubt.reasons, proof], WAYS_FORWARD)


def _numbers(outputs: Outputs) -> Array:
    others = [each[0] for each in (outputs.scores, outputs.constraints) if each is not None]
    return np.concatenate([outputs.values[:1], *others])
