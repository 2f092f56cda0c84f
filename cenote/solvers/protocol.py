"""What a solver and its driver say to each other.

A solver is a generator function of a `Task` and keyword options. The rules:

1. It yields a `Request`, is sent an `Answer`, and returns its `Findings`, with a `Reason`.
2. It always minimizes. A failed evaluation arrives as the value +inf.
3. It is pure: the same task, options and answers give the same requests.
4. It asks only for points inside the task's box, and for as many at once as it can use.
5. It knows no budget and may be dropped at any request. `Request.findings` tells what it
   had found by then, and `Request.enough` where it would stop if nobody set a budget.

One generator is one episode. Most methods are a single episode; see `handover.py` for the others.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
T = TypeVar("T")

EPSILON = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)  # below this, floats lose digits and dividing by one overflows
FEASIBLE = 1e-6  # the largest violation that counts as met; a job scales smaller constraints up


class Enclosure(NamedTuple):
    """Guaranteed ranges of the objective, shape (k,), and its gradient, (k, n), on k boxes.

    `low` is +inf where the objective is defined nowhere in a box. The slopes are
    infinite where it may be discontinuous or only partly defined.
    """

    low: Array
    high: Array
    slope_low: Array
    slope_high: Array


Enclose: TypeAlias = Callable[[Array, Array], Enclosure]


class Region(Protocol):
    """The part of a box that may be evaluated. Each function keeps to the bounds that it gets."""

    is_listed: bool  # it has only some rows, and no slope leads from one to another
    ignored: Array  # marks the variables that only name a row

    def nearest(self, points: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """A point near each, and which of those lie in the region."""

    def draw(self, count: int, random: np.random.Generator, lower: Array, upper: Array) -> Array:
        """At most so many distinct points, from all over it."""


@dataclass(frozen=True, eq=False)
class Task:
    """All that a solver knows before its first request.

    Examples:
        >>> Task([0, -1], [4, 1]).centre.tolist()
        [2.0, 0.0]
    """

    lower: Array
    upper: Array
    start: Array | None = field(default=None, kw_only=True)
    seed: int = field(default=0, kw_only=True)
    has_gradient: bool = field(default=False, kw_only=True)
    constrained: bool = field(default=False, kw_only=True)
    has_residuals: bool = field(default=False, kw_only=True)  # the value is a sum of their squares
    objectives: int = field(default=1, kw_only=True)  # with several, see `Answer.scores`
    # Marks the variables that are rounded before the objective sees them.
    integers: Array | None = field(default=None, kw_only=True)
    # Marks those of the integers whose values only stand for names, and so have no order.
    unordered: Array | None = field(default=None, kw_only=True)
    # What `stepped` does, where the integers' values are not just the whole numbers.
    stepping: Callable[[Array, Array], Array] | None = field(default=None, kw_only=True)
    # Interval arithmetic on a formula: corners (k, n) and (k, n) to their `Enclosure`.
    enclose: Enclose | None = field(default=None, kw_only=True)
    # The same, for the constraints if all are formulas: an `Enclosure` for each, and whether it is
    # an equality.
    enclose_constraints: Sequence[tuple[Enclose, bool]] | None = field(default=None, kw_only=True)
    # The same point gives different values, so a repeat is of use and the lowest is a lucky draw.
    noisy: bool = field(default=False, kw_only=True)
    batch: int = field(default=1, kw_only=True)  # how many points to ask for at once
    # The box only gives the scale around a start, for a problem that lacks bounds.
    is_window: bool = field(default=False, kw_only=True)
    # Points (k, n) that were evaluated before this search, with their answer. After an amendment,
    # some may lie outside the box.
    known: "tuple[Array, Answer] | None" = field(default=None, kw_only=True)
    # Private: a point outside the constraints gets an extrapolated value, which the record lacks.
    is_extrapolated: bool = field(default=False, kw_only=True)
    # Private: where the box may be evaluated, if not everywhere; and which of the last constraints
    # are met all over that.
    region: Region | None = field(default=None, kw_only=True)
    kept: Array | None = field(default=None, kw_only=True)
    # Private: trials may be stopped early. Those are answered as failures, and known by estimates.
    is_pruned: bool = field(default=False, kw_only=True)
    # Points (k, n) that were being evaluated when this search began.
    pending: Array | None = field(default=None, kw_only=True)
    # Private: the `Findings.handover` of the episode before; empty if the search begins anew.
    handover: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "start"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.array(given, dtype=float, ndmin=1))

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def is_enclosed(self) -> bool:
        """Whether interval arithmetic covers the objective and every constraint."""
        return bool(self.enclose and (self.enclose_constraints or not self.constrained))

    @cached_property
    def width(self) -> Array:
        width: Array = self.upper - self.lower
        return width

    @property
    def centre(self) -> Array:
        return self.lower + 0.5 * self.width

    def clip(self, points: Array) -> Array:
        """The nearest points inside the box."""
        inside: Array = np.minimum(np.maximum(points, self.lower), self.upper)
        return inside

    def holds(self, points: Array) -> Array:
        """Which points lie inside the box."""
        return np.asarray((self.clip(points) == points).all(axis=-1))

    def stepped(self, points: Array, steps: Array | float = 0.0) -> Array:
        """With each integer variable so many of its values away from the nearest one."""
        if self.stepping:
            return self.stepping(*np.broadcast_arrays(points, steps))
        return np.where(
            False if self.integers is None else self.integers, np.rint(points) + steps, points
        )

    def at(self, fractions: Array) -> Array:
        """The points at these fractions, from 0 to 1, of each side."""
        return self.clip(self.lower + fractions * self.width)

    def fractions(self, points: Array) -> Array:
        """The inverse of `at`."""
        fractions: Array = (points - self.lower) / self.width
        return fractions


def start_of(task: Task) -> Array:
    return task.centre if task.start is None else task.start


def integers_of(task: Task) -> Array:
    return np.zeros(task.dimension, bool) if task.integers is None else task.integers


def is_listed(task: Task) -> bool:
    return task.region is not None and task.region.is_listed


def is_kept(task: Task, count: int) -> Array:
    """Which of so many constraints no point of the task's region breaks."""
    kept = np.zeros(0, bool) if task.kept is None else task.kept
    return np.pad(kept, (count - len(kept), 0)) if count >= len(kept) else np.zeros(count, bool)


def unordered_of(task: Task) -> Array:
    return np.zeros(task.dimension, bool) if task.unordered is None else task.unordered


@dataclass(frozen=True, eq=False)
class Minimum:
    """A local minimum, and how closely it is known."""

    x: Array
    value: float
    tolerance: float = 0.0  # a value this close counts as a tie
    radius: float = 1e-4  # a point this close, as a fraction of each side, is the same minimum
    count: int = 1  # how many searches ended here


class Reason(StrEnum):
    """Why a solver stopped, or would if it were stopped where it has had `enough`."""

    FINISHED = "finished"  # it claims nothing
    CONVERGED = "converged"  # its own test of the answer is met
    STALLED = "stalled"  # it gets no further, though that test is not met
    BLOCKED = "blocked"  # failed evaluations stand in its way
    UNBOUNDED = "unbounded"  # the values fall for as far as it has followed them
    BAD_GRADIENT = "bad-gradient"  # the gradient that was given disagrees with the values


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What a solver knows beyond the best point, which its driver tracks.

    `details` holds plain data. In it, "x" names a point, and "fun" and "bound" name values
    of the objective, so that they can be given back in the user's coordinates and sign.
    """

    reason: Reason = Reason.FINISHED
    message: str = ""
    minima: Sequence[Minimum] = ()
    bound: float | None = None  # proven: no feasible value is lower; +inf if none is feasible
    intervals: Sequence[tuple[float, float]] | None = None
    roots: Sequence[float] | None = None
    undecided: Sequence[tuple[float, float]] | None = None  # where a root may or may not be
    multipliers: Sequence[float] | None = None
    refuted: bool = False  # the values contradict an assumption that the user gave
    details: Mapping[str, Any] = field(default_factory=dict)
    # Private: plain data with which the search is to go on in a new episode.
    handover: Mapping[str, Any] | None = None


@dataclass(slots=True, eq=False)
class Request:
    """Points to evaluate, shape (k, n). Constraints, if any, come with every value."""

    points: Array
    gradients: bool = False
    findings: Callable[[], Findings] | None = field(default=None, kw_only=True)
    enough: str | None = field(default=None, kw_only=True)


@dataclass(slots=True, eq=False)
class Answer:
    """What is known at the points of a request, in their order."""

    values: Array  # (k,)
    gradients: Array | None = None  # (k, n)
    # (k, m); each is met when <= 0, or when == 0 where `equalities`, shape (m,), is true.
    constraints: Array | None = field(default=None, kw_only=True)
    equalities: Array | None = field(default=None, kw_only=True)
    jacobians: Array | None = field(default=None, kw_only=True)  # (k, m, n)
    # (k, p). Their squares add up to the value, or nearly so where they stand for many more.
    residuals: Array | None = field(default=None, kw_only=True)
    residual_count: int = field(default=0, kw_only=True)  # private: how many they stand for
    # (k, q, n), with gradients: R, such that R'R is J'J for the residuals' Jacobian J.
    factors: Array | None = field(default=None, kw_only=True)
    # (k, objectives), if the task has several. Each is minimized, and `values` is the first.
    scores: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.values = np.asarray(self.values, dtype=float)

    @property
    def excesses(self) -> Array:
        """Each point's largest violation: zero if that is within tolerance, +inf if it failed."""
        worst = np.zeros(len(self.values))
        if self.constraints is not None and self.equalities is not None:
            worst = violations(self.constraints, self.equalities).max(axis=1, initial=0.0)
        return np.where(self.values < np.inf, excesses_of(worst), np.inf)

    def __getitem__(self, rows: slice | Array) -> "Answer":
        return Answer(
            self.values[rows],
            None if self.gradients is None else self.gradients[rows],
            constraints=None if self.constraints is None else self.constraints[rows],
            equalities=self.equalities,
            jacobians=None if self.jacobians is None else self.jacobians[rows],
            residuals=None if self.residuals is None else self.residuals[rows],
            residual_count=self.residual_count,
            factors=None if self.factors is None else self.factors[rows],
            scores=None if self.scores is None else self.scores[rows],
        )


def scores_in(answer: Answer, task: Task) -> Array:
    """A column for each of the task's objectives, with +inf where a point failed."""
    scores = answer.values[:, None] if answer.scores is None else answer.scores
    return np.where(answer.values[:, None] < np.inf, scores, np.full(task.objectives, np.inf))


Search: TypeAlias = Generator[Request, Answer, T]
Solver: TypeAlias = Callable[[Task], Search[Findings]]


def violations(constraints: Array, equalities: Array) -> Array:
    """By how much each constraint is missed."""
    return np.where(equalities, np.abs(constraints), np.maximum(constraints, 0.0))


def excesses_of(violations: Array) -> Array:
    """Zero in place of each violation that is within tolerance."""
    return np.where(violations > FEASIBLE, violations, 0.0)
