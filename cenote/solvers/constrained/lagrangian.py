"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, as in Fuertes Iban and Rocha.

L = f + sum(m h + p h^2 / 2) + sum((max(0, m + p g)^2 - m^2) / (2 p)), for multipliers m and a
penalty p. Each round minimizes L, moves the multipliers, and raises p if the violation has
not fallen enough.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from cenote.solvers.common.cache import Cache
from cenote.solvers.common.compose import relay, reporting, until_enough
from cenote.solvers.common.minima import MinimaSet
from cenote.solvers.common.oracle import Oracle, Point
from cenote.solvers.common.sampling import first_point, latin_hypercube
from cenote.solvers.constrained.sqp import Solution, sqp
from cenote.solvers.lipschitz.direct import Partition
from cenote.solvers.local.gradient_methods import LOCAL_METHODS, Local
from cenote.solvers.protocol import (
    Answer,
    Array,
    Findings,
    Minimum,
    Reason,
    Request,
    Search,
    Solver,
    Task,
)

# Cited: the first penalty and its growth in Fuertes Iban and Rocha, who do not scale.
_UNSCALED_PENALTY = 1.0  # in the first round
_UNSCALED_GROWTH = 2.0  # from one round to the next
# Tuned by hand on their eight problems.
_PENALTY = 10.0  # in the first round, on scaled outputs
_GROWTH = 4.0  # of the penalty, by default
_LARGEST_PENALTY = 1e10  # beyond which the objective is lost in rounding
_ROUNDS = 100  # at most
_TIGHTENING = 0.1  # of the violation that each round is allowed
_MET = 1e-8  # the violation at the end, if SQP does not finish
_INNER_EVALS = 50  # of DIRECT in a round, for each variable
_INNER_ITERATIONS = 1000  # of DIRECT in a round, at most
_CONFIRMATIONS = 2  # further rounds of DIRECT that must fail to beat a solution
_SCALE_SAMPLES = 8  # more than there are variables


class Lagrangian:
    """The function L, of the objective and the constraints each divided by its scale."""

    def __init__(self, equalities: Array, penalty: float) -> None:
        self.equalities, self.penalty = equalities, penalty
        self.multipliers = np.zeros(len(equalities))
        self.value_scale, self.scales = 1.0, np.ones(len(equalities))

    @property
    def units(self) -> Array:
        """What turns `multipliers` into those of the unscaled problem."""
        return self.value_scale / self.scales

    def calibrate(self, task: Task) -> Search[None]:
        """Take as each scale the typical spread over a sample."""
        random = np.random.default_rng(task.seed)
        sample = latin_hypercube(task.dimension + _SCALE_SAMPLES, task.dimension, random)
        answer = yield Request(task.at(sample))
        valid = answer.values < math.inf
        if answer.constraints is not None and valid.any():
            table = np.column_stack([answer.values, answer.constraints])[valid]
            spreads = np.median(np.abs(table - np.median(table, axis=0)), axis=0)
            spreads = np.where(spreads > 0, spreads, 1.0)
            self.value_scale, self.scales = float(spreads[0]), spreads[1:]

    def updated_multipliers(self, constraints: Array) -> Array:
        """What the multipliers would become at a point."""
        moved = self.multipliers + self.penalty * constraints / self.scales
        return np.where(self.equalities, moved, np.maximum(moved, 0.0))

    def respond(self, request: Request) -> Search[Answer]:
        answer = yield Request(request.points, request.gradients)
        if answer.constraints is None:
            return answer
        updated = self.updated_multipliers(answer.constraints)
        added = (updated**2 - self.multipliers**2).sum(axis=1) / (2 * self.penalty)
        values = answer.values + self.value_scale * added
        gradients = None
        if answer.gradients is not None and answer.jacobians is not None:
            pull = np.einsum("km,kmn->kn", updated * self.units, answer.jacobians)
            gradients = answer.gradients + pull
        return Answer(np.where(np.isfinite(values), values, math.inf), gradients)


def augmented_lagrangian(
    task: Task,
    *,
    inner: Literal["direct"] | Local = "direct",
    inner_evals: int | None = None,
    penalty: float | None = None,
    growth: float | None = None,
    rounds: int = _ROUNDS,
    scale: bool = True,
    reuse: bool = True,
    finish: bool = True,
) -> Search[Findings]:
    """Honour constraints by minimizing a sequence of functions without any."""
    solver = None if inner == "direct" else LOCAL_METHODS[inner]
    penalty = penalty or (_PENALTY if scale else _UNSCALED_PENALTY)
    growth = growth or (_GROWTH if scale else _UNSCALED_GROWTH)
    cache, evals = Cache(), inner_evals or _INNER_EVALS * task.dimension
    rounds_of = _Rounds(task, solver, evals, finish, cache.__len__)
    search = rounds_of.search(penalty, growth, rounds, scale)
    yield from reporting(relay(search, cache.respond) if reuse else search, rounds_of.findings)
    return rounds_of.findings()


def under_constraints(solver: Solver, task: Task) -> Search[Findings]:
    """A local solver as the inner method, with the default settings."""
    cache = Cache()
    rounds_of = _Rounds(task, solver, 0, True, cache.__len__)
    search = relay(rounds_of.search(_PENALTY, _GROWTH, _ROUNDS, scale=True), cache.respond)
    yield from reporting(search, rounds_of.findings)
    return rounds_of.findings()


class _Rounds:
    """The outer iteration. With no `solver`, DIRECT is the inner method."""

    def __init__(
        self, task: Task, solver: Solver | None, evals: int, finish: bool, known: Callable[[], int]
    ) -> None:
        self._task, self._solver, self._evals, self._finish = task, solver, evals, finish
        self._known = known
        self._minima = MinimaSet(task.fractions)
        self._best: Solution | None = None
        self._reason, self._message, self._count = Reason.STALLED, "", 0

    def findings(self) -> Findings:
        return Findings(
            reason=self._reason,
            message=self._message,
            minima=list(self._minima.members),
            multipliers=self._best.multipliers.tolist() if self._best else None,
            details={"rounds": self._count},
        )

    def search(self, penalty: float, growth: float, rounds: int, scale: bool) -> Search[None]:
        task, oracle = self._task, Oracle(self._task)
        point = yield from first_point(oracle)
        if point.value == math.inf:
            return
        lagrangian = Lagrangian(oracle.equalities, penalty)
        if scale and task.constrained:
            yield from lagrangian.calibrate(task)
        allowed, idle = 1.0, 0
        while self._count < rounds:
            self._count += 1
            x = yield from relay(self._minimize(point.x), lagrangian.respond)
            if (found := (yield from oracle.at(x))).value < math.inf:
                point = found
            lagrangian.multipliers = lagrangian.updated_multipliers(point.constraints)
            missed = float((oracle.violations(point) / lagrangian.scales).sum())
            stuck = lagrangian.penalty == _LARGEST_PENALTY
            if missed > allowed:
                lagrangian.penalty = min(growth * lagrangian.penalty, _LARGEST_PENALTY)
            allowed = max(_TIGHTENING * allowed, 1e-12)
            idle = 0 if (yield from self._conclude(point, lagrangian)) else idle + 1
            if self._finish:
                done = self._best is not None and (bool(self._solver) or idle >= _CONFIRMATIONS)
            else:
                done = oracle.violations(point).sum() <= _MET
            if done and self._best and not self._best.converged:
                self._message = "the last descent stalled short of an optimum: try auto"
                return
            if done or stuck:
                self._reason = Reason.CONVERGED if done else Reason.STALLED
                self._message = "converged" if done else "the penalty is at its limit: try auto"
                return
        self._message = f"stopped after {rounds} rounds: allow more, or try auto"

    def _minimize(self, start: Array) -> Search[Array]:
        task = replace(self._task, start=start, constrained=False, enclose=None, known=None)
        if self._solver:
            minima = (yield from until_enough(self._solver(task))).minima
            return min(minima, key=lambda minimum: minimum.value).x if minima else start
        partition, known = Partition(task), self._known()
        for _ in range(_INNER_ITERATIONS):
            yield from partition.step()
            # Points that are remembered cost nothing, so later rounds reach further.
            evaluated = self._known() - known if known else partition.count
            if evaluated >= self._evals or partition.exhausted:
                break
        return partition.best_point

    def _conclude(self, point: Point, lagrangian: Lagrangian) -> Search[bool]:
        """Take a round's point, or SQP's finish from it, and tell whether that is a gain."""
        oracle = Oracle(self._task)
        units = lagrangian.units
        if self._finish:
            start = yield from oracle.at(point.x)
            if start.value == math.inf:  # an objective may fail where it once answered
                return False
            solution = yield from sqp(oracle, start)
        else:
            oracle.equalities = lagrangian.equalities
            violation = oracle.violation(point)
            solution = Solution(
                Minimum(point.x, point.value), violation, lagrangian.multipliers * units
            )
        if not solution.feasible:
            return False
        self._minima.add(solution.minimum)
        best = self._best.minimum if self._best else None
        if self._best and best and solution.minimum.value >= best.value - best.tolerance:
            if solution.converged and solution.minimum.value <= best.value + best.tolerance:
                self._best = self._best._replace(converged=True)
            return False
        self._best, lagrangian.multipliers = solution, solution.multipliers / units
        return True
