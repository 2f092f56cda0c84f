"""A forecast job: its runs search the weights of each series under each form of the model.

An evaluation takes about a microsecond, less than writing it down. So the file keeps the data
and each finished run's weights, and no evaluations.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from cenote.checks import as_path
from cenote.engine.drivers.inline import run_jointly
from cenote.engine.plan import Plan
from cenote.engine.session import Session
from cenote.errors import CenoteWarning, InputError
from cenote.forecasting.fit import Fit
from cenote.forecasting.fitting import Form, Tuned, fits_from, forms_for, model_for
from cenote.forecasting.model import SEASONS, TRENDS
from cenote.forecasting.report import FitReport
from cenote.forecasting.settings import Settings
from cenote.forecasting.tuning import Bundle, bundled, evaluate
from cenote.jobs.identity import changed_keys, differences, refusal
from cenote.jobs.job import Job, Review, understood
from cenote.options import group
from cenote.solvers.registry import METHODS
from cenote.store.record import Record
from cenote.tables import read_series
from cenote.tables.hints import Hints
from cenote.tables.series import Series

_CALENDAR = {"unit": str, "step": int, "start": str, "weekdays": str, "cycle": int}
_SHAPE = {
    "series": [
        {"name": str, "values": bytes, "calendar": _CALENDAR, "notes": [str], "problem?": str}
    ],
    "forms": [[[(int, str)]]],
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(Job):
    """`checked` gives one with no data yet; `of` and `of_file` add them."""

    kind, shape, verbs, report = "forecast", _SHAPE, ("forecast",), FitReport
    keeps_evaluations = False

    settings: Settings = group(Settings)
    hints: Hints = group(Hints, stored=False)
    series: Sequence[Series] = ()
    forms: Sequence[list[Form]] = ()  # those that are searched together; each gets `starts` runs
    many: bool = False  # whether the answer is a mapping
    origin: str | None = None

    def of(self, series: Sequence[Series], *, many: bool, origin: str | None = None) -> Self:
        settings = self.settings
        marked, forms = forms_for(series, settings)
        if not many and marked[0].problem:
            raise InputError(f"cannot forecast {origin or 'the series'}: {marked[0].problem}.")
        job = replace(self, series=marked, forms=bundled(forms, settings), many=many, origin=origin)
        most = max((len(bundle.free) for bundle in job.bundles), default=0)
        if settings.method and METHODS[settings.method].one_variable and most > 1:
            raise InputError(
                f"{settings.method} searches one weight, but the model has {most}. "
                "Choose another method, or fix the other weights."
            )
        return job

    def of_file(self, path: Path | None) -> Self:
        """A table, or standard input."""
        series, notes = read_series(path, self.hints)
        for note in notes:
            warnings.warn(note, CenoteWarning, stacklevel=2)
        return self.of(series, many=len(series) > 1, origin=str(path or "standard input"))

    @classmethod
    def from_toml(cls, verb: str, subject: Any, folder: Path, locally: bool, **keys: Any) -> Self:
        return cls.checked(**keys).of_file(folder / as_path(verb, subject))

    @classmethod
    def resumed(cls, record: Record, path: Path, **changes: Any) -> Self:
        fields = record.header["job"]
        with understood(path):
            job = cls.checked(**cls.among(fields), checkpoint=path)
            series = [Series.from_description(each) for each in fields["series"]]
            forms = [[Form(*form) for form in bundle] for bundle in fields["forms"]]
            for form in (form for bundle in forms for form in bundle):
                if form.trend not in TRENDS or form.season not in SEASONS:
                    raise ValueError(f"unknown model {form}")
            many, origin = fields["many"], fields["origin"]
        return replace(job, series=series, forms=forms, many=many, origin=origin)

    @classmethod
    def read(cls, record: Record, path: Path) -> Fit | dict[str, Fit]:
        return cls.resumed(record, path)._fits(record)

    @classmethod
    def summary(cls, record: Record, path: Path) -> dict[str, Any]:
        series, origin = (record.header["job"][key] for key in ("series", "origin"))
        what = f"{len(series):,} series of {origin or 'given values'}"
        return {"objective": what, "method": "forecast"}

    @cached_property
    def description(self) -> dict[str, Any]:
        data = {"series": [series.describe() for series in self.series], "forms": self.forms}
        return super().description | data | {"many": self.many, "origin": self.origin}

    def review(self, record: Record, path: Path) -> Review:
        if changed := changed_keys(self, record):
            # The forms follow from the rest, and the data are too long to quote.
            keys = [key for key in changed if key not in ("forms", "series")]
            changes = differences(self, record, keys) + ["the data changed"] * ("series" in changed)
            raise refusal(
                path, changes or differences(self, record, changed), "Choose another checkpoint"
            )
        return Review()

    @cached_property
    def bundles(self) -> list[Bundle]:
        return [
            Bundle(
                [model_for(self.series[f.series], f, self.settings) for f in forms], self.settings
            )
            for forms in self.forms
        ]

    def plan(self) -> Plan:
        starts = self.settings.starts
        # In a small job nobody will notice the time that a full grid of weights takes.
        small = len(self.series) <= 32 and sum(len(each.values) for each in self.series) <= 20_000
        return Plan(
            len(self.forms) * starts,
            lambda run, _: self.bundles[run // starts].search(run % starts, thorough=small),
            lambda run: self.bundles[run // starts].box,
        )

    def run_inline(self, session: Session, *, breakable: bool) -> None:
        bundles, starts = self.bundles, self.settings.starts
        run_jointly(
            session,
            lambda runs, points: evaluate([bundles[run // starts] for run in runs], points),
            window=128 if self.settings.method else 4,
        )

    def outcome(self, session: Session, *, ended: bool) -> Fit | dict[str, Fit]:
        return self._fits(session.journal.record)

    def _fits(self, record: Record) -> Fit | dict[str, Fit]:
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
