"""Stepping a job from the user's own loop."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, cast

import numpy as np

from cenote.api.optimize import FilePath
from cenote.checks import whole
from cenote.errors import InputError
from cenote.optimization.job import Optimization
from cenote.optimization.manual import Exchange
from cenote.optimization.result import Result
from cenote.problems.problem import Manual
from cenote.solvers.protocol import Array
from cenote.store.record import WARM


class Stepper:
    """A job whose objective you evaluate: `ask` for points, `tell` their values.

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
        maximize: bool = False,
        x0: Any = None,
        jac: bool = False,
        constraints: Any = (),
        max_evals: int | None = None,
        target: float | None = None,
        seed: int = 0,
        checkpoint: FilePath | None = None,
        options: Mapping[str, Any] | None = None,
        starts: int | None = None,
        warm_start: FilePath | None = None,
        keep_feasible: bool = False,
        noisy: bool = False,
        batch: int = 1,
    ) -> None:
        job = Optimization.checked(
            sense="roots" if method == "roots" else "max" if maximize else "min",
            fun=Manual(has_gradient=bool(jac)),
            bounds=bounds,
            method=method,
            x0=x0,
            constraints=constraints,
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
        )
        self._exchange = Exchange(job)
        self._finalizer = weakref.finalize(self, self._exchange.close)

    @property
    def done(self) -> bool:
        return not self._exchange.pending()

    @property
    def result(self) -> Result:
        """The result so far, at any time."""
        return cast(Result, self._exchange.launch.outcome())

    def ask(self) -> Array:
        """The points that wait for values, shape (k, n): the same ones until they are told."""
        points = [point.x for point in self._exchange.pending()]
        space = self._exchange.problem.space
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

        `at` has the points that were really used, if they are not those that were asked for.
        """
        pending = self._exchange.pending()
        if rows is not None:
            if not all(
                isinstance(row, int | np.integer) and 0 <= row < len(pending) for row in rows
            ):
                raise InputError(
                    f"rows is {list(rows)}, but ask() has rows 0 to {len(pending) - 1}."
                )
            pending = [pending[row] for row in rows]
        self._exchange.tell(pending, values, gradients, self._points(at, len(pending)))

    def correct(self, row: int, value: float, *, at: Any = None) -> None:
        """Mend the value in a row of `result.history`, or its point. The record keeps both."""
        told = self._exchange.told()
        row = whole("row", row, -len(self.result.history), len(self.result.history) - 1)
        if self.result.history.run[row] == WARM:
            raise InputError(f"row {row} is from the warm start. Mend it there, and start anew.")
        row -= (len(self.result.history) - len(told)) * (row >= 0)
        self._exchange.correct([told[row]], [value], self._points(at, 1))

    def _points(self, at: Any, count: int) -> Array | None:
        if at is None:
            return None
        if len(points := self._exchange.problem.space.points_from(at, "at")) != count:
            raise InputError(f"at has {len(points)} points, but must have {count}: one a value.")
        return points

    def close(self) -> None:
        """Save the job and release its file."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
