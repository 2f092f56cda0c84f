"""Forecasts as the commands give them. Keys and columns are part of the public interface."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cenote.forecasting.fit import Fit, describe_fits
from cenote.report.data import as_text, public_fields
from cenote.report.interface import BAD_INPUT, Report


class FitReport(Report[Fit | dict[Any, Fit]]):
    types = (Fit, dict)

    @property
    def _fits(self) -> list[Fit]:
        return list(self.outcome.values()) if isinstance(self.outcome, dict) else [self.outcome]

    def text(self, *, brief: bool = False) -> str:
        return describe_fits(self._fits, brief=brief)

    def fields(self, *, whole: bool = False) -> dict[str, Any]:
        """The fits are a list under "series". A single one also has its keys at the top."""
        series = [public_fields(fit) | {"dates": fit.dates} for fit in self._fits]
        for fields in series:
            del fields["observed"], fields["fitted"]
        return ({} if isinstance(self.outcome, dict) else series[0]) | {"series": series}

    def table(self) -> Iterator[Sequence[Any]]:
        yield ["series", "date", "forecast", "lower", "upper"]
        for fit in self._fits:
            numbers = np.column_stack([fit.forecast, fit.lower, fit.upper]).tolist()
            for date, row in zip(fit.dates, numbers, strict=True):
                yield [as_text(fit.name), date, *row]

    def draw(self, figure: Any, view: str | None) -> None:
        from cenote.forecasting import views

        views.draw(figure, self._fits)

    def exit_code(self) -> int:
        return 0 if any(fit.success for fit in self._fits) else BAD_INPUT
