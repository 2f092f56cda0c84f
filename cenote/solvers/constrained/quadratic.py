"""Convex quadratic programs, by Goldfarb and Idnani's dual active-set method (1983)."""

import math

import numpy as np

from cenote.solvers.protocol import Array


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
    slack = 1e-13 * (np.abs(limits) + np.linalg.norm(z))
    for _ in range(10 * (len(limits) + 1)):
        excess = normals @ z - limits
        missed = np.where(equalities, np.abs(excess), excess) - slack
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
            full = float(normal @ z - limits[entering]) / room if room > 1e-20 else math.inf
            partial, leaving = min(
                (
                    (multipliers[row] / rate, row)
                    for row, rate in zip(active, exchange, strict=True)
                    if rate > 1e-14 and not equalities[row]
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
