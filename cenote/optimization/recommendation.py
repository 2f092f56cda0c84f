"""The recommended point of a noisy job, and the estimate there, from its record alone."""

import numpy as np

from cenote.engine.counters import Best, sign_of
from cenote.engine.episode import answer_from
from cenote.problems.space import Space
from cenote.solvers.models.noisy_estimate import recommend
from cenote.solvers.models.samples import Samples, one_hot
from cenote.solvers.protocol import Task, violations
from cenote.store.blocks import joined
from cenote.store.record import Record

_UNIT = 2.0**300  # derived: of huge values, which the models would clip
_CHOICE_HEIGHT = 0.5  # chosen: two choices then differ as much as points 0.7 of a side apart
_CONFIDENCE = 2.0  # chosen: standard errors by which an estimate must pass a target


def recommended(
    space: Space, sense: str, record: Record, run: int | None = None
) -> tuple[Best, float]:
    """With its standard error. Some evaluation within the bounds must be valid."""
    blocks, sign = record.in_order(run), sign_of(sense)
    inside = np.flatnonzero(np.concatenate([record.is_inside(block) for block in blocks]))
    whole = joined(blocks)
    whole = whole._replace(points=whole.points[inside], outputs=whole.outputs.rows(inside))
    places, answer = (
        space.around(whole.points).fractions(whole.points),
        answer_from(whole.outputs, sign),
    )
    places = one_hot(places, np.where(space.unordered, space.upper + 1, 0), _CHOICE_HEIGHT)[0]
    unit = _UNIT if abs(answer.values.min()) > _UNIT else 1.0
    answer.values /= unit
    with np.errstate(all="ignore"):
        samples = Samples(Task(0 * places[0], 0 * places[0] + 1, constrained=True))
        rows = samples.add(places, answer)
        row, outputs, stderr = recommend(samples)
    index, score = int(np.argmax(rows == row)), unit * float(outputs[0])
    violation = float(violations(outputs[1:], samples.equalities).max(initial=0.0))
    ends = np.cumsum([len(block.points) for block in blocks])
    holder = blocks[int(np.searchsorted(ends, inside[index], side="right"))]
    excess, x = float(samples.missed(outputs)), whole.points[index].copy()
    return Best(excess, score, holder.run, index, x, sign * score, violation), unit * stderr


def is_surely_below(space: Space, sense: str, record: Record, run: int, score: float) -> bool:
    best, stderr = recommended(space, sense, record, run)
    return not best.excess and best.score + _CONFIDENCE * stderr <= score
