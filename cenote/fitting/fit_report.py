"""A fit as the commands give it. Keys and columns are part of the public interface."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cenote.errors import InputError
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.groups.group_result import GroupedResult
from cenote.fitting.models import FormulaModel
from cenote.optimization.result_report import ResultReport
from cenote.report.json_csv import as_text
from cenote.report.report import Section
from cenote.report.text import aligned, shown
from cenote.solvers.squares.least_squares import MOST_PARAMETERS


@dataclass(frozen=True)
class FitReport(ResultReport):
    outcome: LeastSquaresResult
    at: Mapping[str, Any] | None = None  # the points to predict
    types = (LeastSquaresResult,)

    def text(self, *, brief: bool = False) -> str:
        if not (table := self._predictions()):
            return repr(self.outcome)
        digits = [15] * (len(table) - 3) + [7] * 3
        rows = [list(map(shown, row, digits)) for row in zip(*table.values(), strict=True)]
        names = [*list(table)[:-2], "lower 95%", "upper 95%"]
        return f"{self.outcome!r}\n\n{aligned([names, *rows], right=range(len(table)))}"

    def fields(self, *, whole: bool = False) -> dict[str, Any]:
        result = self.outcome
        keys = ("stderr", "params_stderr", "confidence_intervals", "groups")
        fields = super().fields(whole=whole) | {key: getattr(result, key) for key in keys}
        fields["derived"] = {name: vars(each) for name, each in result.derived.items()}
        if len(result.variables) > MOST_PARAMETERS:  # of groups: millions of numbers
            fields |= {"covariance": None, "correlation": None}
        else:
            fields["correlation"] = result.correlation
        return fields | ({"predictions": table} if (table := self._predictions()) else {})

    def table(self) -> Iterator[Sequence[Any]]:
        """Of the groups, if there are any."""
        if (groups := self.outcome.groups) is None:
            yield from super().table()
            return
        for row in (list(groups[0]), *(list(each.values()) for each in groups)):
            yield [as_text(e) if isinstance(e, str) else e if e == e else "" for e in row]

    def draw(self, figure: Any, view: str | None) -> None:
        from cenote.fitting import fit_plots

        if view in (None, "fit") and fit_plots.can_draw(self.outcome):
            fit_plots.draw(figure, self.outcome)
        elif isinstance(self.outcome, GroupedResult):
            raise InputError("a fit in groups has only the view fit, once a group has a curve.")
        else:
            super().draw(figure, view)

    def sections(self) -> Iterator[Section]:
        """Of a formula's search, the record has little but copies of the best fit."""
        from cenote.optimization import page_sections

        is_formula = isinstance(self.outcome._model, FormulaModel) and self.outcome._has_point
        if not (is_formula or isinstance(self.outcome, GroupedResult)):
            yield from super().sections()
            return
        yield from self._answer(page_sections.title_of(self.outcome))
        yield from page_sections.amendments(self.outcome)

    def _answer(self, title: str) -> Iterator[Section]:
        from cenote.fitting import fit_plots

        summary, *tables = self.outcome._tables()
        yield Section(title, rows=summary)
        yield from (Section("", rows=rows, is_headed=len(rows) > 1) for rows in tables)
        if fit_plots.can_draw(self.outcome):
            yield Section("The curve", view="fit")

    def _predictions(self) -> dict[str, Any]:
        result = self.outcome
        if not (self.at and isinstance(result._model, FormulaModel)) or np.isnan(result.fun):
            return {}
        columns: dict[str, Any] = result._model.inputs(None, self.at)
        if isinstance(result, GroupedResult):
            (by, labels, _), count = result._grouped.grouping, len(next(iter(columns.values())))
            tiled = {name: np.tile(each, len(labels)) for name, each in columns.items()}
            columns = {"group" if by in tiled else by: np.repeat(labels, count), **tiled}
        points, named = (None, columns) if result.groups else (columns, {})
        lower, upper = result.band(points, **named)
        return {
            **columns,
            "predicted": result.predict(points, **named),
            "lower": lower,
            "upper": upper,
        }
