"""Stepping a job from the user's own loop."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, cast

import numpy as np

from cenote.api.optimize import FilePath, Goals
from cenote.checks import whole
from cenote.errors import InputError, brief
from cenote.optimization.entries import Entry, enter, observed
from cenote.optimization.manual import MOST_SUGGESTED, ManualJob, Observation, Trial
from cenote.optimization.mappings import as_mapping, entry_from, rows_of
from cenote.optimization.optimization_job import Optimization
from cenote.optimization.result import Result
from cenote.problems.output_formulas import VALUE
from cenote.problems.points import partial_point, points_from
from cenote.problems.problem import Manual
from cenote.solvers.protocol import Array
from cenote.store.blocks import WARM


class Stepper:
    """A job whose objective you evaluate.

    `suggest` gives points with ids, whatever is pending, and `ingest` takes their results in any
    order. Or `ask` for an array of points, and `tell` their values.

    The keywords mean what they do in `minimize`. With `jac=True`, `tell` takes gradients too.
    A `checkpoint` stays locked until the job is done or the stepper is closed.

    Examples:
        >>> stepper = Stepper([(0, 4)], method="golden")
        >>> while not stepper.done:
        ...     stepper.tell([(x[0] - 1) ** 2 for x in stepper.ask()])
        >>> stepper.result.x.round(6).tolist()
        [1.0]
    """

    def __init__(
        self,
        bounds: Any = None,
        *,
        method: str | Callable[..., Any] = "auto",
        objective: Goals | None = None,
        maximize: bool = False,
        x0: Any = None,
        jac: bool = False,
        constraints: Any = (),
        allowed: str | Callable[..., bool] | None = None,
        candidates: Any = None,
        max_evals: int | None = None,
        target: float | None = None,
        seed: int | None = 0,
        checkpoint: FilePath | None = None,
        options: Mapping[str, Any] | None = None,
        starts: int | None = None,
        warm_start: Any = None,
        keep_feasible: bool = False,
        noisy: bool = False,
        batch: int = 1,
        sheet: str | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        block: int | None = None,
        rows: str | tuple[int, int | None] | None = None,
        header_row: int | None = None,
    ) -> None:
        job = Optimization.checked(
            sense="roots" if method == "roots" else "max" if maximize else "min",
            fun=Manual(has_gradient=bool(jac)),
            bounds=bounds,
            method=method,
            objective=objective,
            x0=x0,
            constraints=constraints,
            allowed=allowed,
            candidates=candidates,
            max_evals=max_evals,
            target=target,
            seed=seed,
            checkpoint=checkpoint,
            options=options,
            starts=starts,
            warm_start=warm_start,
            keep_feasible=keep_feasible,
            noisy=noisy,
            batch=batch,
            sheet=sheet,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            block=block,
            rows=rows,
            header_row=header_row,
        )
        self._manual = ManualJob(job)
        self._finalizer = weakref.finalize(self, self._manual.close)

    @property
    def done(self) -> bool:
        return self._manual.is_done

    @property
    def result(self) -> Result:
        """The result so far, at any time."""
        return cast(Result, self._manual.launch.outcome())

    def suggest(self, count: int | None = None) -> list[dict[str, Any]]:
        """So many more points, each with its `"_id"`, chosen with the pending ones in mind.

        There are fewer only if the budget or the search is at its end. Without a count, they are
        those that the method has ready.

        Examples:
            >>> stepper = Stepper({"heat": (150, 250)})
            >>> [point["_id"] for point in stepper.suggest(2) + stepper.suggest(1)]
            [1, 2, 3]
        """
        count = None if count is None else whole("count", count, 0, MOST_SUGGESTED)
        return [as_mapping(self._manual.space, each) for each in self._manual.suggest(count)]

    def ingest(self, results: Any) -> None:
        """Take results: mappings or a DataFrame, with `"_id"` and `"fun"` or the named outputs.

        One with no `"_id"` is your own run, and needs every variable. NaN is a failure, and text
        is kept as a note. If any is wrong, none is recorded.

        Examples:
            >>> stepper = Stepper({"heat": (150, 250)})
            >>> (point,) = stepper.suggest(1)
            >>> stepper.ingest([point | {"fun": 6.5}, {"heat": 180, "fun": 4, "oven": "old"}])
            >>> stepper.result.params
            {'heat': 180.0}
        """
        problem = self._manual.problem
        entries = [entry_from(row, problem) for row in rows_of(results, "ingest")]
        enter(self._manual, entries, corrects=False)

    def enqueue(self, points: Any) -> None:
        """Have a point, or several, suggested next. The search fills in what is left out.

        Examples:
            >>> stepper = Stepper({"heat": (150, 250), "minutes": (10, 40)})
            >>> stepper.enqueue({"heat": 200})
            >>> stepper.suggest(1)[0]["heat"]
            200.0
        """
        space = self._manual.space
        if rows := [partial_point(space, row, "the point") for row in rows_of(points, "enqueue")]:
            self._manual.enqueue(np.array(rows))

    def ask(self) -> Array:
        """The points that wait for values, shape (k, n): the same ones until they are told."""
        points, space = [point.x for point in self._manual.pending()], self._manual.space
        return space.as_given(np.reshape(points, (len(points), space.dimension)))

    def tell(
        self,
        values: Any,
        gradients: Any = None,
        *,
        rows: Sequence[int] | None = None,
        at: Any = None,
    ) -> None:
        """Give a value for each point of `ask`, or for its `rows` only. NaN is a failure.

        A value may be a mapping of named outputs, or a sequence with an item for each objective.
        `at` has the points that were really used, if they are not those that were asked for.
        """
        manual, size = self._manual, self._manual.space.dimension
        if manual.launch.has_ended:
            state = "has finished" if manual.is_done else "was closed"
            raise InputError(f"this job {state}, and waits for no values.")
        manual.require_shown()
        trials = _chosen(manual.pending(), rows)
        told = _values(values, len(trials), len(manual.problem.items))
        slopes = [None] * len(trials)
        if gradients is not None:
            slopes = list(_numbers("gradients", gradients, (len(trials), size)))
        places = self._points(at, len(trials))
        manual.tell(list(map(self._observed, trials, told, places, slopes)))

    def correct(self, row: int, value: Any, *, at: Any = None) -> None:
        """Correct the value or outputs in a row of `result.history`, or its point.

        The record keeps what stood there.
        """
        history = self.result.history
        row = whole("row", row, -len(history), len(history) - 1)
        if history.run[row] == WARM:
            raise InputError(f"row {row} is from the warm start. Correct it there, and start anew.")
        trial = self._manual.trial(int(history.id[row]))
        assert trial
        (told,) = _values([value], 1, len(self._manual.problem.items))
        self._manual.correct([self._observed(trial, told, *self._points(at, 1))])

    def _recorded(self) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """For an integration that resumes: the results so far, and the points that are pending."""
        manual, space = self._manual, self._manual.space
        told = [as_mapping(space, e) | e.outputs.by_name() for e in manual.told() if e.outputs]
        return told, [as_mapping(space, each) for each in manual.waiting()]

    def _observed(self, trial: Trial, told: Any, x: Array | None, slope: Any = None) -> Observation:
        manual = self._manual
        entry = entry_from(told, manual.problem) if isinstance(told, Mapping) else None
        entry = entry or Entry(trial.id, {VALUE: told}, {})
        observation = observed(manual, entry._replace(gradient=slope), trial)
        return observation if x is None else observation._replace(x=x)

    def _points(self, at: Any, count: int) -> Sequence[Array | None]:
        if at is None:
            return [None] * count
        if len(points := points_from(self._manual.space, at, "at")) != count:
            raise InputError(f"at has {len(points)} points, but must have {count}: one a value.")
        for x in points:
            self._manual.job.restrictions.require_admitted(x, "at")
        return list(points)

    def close(self) -> None:
        """Save the job and release its file."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _chosen(pending: list[Trial], rows: Sequence[int] | None) -> list[Trial]:
    if rows is None:
        return pending
    if not all(isinstance(row, int | np.integer) and 0 <= row < len(pending) for row in rows):
        raise InputError(f"rows is {list(rows)}, but ask() has rows 0 to {len(pending) - 1}.")
    if len(set(rows)) < len(rows):
        raise InputError("a point is told twice. Give one value for each.")
    return [pending[row] for row in rows]


def _values(given: Any, count: int, items: int) -> list[Any]:
    """A number, a mapping, or a sequence of so many `items` for each point."""
    given = list(given) if hasattr(given, "__next__") else given
    is_table = isinstance(given, Mapping) or len(getattr(given, "columns", ())) > 1
    if is_table or (isinstance(given, list | tuple) and any(isinstance(e, Mapping) for e in given)):
        told = rows_of(given, "tell") if is_table else list(given)
        _require_count("values", len(told), (count,))
        return told
    if items > 1:
        if (
            isinstance(given, tuple)
            and count > 1
            and all(np.ndim(each) and hasattr(each, "shape") for each in given)
        ):
            raise InputError(
                "tell got a tuple of arrays, which may hold points or objectives. Give a row for "
                "each point, as numpy.column_stack makes of the objectives. Nothing was recorded."
            )
        is_bare = count == 1 and np.shape(np.array(given, object)) == (items,)
        told = [given] if is_bare or not hasattr(given, "__len__") else list(given)
        _require_count("values", len(told), (count,))
        return told
    return list(_numbers("values", given, (count,)).tolist())


def _numbers(name: str, given: Any, shape: tuple[int, ...]) -> Array:
    try:
        array = np.array(list(given) if hasattr(given, "__next__") else given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {brief(given)}.") from None
    _require_count(name, array.size, shape)
    return array.reshape(shape)


def _require_count(name: str, count: int, shape: tuple[int, ...]) -> None:
    if count != np.prod(shape):
        raise InputError(
            f"tell got {count} {name}, but expected {np.prod(shape)} for the "
            f"{shape[0]} point{'s' * (shape[0] != 1)} asked. Nothing was recorded."
        )
