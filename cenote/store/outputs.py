"""What evaluations gave, by name. Only `as_table` and `from_table` know an order of columns."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

TIMED = 0.001  # chosen: seconds; to record the time of a quicker evaluation would slow it down
HIDDEN = "\0"  # begins the name of an output that is kept for amendments, and is not shown
Cause = Literal["timeout", "signal", "crash"]


class Scatter(NamedTuple):
    """What the statistics of a fit need to know of the residuals at one point."""

    rows: float
    robust_sd: float  # NaN, unless the loss is robust
    inflation: float  # of the covariance, beyond that s.d. squared over R'R


class Reading(NamedTuple):
    """What is known of named outputs beyond their last values, until they are recorded."""

    series: dict[str, NDArray[Any]]  # (k, length)
    units: dict[str, str]
    unclear: dict[str, str]  # a line in which it has no clear value
    cut: str = ""  # why only the end of the text was read

    def update(self, later: "Reading") -> None:
        self.series.update(later.series)
        self.units.update(later.units)
        self.unclear.update(later.unclear)


class Outputs(NamedTuple):
    """Of k evaluations in n variables, as the objective and its m constraints gave them."""

    values: NDArray[Any]  # (k,)
    constraints: NDArray[Any] | None = None  # (k, m)
    gradients: NDArray[Any] | None = None  # (k, n)
    jacobians: NDArray[Any] | None = None  # (k, m, n)
    named: NDArray[Any] | None = None  # (k, p): a simulator's or a model's outputs
    # Least squares: the residuals, or fewer numbers that stand for them; and with gradients, R
    # such that R'R is J'J.
    residuals: NDArray[Any] | None = None  # (k, q)
    factors: NDArray[Any] | None = None  # (k, n, n)
    scatter: NDArray[Any] | None = None  # (k, 3): the fields of `Scatter`
    times: NDArray[Any] | None = None  # (k, 2): when each began, in Unix time, and its seconds
    # With several objectives: each as it is minimized. `values` is then the first, in its own sign.
    scores: NDArray[Any] | None = None  # (k, objectives)
    # Of an objective that reports its steps: the value after each, with NaN beyond its last; and 1
    # if it was stopped there. Its value is then NaN, though it has not failed.
    curves: NDArray[Any] | None = None  # (k, steps)
    pruned: NDArray[Any] | None = None  # (k,)
    names: tuple[str, ...] = ()  # of the named outputs
    kinds: str = ""  # for each constraint, "<" if it must be <= 0 and "=" if it must be 0
    note: str | None = None  # why they failed; a file keeps it in an event of its own
    # These are not stored.
    lacks_value: bool = False  # it is still to be worked out from the named outputs
    folder: str | None = None  # in which a program ran, if that may be kept
    cause: Cause | None = None  # of a failure, if one of these
    reading: Reading | None = None

    @property
    def layout(self) -> list[Any]:
        """Which outputs there are, in the arguments of `from_table`; none that is not needed."""
        residuals = 0 if self.residuals is None else self.residuals.shape[1]
        layout = [self.kinds, self.gradients is not None, list(self.names), residuals]
        objectives = 0 if self.scores is None else self.scores.shape[1]
        if self.curves is not None:
            return [*layout, self.times is not None, objectives, self.curves.shape[1]]
        if objectives:
            return [*layout, self.times is not None, objectives]
        if self.times is not None:
            return [*layout, True]
        return layout if residuals else layout[: 3 if self.names else 2 * any(layout)]

    @property
    def shown_names(self) -> list[str]:
        return [name for name in self.names if not name.startswith(HIDDEN)]

    @property
    def equalities(self) -> NDArray[Any]:
        return np.array([kind == "=" for kind in self.kinds], dtype=bool)

    @property
    def residual_count(self) -> int:
        """Zero if these evaluations have none."""
        return 0 if self.scatter is None else int(np.nan_to_num(self.scatter[:, 0]).max())

    @property
    def is_pruned(self) -> NDArray[Any]:
        return np.zeros(len(self.values), bool) if self.pruned is None else np.equal(self.pruned, 1)

    @property
    def steps(self) -> NDArray[Any]:
        """How many each curve has."""
        if self.curves is None:
            return np.zeros(len(self.values), int)
        counts = np.arange(1, self.curves.shape[1] + 1)
        return np.asarray(np.where(np.isnan(self.curves), 0, counts).max(axis=1))

    def by_name(self) -> dict[str, float]:
        """The named outputs of the first evaluation."""
        row = [] if self.named is None else self.named[0].tolist()
        return dict(zip(self.names, row, strict=True))

    def with_named(self, columns: Mapping[str, Any]) -> "Outputs":
        """With further named outputs, or other values of those that it has."""
        own = {} if self.named is None else dict(zip(self.names, self.named.T, strict=True))
        whole = own | dict(columns)
        return self._replace(named=np.column_stack(list(whole.values())), names=tuple(whole))

    def timed(self, began: float, seconds: float) -> "Outputs":
        """Evaluations that were made in one call share its time. Quick ones keep none."""
        if seconds <= TIMED * (count := len(self.values)):
            return self
        return self._replace(times=np.full((count, 2), [began, seconds / count]))

    def rows(self, rows: slice | NDArray[Any]) -> "Outputs":
        parts: Sequence[Any] = self
        return Outputs._make(part[rows] if hasattr(part, "shape") else part for part in parts)

    def as_table(self) -> NDArray[Any]:
        arrays = [np.asarray(part) for part in self if hasattr(part, "shape")]
        return np.concatenate([part.reshape(len(part), -1) for part in arrays], axis=1)

    @staticmethod
    def from_table(
        table: NDArray[Any],
        size: int,
        kinds: str = "",
        gradients: bool = False,
        names: Sequence[str] = (),
        residuals: int = 0,
        is_timed: bool = False,
        objectives: int = 0,
        steps: int = 0,
    ) -> "Outputs":
        """The inverse of `as_table`, given the number of variables and the layout."""
        is_sound = isinstance(gradients, bool) and all(isinstance(name, str) for name in names)
        if kinds.strip("<=") or not is_sound or min(residuals, objectives, steps) < 0:
            raise ValueError("not a layout")
        count = 1 + len(kinds)
        outputs = Outputs(table[:, 0], table[:, 1:count] if kinds else None, kinds=kinds)
        if steps:
            outputs = outputs._replace(curves=table[:, -steps - 1 : -1], pruned=table[:, -1])
            table = table[:, : -steps - 1]
        if objectives:
            outputs = outputs._replace(scores=table[:, -objectives:])
            table = table[:, :-objectives]
        if is_timed:
            outputs, table = outputs._replace(times=table[:, -2:]), table[:, :-2]
        widths = [count * (1 + size * gradients), len(names), residuals, size * size * gradients]
        _, named, kept, factors, scatter = np.split(table, np.cumsum(widths), axis=1)
        if names:
            outputs = outputs._replace(named=named, names=tuple(names))
        if residuals:
            squares = factors.reshape(-1, size, size) if gradients else None
            outputs = outputs._replace(residuals=kept, factors=squares, scatter=scatter)
        if not gradients:
            return outputs
        slopes = table[:, count : count * (1 + size)].reshape(len(table), count, size)
        return outputs._replace(gradients=slopes[:, 0], jacobians=slopes[:, 1:] if kinds else None)


def width_of(
    size: int,
    kinds: str = "",
    gradients: bool = False,
    names: Sequence[str] = (),
    residuals: int = 0,
    is_timed: bool = False,
    objectives: int = 0,
    steps: int = 0,
) -> int:
    """Of a table with this layout."""
    of_fit = residuals + size * size * gradients + len(Scatter._fields) if residuals else 0
    others = len(names) + of_fit + 2 * bool(is_timed) + objectives + steps + bool(steps)
    return (1 + len(kinds)) * (1 + size * gradients) + others


def failure(note: str, count: int = 1) -> Outputs:
    return Outputs(np.full(count, np.nan), note=note)


def concatenated(many: Sequence[Outputs]) -> Outputs:
    """One after another, with NaN for what some of them lack."""

    def column(parts: Sequence[Any]) -> Any:
        # Each episode joins thousands of parts, so their types are looked at first.
        types = set(map(type, parts))
        if not any(hasattr(each, "__array__") for each in types):
            return None
        if types == {np.ndarray}:
            with contextlib.suppress(ValueError):  # their rows differ in width
                return np.concatenate(parts)
        arrays = [part for part in parts if hasattr(part, "shape")]
        shape, row = max(part.shape[1:] for part in arrays), 0
        whole = np.full((sum(len(each.values) for each in many), *shape), np.nan)
        for each, part in zip(many, parts, strict=True):
            if part is not None:
                whole[row:][tuple(map(slice, part.shape))] = part
            row += len(each.values)
        return whole

    kinds = max((each.kinds for each in many), key=len)
    names = tuple(dict.fromkeys(name for each in many for name in each.names))
    if any(each.names != names for each in many):
        many = [_with_names(each, names) for each in many]
    whole = Outputs._make(map(column, zip(*many, strict=True)))
    return whole._replace(kinds=kinds, names=names, lacks_value=False)


def _with_names(outputs: Outputs, names: tuple[str, ...]) -> Outputs:
    named = np.full((len(outputs.values), len(names)), np.nan)
    if outputs.names:
        named[:, [names.index(name) for name in outputs.names]] = outputs.named
    return outputs._replace(named=named, names=names)
