"""Convex quadratic programs, by Goldfarb and Idnani's dual active-set method (1983).

From the unconstrained minimum, the most violated constraint joins the active set, and any whose
multiplier would turn negative leaves it, until B d + g + A'm = 0 holds at a feasible d.
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.common.oracle import positive_definite
from cenote.solvers.protocol import Array

# Derived: a few hundred roundings, as the rows have unit length.
_MET = 1e-13  # a row's excess that counts as zero
_DEPENDENT = 1e-20  # a row whose squared part outside the active ones is less depends on them
_LEAST_RATE = 1e-14  # at which a multiplier must fall for its row to leave
_PASSES = 10  # chosen: a limit on cycling, for each row
_ELASTICITY = 1e6  # tuned on the eight constrained problems: a missed row's stiffness, over B's


class Step(NamedTuple):
    direction: Array
    multipliers: Array
    elastic: bool  # the linearized constraints could not all be met


def elastic_step(
    curvature: Array,
    slopes: Array,
    constraints: Array,
    equalities: Array,
    lower: Array,
    upper: Array,
) -> Step | None:
    """SQP's step within bounds. Contradictory constraints are missed by as little as can be.

    `slopes` are those of the objective, and then of each constraint.
    """
    size, count = len(lower), len(constraints)
    rows = np.vstack([slopes[1:], np.eye(size), -np.eye(size)])
    limits = np.concatenate([-constraints, upper, -lower])
    equalities = np.concatenate([equalities, np.zeros(2 * size, dtype=bool)])
    if not all(np.isfinite(each).all() for each in (curvature, rows * rows, limits)):
        return None
    curvature = positive_definite(curvature, 1e-12)
    if solved := solve_quadratic(curvature, slopes[0], rows, limits, equalities):
        return Step(solved[0], solved[1][:count], elastic=False)
    scales = np.linalg.norm(slopes[1:], axis=1) + np.abs(constraints) + 1e-300
    widened = np.eye(size + count) * _ELASTICITY * np.trace(curvature)
    widened[:size, :size] = curvature
    rows = np.hstack([rows, -np.eye(len(rows), count) * scales])
    solved = solve_quadratic(widened, np.pad(slopes[0], (0, count)), rows, limits, equalities)
    return Step(solved[0][:size], solved[1][:count], elastic=True) if solved else None


def solve_quadratic(
    curvature: Array, gradient: Array, rows: Array, limits: Array, equalities: Array
) -> tuple[Array, Array] | None:
    """The d that minimizes d'Bd/2 + g'd with rows @ d <= limits, and the rows' multipliers.

    Marked rows are equalities. None means that the rows contradict each other.
    """
    # In the coordinates z = L'd, with B = LL', this is the nearest point of a polyhedron.
    unfactor = np.linalg.inv(np.linalg.cholesky(curvature))
    normals, z = rows @ unfactor.T, -(unfactor @ gradient)
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    normals, limits = normals / lengths[:, None], limits / lengths
    signs, multipliers = np.ones(len(limits)), np.zeros(len(limits))
    active: list[int] = []
    rounding = _MET * (np.abs(limits) + np.linalg.norm(z))
    for _ in range(_PASSES * (len(limits) + 1)):
        excess = normals @ z - limits
        missed = np.where(equalities, np.abs(excess), excess) - rounding
        missed[active] = 0.0
        entering = int(missed.argmax())
        if missed[entering] <= 0:
            return unfactor.T @ z, signs * multipliers / lengths
        if excess[entering] < 0:  # an equality, missed from below
            for column in (normals, limits, signs):
                column[entering] *= -1
        while entering not in active:
            normal = normals[entering]
            exchange = np.linalg.lstsq(normals[active].T, normal, None)[0] if active else z[:0]
            across = normal - exchange @ normals[active]
            room = float(across @ across)
            full = float(normal @ z - limits[entering]) / room if room > _DEPENDENT else math.inf
            partial, leaving = min(
                (
                    (multipliers[row] / rate, row)
                    for row, rate in zip(active, exchange, strict=True)
                    if rate > _LEAST_RATE and not equalities[row]
                ),
                default=(math.inf, 0),
            )
            if not (length := min(full, partial)) < math.inf:
                return None
            z = z - length * across
            multipliers[active] -= length * exchange
            multipliers[entering] += length
            if full <= partial:
                active.append(entering)
            else:
                active.remove(leaving)
                multipliers[leaving] = 0.0
    return None
