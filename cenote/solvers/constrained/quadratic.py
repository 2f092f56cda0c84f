"""Convex quadratic programs, by Goldfarb and Idnani's dual active-set method (1983).

From the unconstrained minimum, the most violated constraint joins the active set, and any whose
multiplier would turn negative leaves it, until B d + g + A'm = 0 holds at a feasible d.
"""

import math

import numpy as np

from cenote.solvers.protocol import Array

# Derived: a few hundred roundings, as the rows have unit length.
_MET, _DEPENDENT, _LEAST_RATE = 1e-13, 1e-20, 1e-14  # a row's excess, its squared part, an exchange
_PASSES = 10  # chosen: a limit on cycling, for each row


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
