"""What keeps a job from points of its box, and the region that is left.

Conditions, `allowed`, candidates and equalities that are kept make a strict region, to which every
request is moved. With only inequalities to keep, `feasibility.py` guards them, as it leaves
a solver its gradients and proofs. A region then only tells the models where to propose.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cenote.errors import InputError
from cenote.optimization.box_task import first_frame
from cenote.optimization.candidates import Candidates
from cenote.problems.allowed import Allowed
from cenote.problems.constraints import Checkable, FormulaConstraint, OutputConstraint, margins_of
from cenote.problems.problem import Manual, Problem
from cenote.problems.programs import Program
from cenote.problems.regions.listed import ListedRegion
from cenote.problems.regions.ruled import EXAMPLE_TRIES, RuledRegion
from cenote.problems.space import Space
from cenote.solvers.common.sampling import first_occurrences
from cenote.solvers.models.model_methods import MOST_VARIABLES
from cenote.solvers.protocol import Array
from cenote.solvers.registry import Method

_MOST_LISTED = 50_000  # chosen: combinations that are tried one by one, in about a second
_MOST_CELLS = 2_000_000  # chosen: of those


@dataclass(frozen=True, eq=False)
class Restrictions:
    problem: Problem
    method: Method
    start: Array | None
    keep_feasible: bool
    allowed: Allowed | None
    candidates: Candidates | None

    @cached_property
    def frame(self) -> Space:
        """With finite bounds: near the start, or near where that is moved to meet a kept sum."""
        space, frame = self.problem.space, first_frame(self.problem.space, self.start)
        if not (self.is_strict and space.is_open.any()):
            return frame
        rules = RuledRegion(space, frame, self.kept, None, None)
        centre = frame.at(np.full((1, space.dimension), 0.5))
        (x,), (is_found,) = rules.nearest(centre, space.lower, space.upper)
        return first_frame(space, x) if is_found and rules.polytope else frame

    @cached_property
    def kept(self) -> list[Checkable]:
        """The constraints that no evaluated point may break."""
        is_by_hand = isinstance(self.problem.objective, Manual)
        return [
            each
            for each in self.problem.constraints
            if isinstance(each, Checkable)
            if self.keep_feasible
            or each.keep_feasible
            or (is_by_hand and each.linear and isinstance(each, FormulaConstraint))
            or (self.candidates and each.is_free)
        ]

    @property
    def stated(self) -> str:
        """What the user has asked for that only some methods can honour; empty if nothing."""
        asked = {
            "candidates": self.candidates,
            "allowed": self.allowed,
            "conditional variables": self.problem.space.has_conditions,
        }
        return next((name for name, given in asked.items() if given), "")

    @cached_property
    def is_strict(self) -> bool:
        sums = any(each.linear and each.has_equality for each in self.kept)
        return bool(self.stated) or (sums and not self.problem.has_residuals)

    @cached_property
    def region(self) -> RuledRegion | ListedRegion | None:
        space, rules = self.problem.space, self._rules
        if not self.is_strict:
            is_modelled = self.method.regions and space.dimension <= MOST_VARIABLES
            return rules if is_modelled and rules.polytope and len(rules.examples) else None
        is_few = space.count <= min(_MOST_LISTED, _MOST_CELLS / space.dimension)
        if not (self.candidates or (is_few and self.method.regions)):
            return rules
        rows = self.candidates.rows if self.candidates else _combinations(space)
        return ListedRegion(space, rows[rules.holds(rows)])

    @property
    def is_empty(self) -> bool:
        """As far as can be told."""
        region = self.region
        if isinstance(region, ListedRegion):
            return not len(region)
        return region is not None and not len(region.examples)

    def require_possible(self) -> None:
        """Constraints that no point meets are a result, and no mistake in the input."""
        if self.stated and (self.problem.has_residuals or not self.method.regions):
            who = "least squares" if self.problem.has_residuals else self.method.name
            advice = "Use minimize, with auto" if self.problem.has_residuals else "Use auto"
            raise InputError(f"{who} cannot honour {self.stated}. {advice}.")
        if self.is_strict and self.method.proves:
            raise InputError(
                f"{self.method.name} must evaluate beside an equality for its proof. Leave out "
                "keep_feasible, or use auto."
            )
        if self.candidates and isinstance(program := self.problem.objective, Program):
            program.precision.require_exact(self.candidates.rows)
        if self.allowed and self.is_empty:
            rules = "allowed and the constraints rule" if self.kept else "allowed rules"
            if isinstance(self.region, ListedRegion):
                raise InputError(f"nothing is allowed: {rules} out every point. Loosen that.")
            raise InputError(
                f"nothing is allowed, as far as can be told: {rules} out each of up to "
                f"{EXAMPLE_TRIES:,} random points. Loosen that, or narrow the bounds. Write an "
                "equality or a narrow limit as a constraint, with keep_feasible."
            )

    def admits(self, points: Array) -> Array:
        """Which points can be the result, if they meet the constraints."""
        is_held = self.problem.space.holds(points)
        if self.candidates:
            is_held[is_held] = self._table.holds(points[is_held])
        if self.allowed and is_held.any():
            is_held[is_held] = self.allowed(points[is_held])
        return is_held

    def may_run(self, points: Array) -> Array:
        """Which of those also meet the constraints that are kept."""
        is_held = self.admits(points)
        if self.kept and is_held.any():
            is_held[is_held] = self._rules.holds(points[is_held])
        return is_held

    def require_admitted(self, x: Array, what: str) -> None:
        if self.stated and not self.admits(x[None])[0]:
            is_listed = not self.candidates or self._table.holds(x[None])[0]
            cause = "ruled out by allowed" if is_listed else "no row of the candidates"
            raise InputError(f"{what} is {cause}. Check its settings.")

    @cached_property
    def is_kept(self) -> Array:
        """For each comparison of the problem's constraints."""
        return self._columns_of(self.kept)

    def restated(self, scaled: Callable[[Array], Array], points: Array, given: Array) -> Array:
        """Constraints, with the linear ones that are kept as they are at these points."""
        if not (linear := [each for each in self.kept if each.linear]):
            return given
        columns = np.flatnonzero(self._is_linear) - len(self._is_linear)  # a program's come first
        whole = np.zeros(given.shape)
        whole[:, columns] = margins_of(linear, points)[0]
        restated = given.copy()
        restated[:, columns] = scaled(whole)[:, columns]
        return restated

    @cached_property
    def _is_linear(self) -> Array:
        return self._columns_of([each for each in self.kept if each.linear])

    def _columns_of(self, chosen: Sequence[Checkable]) -> Array:
        x = self._rules.examples[:1] if len(self._rules.examples) else self.frame.lower[None]
        marks = [
            [each in chosen]
            * len(
                each.formula.kinds if isinstance(each, OutputConstraint) else each.read(x, False)[2]
            )
            for each in (self.problem.constraints if chosen else ())
        ]
        return np.array([*itertools.chain(*marks)], bool)

    @cached_property
    def _rules(self) -> RuledRegion:
        program = self.problem.objective
        has_formats = isinstance(program, Program) and program.precision
        written = (
            program.precision.written if isinstance(program, Program) and has_formats else None
        )
        return RuledRegion(self.problem.space, self.frame, self.kept, self.allowed, written)

    @cached_property
    def _table(self) -> ListedRegion:
        assert self.candidates
        return ListedRegion(self.problem.space, self.candidates.rows)


def _combinations(space: Space) -> Array:
    """Every distinct point of a space that has few."""
    values = [
        each.stepped(np.full(count, each.low), np.arange(float(count)))
        for each in space.variables
        for count in [int(each.count)]
    ]
    points = space.canonical(np.array(list(itertools.product(*values))))
    return np.asarray(points[first_occurrences(points)])
