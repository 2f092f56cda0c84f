"""A fit as the commands give it. Keys and columns are part of the public interface."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cenote.fitting.fit_result import LeastSquaresResult, tables_of
from cenote.optimization.result_report import ResultReport
from cenote.report.report import Section
from cenote.report.text import aligned, number


@dataclass(frozen=True)
class FitReport(ResultReport):
    outcome: LeastSquaresResult
    at: Mapping[str, Any] | None = None  # the points to predict
    types = (LeastSquaresResult,)

    def text(self, *, brief: bool = False) -> str:
        if not (table := self._predictions()):
            return repr(self.outcome)
        digits = [15] * (len(table) - 3) + [7] * 3
        rows = [list(map(number, row, digits)) for row in zip(*table.values(), strict=True)]
        names = [*list(table)[:-2], "lower 95%", "upper 95%"]
        return f"{self.outcome!r}\n\n{aligned([names, *rows], right=range(len(table)))}"

    def fields(self, *, whole: bool = False) -> dict[str, Any]:
        derived = ("stderr", "confidence_intervals", "correlation")
        fields = super().fields(whole=whole) | {key: getattr(self.outcome, key) for key in derived}
        return fields | ({"predictions": table} if (table := self._predictions()) else {})

    def draw(self, figure: Any, view: str | None) -> None:
        from cenote.fitting import fit_plots

        if view in (None, "fit") and fit_plots.can_draw(self.outcome):
            fit_plots.draw(figure, self.outcome)
        else:
            super().draw(figure, view)

    def _answer(self, title: str) -> Iterator[Section]:
        from cenote.fitting import fit_plots

        summary, *tables = tables_of(self.outcome)
        yield Section(title, rows=summary)
        yield from (Section("", rows=rows, is_headed=len(rows) > 1) for rows in tables)
        if fit_plots.can_draw(self.outcome):
            yield Section("The curve", view="fit")

    def _predictions(self) -> dict[str, Any]:
        if not self.at or np.isnan(self.outcome.fun):
            return {}
        result, columns = self.outcome, self.outcome._curve().inputs(None, self.at)
        lower, upper = result.band(columns)
        return {**columns, "predicted": result.predict(columns), "lower": lower, "upper": upper}
