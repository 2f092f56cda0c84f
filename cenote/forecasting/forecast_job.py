"""A forecast job. Each run fits a batch of series, and the file keeps the data and their fits.

An evaluation of some weights takes about a microsecond, less than writing it down, so none is kept.
"""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from cenote import posix
from cenote.checks import as_path
from cenote.engine.limits import THREAD_VARIABLES
from cenote.engine.plan import Plan
from cenote.engine.session import Session
from cenote.errors import CenoteWarning, InputError
from cenote.forecasting.fitted_series import Fit, as_stored, from_stored
from cenote.forecasting.forecast_report import FitReport
from cenote.forecasting.legacy_forecasts import FirstEdition
from cenote.forecasting.series_batch import Subject, fit_batch
from cenote.forecasting.settings import Settings
from cenote.forecasting.weight_search import Bundle
from cenote.forecasting.winters_fits import unfitted
from cenote.jobs.identity.comparison import changed_keys, differences, refusal
from cenote.jobs.job import Job, Progress, Review, understood
from cenote.options import group
from cenote.solvers.protocol import Findings, Search
from cenote.solvers.registry import METHODS
from cenote.store import reader
from cenote.store.record import Record
from cenote.tables import read_series
from cenote.tables.hints import Hints
from cenote.tables.series import Series

_CALENDAR = {"unit": str, "step": int, "start": str, "weekdays": str, "cycle": int}
_SHAPE = {
    "series": [
        {"name": str, "values": bytes, "calendar": _CALENDAR, "notes": [str], "problem?": str}
    ],
    "forms?": [[[(int, str)]]],
    "batches?": [int],
}
_BATCH_SERIES = 128  # chosen: a batch takes about half a second
_BATCH_ROWS = 100_000  # chosen: likewise
_FEW_SERIES = 32  # chosen: with so few, nobody notices the time of a full grid of weights
_FEW_ROWS = 1000  # chosen: in each of those


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(Job):
    """`checked` gives one with no data yet; `of` and `of_file` add them."""

    kind, shape, verbs, report = "forecast", _SHAPE, ("forecast",), FitReport

    settings: Settings = group(Settings)
    hints: Hints = group(Hints, stored=False)
    workers: int | Executor = 1
    series: Sequence[Series] = ()
    batches: Sequence[int] = ()  # where each ends
    forms: list[list[Any]] | None = None  # in place of those, in the first edition
    many: bool = False  # whether the answer is a mapping
    origin: str | None = None
    reading: str = ""

    def of(
        self, series: Sequence[Series], reading: str, *, many: bool, origin: str | None = None
    ) -> Self:
        method, most = self.settings.method, 0
        for each in series if not many or (method and METHODS[method].one_variable) else ():
            try:
                if each.problem:
                    raise InputError(each.problem)
                models = Subject(each, self.settings).models
                most = max(most, *(len(Bundle([model], self.settings).free) for model in models))
            except InputError as error:
                if not many:
                    raise InputError(
                        f"cannot forecast {origin or 'the series'}: {error}."
                    ) from None
        if method and METHODS[method].one_variable and most > 1:
            raise InputError(
                f"{method} searches one weight, but the model has {most}. "
                "Choose another method, or fix the other weights."
            )
        job = replace(
            self, series=series, batches=_batches(series), many=many, origin=origin, reading=reading
        )
        return job._as_begun()

    def of_file(self, path: Path | None) -> Self:
        """A table, or standard input."""
        series, reading, notes, _ = read_series(path, self.hints)
        for note in notes:
            warnings.warn(note, CenoteWarning, stacklevel=2)
        return self.of(series, reading, many=len(series) > 1, origin=str(path or "standard input"))

    @classmethod
    def from_toml(cls, verb: str, subject: Any, folder: Path, locally: bool, **keys: Any) -> Self:
        return cls.checked(**keys).of_file(folder / as_path(verb, subject))

    @classmethod
    def resumed(cls, record: Record, path: Path, **changes: Any) -> Self:
        fields = record.header["job"]
        if changes.get("amendment") or changes.get("asynchronous"):
            raise InputError(
                f"{path} holds a forecast, which cannot be amended or run asynchronously. "
                "Make a new forecast."
            )
        with understood(path):
            job = cls.checked(**cls.among(fields), checkpoint=path)
            series = [Series.from_description(each) for each in fields["series"]]
            job = replace(job, series=series, many=fields["many"], origin=fields["origin"])
            if "forms" in fields:
                job = replace(job, forms=fields["forms"])
                assert job._first_edition  # which raises if they make no sense
                return job
            return replace(job, batches=fields["batches"], reading=str(fields["reading"]))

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
        plan = {"batches": self.batches, "reading": self.reading}
        data = {"series": [series.describe() for series in self.series]}
        facts = {"many": self.many, "origin": self.origin}
        return (
            super().description
            | data
            | facts
            | (plan if self.forms is None else {"forms": self.forms})
        )

    def review(self, record: Record, path: Path) -> Review:
        if changed := changed_keys(self, record):
            # The rest follows from the data, which are too long to quote.
            keys = [key for key in changed if key not in ("batches", "reading", "series")]
            changes = differences(self, record, keys) + ["the data changed"] * (keys != changed)
            raise refusal(path, changes, "Choose another checkpoint; this one stays as it is")
        return Review()

    def for_workers(self, workers: int | Executor) -> Self:
        return replace(self, workers=workers)

    def progress(self, session: Session) -> Progress:
        finished = list(session.journal.record.finished)
        if self._first_edition:
            return Progress(len(finished), session.plan.count, "searches")
        return Progress(sum(len(self._batch(run)) for run in finished), len(self.series), "series")

    def plan(self) -> Plan:
        def search(run: int, *_: Any) -> Search[Findings]:
            future = self._ahead.pop(run, None)
            details = future.result() if future else self._task(run)()
            yield from ()
            return Findings(details=details)

        count = self._first_edition.count if self._first_edition else len(self.batches)
        return Plan(count, search, (np.empty(0), np.empty(0)))

    def run_inline(self, session: Session, *, breakable: bool) -> None:
        waiting = sorted({*range(session.plan.count)} - session.journal.record.finished)
        with self._pool(len(waiting)) as pool:
            try:
                self._ahead.update(
                    {run: pool.submit(self._task(run)) for run in waiting} if pool else {}
                )
                list(session.open_runs())
            finally:
                while self._ahead:
                    self._ahead.popitem()[1].cancel()

    def outcome(self, session: Session, *, ended: bool) -> Fit | dict[str, Fit]:
        return self._fits(session.journal.record)

    @cached_property
    def _first_edition(self) -> FirstEdition | None:
        return None if self.forms is None else FirstEdition(self.series, self.forms, self.settings)

    @cached_property
    def _ahead(self) -> dict[int, Future[dict[str, Any]]]:
        """The runs that workers have been given."""
        return {}

    def _as_begun(self) -> Self:
        """Repeating the command of a job of the first edition opens that job."""
        if not (self.checkpoint and reader.begins_as_job(self.checkpoint)):
            return self
        with contextlib.suppress(InputError):
            record = reader.read(self.checkpoint)
            if "forms" in record.header["job"]:
                old = self.resumed(record, self.checkpoint)
                values = ([each.values.tobytes() for each in job.series] for job in (old, self))
                return (
                    old if old.settings == self.settings and next(values) == next(values) else self
                )
        return self

    def _task(self, run: int) -> Callable[[], dict[str, Any]]:
        thorough = len(self.series) <= _FEW_SERIES and all(
            len(e.values) <= _FEW_ROWS for e in self.series
        )
        if self._first_edition:
            return partial(self._first_edition.details, run, thorough)
        return partial(_details, self._batch(run), self.settings, thorough)

    def _batch(self, run: int) -> Sequence[Series]:
        return self.series[self.batches[run - 1] if run else 0 : self.batches[run]]

    @contextlib.contextmanager
    def _pool(self, tasks: int) -> Iterator[Executor | None]:
        if isinstance(self.workers, Executor) or min(self.workers, tasks) < 2:
            yield self.workers if isinstance(self.workers, Executor) else None
            return
        import loky

        threads = dict.fromkeys(THREAD_VARIABLES, "1")
        count = min(self.workers, tasks, loky.cpu_count())
        pool = loky.ProcessPoolExecutor(
            count, initializer=posix.serve_only, initargs=[os.getpid()], env=threads
        )
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)

    def _fits(self, record: Record) -> Fit | dict[str, Fit]:
        fits = self._first_edition.fits(record) if self._first_edition else []
        for run in range(len(self.batches)):
            if run in record.finished:
                stored = record.findings[run]["details"]["fits"]
                fits += [from_stored(*pair) for pair in zip(stored, self._batch(run), strict=True)]
            else:
                fits += map(unfitted, self._batch(run))
        fits = [replace(fit, reading=self.reading) for fit in fits]
        return {fit.name: fit for fit in fits} if self.many else fits[0]


def _details(many: Sequence[Series], settings: Settings, thorough: bool) -> dict[str, Any]:
    return {"fits": list(map(as_stored, fit_batch(many, settings, thorough)))}


def _batches(many: Sequence[Series]) -> list[int]:
    ends, rows = [0], 0
    for number, series in enumerate(many, 1):
        rows += len(series.values)
        if number - ends[-1] == _BATCH_SERIES or rows >= _BATCH_ROWS or number == len(many):
            ends, rows = [*ends, number], 0
    return ends[1:]
