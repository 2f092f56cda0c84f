"""A result as the commands give it. Keys and columns are part of the public interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cenote.optimization.evaluation_table import table_section
from cenote.optimization.front import COMPROMISE
from cenote.optimization.history import column_names
from cenote.optimization.result import Result, summary_of
from cenote.optimization.sensitivity import Sensitivity
from cenote.problems.variables import Named, is_real
from cenote.report.json_csv import as_text, public_fields
from cenote.report.report import BAD_INPUT, NO_POINT, Report, Section

_EXIT_CODES = {
    **dict.fromkeys(("refuted", "bad-gradient"), BAD_INPUT),
    **dict.fromkeys(("failed", "infeasible", "stalled", "blocked", "unbounded"), NO_POINT),
}


@dataclass(frozen=True)
class ResultReport(Report[Result]):
    types: ClassVar[tuple[type, ...]] = (Result,)

    def __post_init__(self) -> None:
        object.__setattr__(self, "outcome", self.outcome._labelled or self.outcome)

    def text(self, *, brief: bool = False) -> str:
        return repr(self.outcome)

    def fields(self, *, whole: bool = False) -> dict[str, Any]:
        result = self.outcome
        fields = public_fields(result) | {
            "x": np.ravel(result.x) if result._has_point else None,
            "optima": result.optima.reshape(-1, len(result.variables)),
            "local_optima": [{**vars(each), "x": np.ravel(each.x)} for each in result.local_optima],
        }
        if result.front is not None:
            fields |= {
                "objectives": result.objectives,
                "front": [vars(each) | {"x": np.ravel(each.x)} for each in result.front],
                "hypervolume": result.hypervolume,
                "reference_point": result.reference_point,
                "compromise": COMPROMISE,
            }
        return fields | ({"history": public_fields(result.history)} if whole else {})

    def table(self) -> Iterator[Sequence[Any]]:
        history = self.outcome.history
        yield list(map(as_text, column_names(history)))
        size = len(self.outcome.variables)
        has_equal_choices = [
            isinstance(each, Named) and len(set(each.values)) < len(each.values)
            for each in self.outcome._space.variables
        ]
        for row in history:
            cells = list(row.values())
            cells[:size] = map(_setting, cells[:size], has_equal_choices)
            yield list(map(_cell, cells))

    def draw(self, figure: Any, view: str | None) -> None:
        from cenote.optimization import views

        views.draw(figure, self.outcome, view, lambda: self._sensitivity)

    def sections(self) -> Iterator[Section]:
        from cenote.optimization import page_sections

        if front := self.outcome._front:
            yield from page_sections.of_front(self.outcome, front)
        else:
            yield from self._answer(page_sections.title_of(self.outcome))
        yield from page_sections.amendments(self.outcome)
        if self.outcome._has_point and not front:
            yield from page_sections.of_search(self.outcome, self._sensitivity)
        if self.outcome._has_point:
            yield from page_sections.of_proposers(self.outcome)
        if len(self.outcome.history):
            yield table_section(self.outcome)
        yield from page_sections.failures(self.outcome)

    def _answer(self, title: str) -> Iterator[Section]:
        yield Section(title, rows=summary_of(self.outcome))

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self.outcome)

    def exit_code(self) -> int:
        is_empty = self.outcome.status == "time" and not self.outcome.success
        return _EXIT_CODES.get(self.outcome.status, NO_POINT * is_empty)


def _setting(value: Any, has_equal_choices: bool) -> Any:
    """An integer is written as a float, as every release has done, unless 1 and 1.0 are choices."""
    if value != value:  # it does not apply
        return ""
    return float(value) if is_real(value) and not has_equal_choices else str(value)


def _cell(cell: Any) -> Any:
    if isinstance(cell, datetime):
        return cell.isoformat(timespec="milliseconds")
    return as_text(cell) if isinstance(cell, str) else cell
