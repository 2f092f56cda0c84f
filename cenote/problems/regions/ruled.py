"""A region that rules define: conditions, constraints that are always kept, and what is allowed."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cenote.problems.constraints import Checkable, margins_of
from cenote.problems.regions.polytope import Polytope
from cenote.problems.space import Space
from cenote.solvers.common.sampling import first_occurrences
from cenote.solvers.protocol import Array, violations

_TRIES = 16  # chosen: random points for each one that is wanted, before a draw gives up
_EXAMPLES = 256  # chosen: allowed points that are kept for a draw that finds too few
EXAMPLE_TRIES = 50_000  # chosen: random points among which those are sought, in about a second
_AT_BOUND = 0.15  # chosen: in later tries, the chance of each bound, where rules often turn


class RuledRegion:
    is_listed = False

    def __init__(
        self,
        space: Space,
        frame: Space,
        kept: Sequence[Checkable],
        allowed: Callable[[Array], Array] | None,
        written: Callable[[Array], Array] | None,
    ) -> None:
        """`frame` has finite bounds. `written` gives a point as a program is told it."""
        self._space, self._frame, self._kept = space, frame, kept
        self._allowed, self._written = allowed, written
        self.ignored = space.is_label
        self.polytope: Polytope | None = None
        if linear := [each.linear for each in kept if each.linear]:
            sides = np.where(frame.is_free, frame.upper - frame.lower, 1.0)
            rows, offsets, equalities = map(np.concatenate, zip(*linear, strict=True))
            self.polytope = Polytope(rows, offsets, equalities, sides)

    def holds(self, points: Array) -> Array:
        """Of points within the bounds. No rule is asked about one that an earlier rule forbids."""
        is_held = np.ones(len(points), bool)
        for each in sorted(self._kept, key=lambda each: not each.linear):
            if is_held.any():
                missed = violations(*margins_of([each], points[is_held]))
                is_held[is_held] = (missed == 0).all(axis=1)
        if self._allowed and is_held.any():
            is_held[is_held] = self._allowed(points[is_held])
        return is_held

    def nearest(self, points: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        points = self._space.canonical(self._on_grid(points.clip(lower, upper)))
        is_held = self.holds(points)
        if self.polytope and not is_held.all():
            inside = self.polytope.nearest(points[~is_held], lower, upper)
            points[~is_held] = moved = self.rounded(inside, (lower, upper))
            is_held[~is_held] = self.holds(moved)
        return points, is_held

    def rounded(
        self,
        points: Array,
        box: tuple[Array, Array],
        shortened: Callable[[Array], Array] | None = None,
        order: Sequence[int] = (),
    ) -> Array:
        """On their steps, and then with the variables in `order` shortened, keeping any sums."""

        def on_grid(points: Array) -> Array:
            return self._on_grid(shortened(points) if shortened else points)

        if not self.polytope:
            return self._space.canonical(on_grid(points))
        columns = self.polytope.columns
        turns = list(dict.fromkeys([*self._coarse_first, *order]))
        whole, inside = on_grid(points), self.polytope.on_grid(points, box, on_grid, turns)
        whole[:, columns] = self._on_grid(inside)[:, columns]
        return self._space.canonical(whole)

    def draw(self, count: int, random: np.random.Generator, lower: Array, upper: Array) -> Array:
        found = self._drawn(count, _TRIES * count, random, lower, upper)
        if len(found) < count:
            is_inside = ((self.examples >= lower) & (self.examples <= upper)).all(axis=1)
            found = np.vstack([found, random.permutation(self.examples[is_inside])])
        return np.asarray(found[first_occurrences(found)[:count]])

    @cached_property
    def examples(self) -> Array:
        """Empty if no allowed point was found."""
        frame, random = self._frame, np.random.default_rng(0)
        tries = min(EXAMPLE_TRIES, 100 * EXAMPLE_TRIES // frame.dimension)
        return self._drawn(_EXAMPLES, tries, random, frame.lower, frame.upper)[:_EXAMPLES]

    def _drawn(
        self, count: int, tries: int, random: np.random.Generator, lower: Array, upper: Array
    ) -> Array:
        space, found, tried = self._space, np.empty((0, len(lower))), 0
        first, last = (
            space.to_box(lower) - space.discrete / 2,
            space.to_box(upper) + space.discrete / 2,
        )
        while len(found) < count and tried < tries:
            fractions = random.random((max(count, tried), len(lower)))
            places = first + fractions * (last - first)
            points = space.from_box(np.where(space.discrete, np.rint(places), places))
            if tried > count:
                ends = random.random(points.shape)
                points = np.where(
                    ends < _AT_BOUND, lower, np.where(ends > 1 - _AT_BOUND, upper, points)
                )
            if self.polytope:
                inside = self.polytope.nearest(
                    points.clip(lower, upper), lower, upper, surely=not tried
                )
                if not len(points := self.polytope.spread(inside, lower, upper, random)):
                    break
                points = self.rounded(points.clip(lower, upper), (lower, upper))
            points, is_held = self.nearest(points, lower, upper)
            found, tried = np.vstack([found, points[is_held]]), tried + len(fractions)
        return found

    def _on_grid(self, points: Array) -> Array:
        points = self._space.stepped(points)
        return self._written(points) if self._written else points

    @cached_property
    def _coarse_first(self) -> list[int]:
        """The variables that `_on_grid` changes. A finer one can make up for a coarser one."""
        points = self._frame.at(np.random.default_rng(0).random((_EXAMPLES, self._frame.dimension)))
        changes = np.abs(self._on_grid(points) - points).max(axis=0)
        return [each for each in np.argsort(-changes, kind="stable").tolist() if changes[each]]
