"""The recommended point of a noisy job, and the estimate there, from its record alone."""

from collections.abc import Sequence

import numpy as np

from cenote.engine.run import answer_from
from cenote.engine.tally import Best, sign_of
from cenote.problems.space import Space
from cenote.solvers.models.estimate import recommend
from cenote.solvers.models.samples import Samples, one_hot
from cenote.solvers.protocol import Task, violations
from cenote.store.record import Block, joined

_UNIT = 2.0**300  # derived: of huge values, which the models would clip
_CONFIDENCE = 2.0  # chosen: standard errors by which an estimate must pass a target


def recommended(space: Space, sense: str, blocks: Sequence[Block]) -> tuple[Best, float]:
    """With its standard error. Some evaluation in `blocks` must be valid."""
    whole, sign = joined(blocks), sign_of(sense)
    places, answer = (
        space.around(whole.points).fractions(whole.points),
        answer_from(whole.outputs, sign),
    )
    places = one_hot(places, np.where(space.unordered, space.upper + 1, 0))[0]
    unit = _UNIT if abs(answer.values.min()) > _UNIT else 1.0
    answer.values /= unit
    with np.errstate(all="ignore"):
        samples = Samples(Task(0 * places[0], 0 * places[0] + 1, constrained=True))
        rows = samples.add(places, answer)
        row, outputs, stderr = recommend(samples)
    index, score = int(np.argmax(rows == row)), unit * float(outputs[0])
    violation = float(violations(outputs[1:], samples.equalities).max(initial=0.0))
    ordered = sorted(blocks, key=lambda block: block[:2])
    ends = np.cumsum([len(block.points) for block in ordered])
    run = ordered[int(np.searchsorted(ends, index, side="right"))].run
    excess, x = float(samples.missed(outputs)), whole.points[index].copy()
    return Best(excess, score, run, index, x, sign * score, violation), unit * stderr


def is_surely_below(space: Space, sense: str, blocks: Sequence[Block], score: float) -> bool:
    best, stderr = recommended(space, sense, blocks)
    return not best.excess and best.score + _CONFIDENCE * stderr <= score
