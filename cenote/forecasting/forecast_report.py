"""Forecasts as the commands give them. Keys and columns are part of the public interface."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.forecasting.fitted_series import Fit, describe_fits, summary_of, table_of
from cenote.report.json_csv import as_text, public_fields
from cenote.report.report import BAD_INPUT, Report, Section

_MOST_SHOWN, _MOST_DRAWN, _MOST_ROWS = 100, 20, 200  # on a page: series; rows of a table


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
        from cenote.forecasting import forecast_plots

        named = [fit for fit in self._fits if fit.name == view]
        if view is not None and not named:
            advice = suggest(view, (fit.name for fit in self._fits))
            raise InputError(f"a forecast's view is a series, and none is {brief(view)}. {advice}")
        forecast_plots.draw(figure, named or self._fits)

    def sections(self) -> Iterator[Section]:
        good, failed = ([f for f in self._fits if f.success == wanted] for wanted in (True, False))
        more = f" The first {_MOST_SHOWN} are shown; cenote export has all." * (
            len(good) > _MOST_SHOWN
        )
        reading = "".join(f"Read {fit.reading}." for fit in self._fits[:1] if fit.reading)
        yield Section("Forecast", reading + more)
        for number, fit in enumerate(good[:_MOST_SHOWN]):
            yield Section(
                fit.name, view=fit.name if number < _MOST_DRAWN else None, rows=summary_of(fit)[1:]
            )
            yield Section("", rows=table_of(fit)[: _MOST_ROWS + 1], is_headed=True)
        if failed:
            rows = [("series", "cause"), *((fit.name, fit.message) for fit in failed[:_MOST_ROWS])]
            yield Section("Not forecast", f"{len(failed):,} series.", rows=rows, is_headed=True)

    def exit_code(self) -> int:
        return 0 if any(fit.success for fit in self._fits) else BAD_INPUT
