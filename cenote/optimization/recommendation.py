"""The recommended point of a noisy job, and the estimate there, from its record alone."""

import numpy as np

from cenote.engine.counters import Best
from cenote.engine.episode import answer_from
from cenote.optimization.record_samples import as_samples
from cenote.problems.goals import sign_of
from cenote.problems.space import Space
from cenote.solvers.models.noisy_estimate import recommend
from cenote.solvers.protocol import violations
from cenote.store.blocks import count_of, joined
from cenote.store.record import Record

_LEAST_VALUES = 20  # chosen: before a target is claimed
_CONFIDENCE = 3.0  # chosen: standard errors past a target; over 2, as the test is often repeated


def recommended(
    space: Space, sense: str, record: Record, run: int | None = None
) -> tuple[Best, float]:
    """With its standard error. Some evaluation within the bounds must be valid."""
    blocks, sign = record.in_order(run), sign_of(sense)
    inside = np.flatnonzero(np.concatenate([record.is_inside(block) for block in blocks]))
    whole = joined(blocks)
    whole = whole._replace(points=whole.points[inside], outputs=whole.outputs.rows(inside))
    with np.errstate(all="ignore"):
        samples, rows, units = as_samples(
            space, record, whole.points, answer_from(whole.outputs, sign)
        )
        row, outputs, stderr = recommend(samples)
    unit, scales = units.of_value or 1.0, units.of_constraints
    index, score = int(np.argmax(rows == row)), unit * float(outputs[0])
    missed = violations(outputs[1:], samples.equalities) * (1.0 if scales is None else scales)
    violation = float(missed.max(initial=0.0))
    ends = np.cumsum([len(block.points) for block in blocks])
    holder = blocks[int(np.searchsorted(ends, inside[index], side="right"))]
    excess, x = float(samples.missed(outputs)), whole.points[index].copy()
    return Best(excess, score, holder.run, index, x, sign * score, violation), unit * stderr


def is_surely_below(space: Space, sense: str, record: Record, run: int, score: float) -> bool:
    best, stderr = recommended(space, sense, record, run)
    # With few values, the size of the noise is itself a guess.
    is_enough = count_of(record.in_order(run)) >= _LEAST_VALUES or stderr == 0
    return is_enough and not best.excess and best.score + _CONFIDENCE * stderr <= score
