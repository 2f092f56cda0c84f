"""Moves that exchange integers against each other, where no single one can gain.

Along an equality, or a tight budget, every step of one variable is worse. So each output is
modelled as a sum of parabolas, one for each integer, from the neighbours of the point. Thousands of
joint moves are ranked on that model, and the best few are evaluated. A valley that the model cannot
see is tried by pairs of single steps. The composition is our own.
"""

import itertools
import math

import numpy as np

from cenote.solvers.common.ranking import ranking
from cenote.solvers.common.roughness import outputs_at, outputs_in
from cenote.solvers.protocol import Array, Request, Search, Task, excesses_of, violations

# Chosen, not tuned.
_MOVES = 4000  # that are ranked by a model, which costs no evaluation
_MOST_MOVED = 4  # integers that change in one move
_REACHES = (1, 3, 8)  # the longest steps of a move, from near to far
_TRIED = 6  # of the best-ranked moves are evaluated
_MOST_PAIRS = 24  # pairs of single steps that are tried after those
_MOST_EXCHANGED = 50  # integers that take part, since each costs two evaluations


def exchange(task: Task, x: Array, random: np.random.Generator) -> Search[Array]:
    """A better point, or `x`. Feasible beats infeasible, and then the lower value wins."""
    assert task.integers is not None
    ordered = task.integers if task.unordered is None else task.integers & ~task.unordered
    axes = random.permutation(np.flatnonzero(ordered))[:_MOST_EXCHANGED]
    if (count := len(axes)) < 2:
        return x
    lower, upper = (task.lower + 0.5 - x)[axes], (task.upper - 0.5 - x)[axes]

    def moved(steps: Array) -> Array:
        moves = np.zeros((len(steps), len(x)))
        moves[:, axes] = steps
        return task.stepped(x, moves)

    def inside(steps: Array) -> Array:
        return np.asarray(steps[((lower <= steps) & (steps <= upper)).all(axis=1)])

    ahead, behind = np.minimum(upper, 1.0), np.maximum(lower, -1.0)
    answer = yield Request(moved(np.vstack([np.zeros(count), np.diag(ahead), np.diag(behind)])))
    table = outputs_in(task, answer)
    here, rises, falls = table[0], table[1 : count + 1] - table[0], table[count + 1 :] - table[0]
    slopes = (rises - falls) / np.maximum(ahead - behind, 1.0)[:, None]
    bends = (rises + falls) / 2 * (ahead * -behind)[:, None]
    equalities = np.zeros(0, bool) if len(here) == 1 else answer.equalities
    assert equalities is not None

    def improving(outputs: Array) -> Array:
        """The rows that beat the first, the best first."""
        worst = violations(outputs[:, 1:], equalities).max(axis=1, initial=0.0)
        worst = np.where(np.isfinite(outputs).all(axis=1), excesses_of(worst), math.inf)
        order = ranking(outputs[:, 0], worst)
        return order[: int(np.flatnonzero(order == 0)[0])]

    steps = np.unique(inside(_joint_moves(count, random)), axis=0)
    predicted = here + steps @ np.nan_to_num(slopes) + steps**2 @ np.nan_to_num(bends)
    likely = steps[improving(np.vstack([here, predicted]))[:_TRIED] - 1]
    for tried in (likely, random.permutation(inside(_pairs(count)))[:_MOST_PAIRS]):
        if len(tried):
            outputs = yield from outputs_at(task, points := moved(tried))
            if outputs.shape[1] == len(here) and len(
                better := improving(np.vstack([here, outputs]))
            ):
                return np.asarray(points[better[0] - 1])
    return x


def _joint_moves(count: int, random: np.random.Generator) -> Array:
    reaches = random.choice(_REACHES, (_MOVES, 1))
    moved = random.integers(2, _MOST_MOVED + 1, (_MOVES, 1))
    is_moved = random.random((_MOVES, count)).argsort(axis=1) < moved
    return np.asarray(1.0 * is_moved * random.integers(-reaches, reaches + 1, (_MOVES, count)))


def _pairs(count: int) -> Array:
    single = np.vstack([np.eye(count), -np.eye(count)])
    steps = np.array([first + second for first, second in itertools.combinations(single, 2)])
    return np.asarray(steps[steps.any(axis=1)])
