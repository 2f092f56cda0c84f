"""A result as the commands give it. Keys and columns are part of the public interface."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cenote.optimization.result import Result
from cenote.report.data import as_text, public_fields
from cenote.report.interface import BAD_INPUT, NO_POINT, Report

_EXIT_CODES = {
    **dict.fromkeys(("refuted", "bad-gradient"), BAD_INPUT),
    **dict.fromkeys(("failed", "infeasible", "stalled", "blocked"), NO_POINT),
}


class ResultReport(Report[Result]):
    types = (Result,)

    def text(self, *, brief: bool = False) -> str:
        return repr(self.outcome)

    def fields(self, *, whole: bool = False) -> dict[str, Any]:
        result = self.outcome
        fields = public_fields(result) | {
            "x": None if math.isnan(result.fun) else np.ravel(result.x),
            "optima": result.optima.reshape(-1, len(result.variables)),
            "local_optima": [{**vars(each), "x": np.ravel(each.x)} for each in result.local_optima],
        }
        return fields | ({"history": public_fields(result.history)} if whole else {})

    def table(self) -> Iterator[Sequence[Any]]:
        history = self.outcome.history
        constraints = [
            f"{'h' if equal else 'g'}{n}" for n, equal in enumerate(history.equalities, 1)
        ]
        violation = ["violation"] if constraints else []
        yield [
            *map(as_text, self.outcome.variables),
            "fun",
            *constraints,
            *violation,
            "run",
            "note",
        ]
        columns = [history.x, history.fun, history.constraints] + [history.violation] * len(
            violation
        )
        table = np.column_stack(columns)
        for row, (numbers, run) in enumerate(zip(table, history.run.tolist(), strict=True)):
            yield [*numbers.tolist(), run, as_text(history.notes.get(row, ""))]

    def draw(self, figure: Any, view: str | None) -> None:
        from cenote.optimization import views

        views.draw(figure, self.outcome, view)

    def exit_code(self) -> int:
        return _EXIT_CODES.get(self.outcome.status, 0)
