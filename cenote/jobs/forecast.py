"""A forecast job: its runs search the weights of each series under each form of the model.

An evaluation takes about a microsecond, less than writing it down. So the file keeps the data
and each finished run's weights, and no evaluations.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from cenote.engine.drivers.inline import run_jointly
from cenote.engine.session import Limits, Plan
from cenote.errors import CenoteWarning, InputError
from cenote.forecasting.fit import Fit
from cenote.forecasting.fitting import Form, Tuned, fits_from, forms_for, model_for
from cenote.forecasting.model import SEASONS, TRENDS
from cenote.forecasting.series import Series
from cenote.forecasting.settings import Hints, Settings
from cenote.forecasting.tuning import Bundle, bundled, evaluate
from cenote.jobs.forecast_settings import checked_hints, checked_settings
from cenote.jobs.launch import Launch
from cenote.jobs.reopen import understood
from cenote.solvers.registry import METHODS
from cenote.store.record import Record

FORECAST_KEYS = (*Settings.__annotations__, *Hints.__annotations__)


@dataclass(eq=False)
class Forecast:
    series: list[Series]
    forms: list[list[Form]]  # those that are searched together; each list gets `starts` runs
    settings: Settings
    many: bool  # whether the answer is a mapping
    source: str | None = None

    @cached_property
    def bundles(self) -> list[Bundle]:
        return [
            Bundle(
                [model_for(self.series[f.series], f, self.settings) for f in forms], self.settings
            )
            for forms in self.forms
        ]

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "forecast",
            **asdict(self.settings),
            "series": [series.describe() for series in self.series],
            "forms": self.forms,
            "many": self.many,
            "origin": self.source,
        }

    def plan(self) -> Plan:
        starts = self.settings.starts
        # In a small job nobody will notice the time that a full grid of weights takes.
        small = len(self.series) <= 32 and sum(len(each.values) for each in self.series) <= 20_000
        return Plan(
            len(self.forms) * starts,
            lambda run, _: self.bundles[run // starts].search(run % starts, thorough=small),
            lambda run: self.bundles[run // starts].box,
        )

    def outcome(self, record: Record) -> Fit | dict[str, Fit]:
        starts, tuned, unfinished = self.settings.starts, [], set()
        for number, (forms, bundle) in enumerate(zip(self.forms, self.bundles, strict=True)):
            runs = range(number * starts, (number + 1) * starts)
            if not record.finished.issuperset(runs):
                unfinished |= {form.series for form in forms}
                continue
            for member, (form, model) in enumerate(zip(forms, bundle.models, strict=True)):
                ends = [record.findings[run]["details"]["ends"][member] for run in runs]
                best, spent = min(ends, key=lambda e: e["squares"]), sum(e["nfev"] for e in ends)
                tuned.append(Tuned(form, model, best["weights"], best["squares"], spent))
        tuned = [each for each in tuned if each.form.series not in unfinished]
        fits = fits_from(self.series, tuned, self.settings)
        return {fit.name: fit for fit in fits} if self.many else fits[0]


class ForecastLaunch(Launch):
    def __init__(self, job: Forecast, checkpoint: Any) -> None:
        self.job = job
        super().__init__(job.describe(), job.plan(), Limits(), checkpoint, keeps_blocks=False)

    def result(self) -> Fit | dict[str, Fit]:
        return self.job.outcome(self.session.journal.record)

    def _run_inline(self, *, breakable: bool) -> None:
        bundles, settings = self.job.bundles, self.job.settings
        run_jointly(
            self.session,
            lambda runs, points: evaluate(
                [bundles[run // settings.starts] for run in runs], points
            ),
            window=128 if settings.method else 4,
        )


def new_forecast(
    series: Sequence[Series], settings: Settings, *, many: bool, source: str | None = None
) -> Forecast:
    marked, forms = forms_for(series, settings)
    if not many and marked[0].problem:
        raise InputError(f"cannot forecast {source or 'the series'}: {marked[0].problem}.")
    job = Forecast(marked, bundled(forms, settings), settings, many, source)
    most = max((len(bundle.free) for bundle in job.bundles), default=0)
    if settings.method and METHODS[settings.method].one_variable and most > 1:
        raise InputError(
            f"{settings.method} searches one weight, but the model has {most}. "
            "Choose another method, or fix the other weights."
        )
    return job


def prepare_forecast(
    path: Path | None, checkpoint: Any, **keys: Any
) -> Callable[[], ForecastLaunch]:
    """Read a table, or standard input. Only calling what is returned touches the checkpoint."""
    from cenote.forecasting.tables import read_series

    hints = checked_hints(
        **{name: keys.pop(name) for name in Hints.__annotations__ if name in keys}
    )
    settings = checked_settings(**keys)
    series, notes = read_series(path, hints)
    for note in notes:
        warnings.warn(note, CenoteWarning, stacklevel=2)
    job = new_forecast(series, settings, many=len(series) > 1, source=str(path or "standard input"))
    return partial(ForecastLaunch, job, checkpoint)


def stored_forecast(record: Record, path: Path) -> Forecast:
    fields = record.header["job"]
    with understood(path):
        settings = checked_settings(**{name: fields[name] for name in Settings.__annotations__})
        series = [Series.from_description(each) for each in fields["series"]]
        forms = [[Form(*form) for form in bundle] for bundle in fields["forms"]]
        for form in (form for bundle in forms for form in bundle):
            if form.trend not in TRENDS or form.season not in SEASONS:
                raise ValueError(f"unknown model {form}")
        return Forecast(series, forms, settings, fields["many"], fields["origin"])
