"""A forecast job: one run for each series, form of the model and start.

An evaluation takes about a microsecond, less than writing it down. So the file keeps the data
and each finished run's weights, and no evaluations.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cenote.engine.inline import run_jointly
from cenote.engine.session import Limits, Plan
from cenote.errors import InputError, brief, suggest
from cenote.forecasting.fit import Fit
from cenote.forecasting.fitting import Form, Tuned, fits_from, forms_for, model_for
from cenote.forecasting.model import SEASONS, TRENDS, WEIGHTS, Model, sums_of_squares, weight_row
from cenote.forecasting.series import MAX_ROWS, Series
from cenote.forecasting.settings import Settings
from cenote.jobs import checks
from cenote.jobs.launch import Launch
from cenote.jobs.methods import checked_options, find_method, is_custom
from cenote.jobs.reopen import understood
from cenote.solvers.compose import relay, until_enough
from cenote.solvers.local.lockstep import lockstep
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Task
from cenote.solvers.registry import METHODS
from cenote.solvers.sampling import latin_hypercube
from cenote.store.record import Block, Record

MAX_HORIZON = 10_000
_DAMPING = (0.8, 0.98)  # outside this a damped trend is hard to tell from none or a straight one
_STARTS = 6


@dataclass(eq=False)
class Forecast:
    series: list[Series]
    forms: list[Form]
    settings: Settings
    many: bool  # whether the answer is a mapping
    source: str | None = None
    _models: dict[int, Model] = field(default_factory=dict)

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
        return Plan(len(self.forms) * self.settings.starts, self._search, self._box)

    def evaluate(self, runs: Sequence[int], requests: Sequence[Array]) -> list[Array]:
        models, tables = [self._model(run) for run in runs], []
        for model, points in zip(models, requests, strict=True):
            table = np.empty((len(points), len(WEIGHTS)))
            table[:] = weight_row(self._fixed(model))
            table[:, [WEIGHTS.index(name) for name in self._free(model)]] = points
            tables.append(table)
        return sums_of_squares(models, tables)

    def fits(self, record: Record) -> list[Fit]:
        starts, tuned = self.settings.starts, []
        unfinished = {
            self.forms[run // starts].series
            for run in range(len(self.forms) * starts)
            if run not in record.finished
        }
        for number, form in enumerate(self.forms):
            if form.series not in unfinished:
                ends = [record.findings[number * starts + each]["details"] for each in range(starts)]
                best = min(ends, key=lambda end: end["squares"])
                model, spent = self._model(number * starts), sum(end["nfev"] for end in ends)
                tuned.append(Tuned(form, model, best["weights"], best["squares"], spent))
        return fits_from(self.series, tuned, self.settings)

    def outcome(self, record: Record) -> Fit | dict[str, Fit]:
        fits = self.fits(record)
        return {fit.name: fit for fit in fits} if self.many else fits[0]

    @cached_property
    def _is_small(self) -> bool:
        """Whether nobody will notice the time that a full grid of weights takes."""
        return len(self.series) <= 32 and sum(len(each.values) for each in self.series) <= 20_000

    def _model(self, run: int) -> Model:
        if (number := run // self.settings.starts) not in self._models:
            form = self.forms[number]
            self._models[number] = model_for(self.series[form.series], form, self.settings)
        return self._models[number]

    def _fixed(self, model: Model) -> dict[str, float]:
        return {k: value for k, value in self.settings.weights.items() if k in model.weight_names}

    def _free(self, model: Model) -> list[str]:
        return [name for name in model.weight_names if name not in self.settings.weights]

    def _box(self, run: int) -> tuple[Array, Array]:
        sides = [_DAMPING if name == "damping" else (0, 1) for name in self._free(self._model(run))]
        lower, upper = np.array(sides, dtype=float).reshape(-1, 2).T
        return lower, upper

    def _search(self, run: int, known: Sequence[Block]) -> Search[Findings]:
        model, settings = self._model(run), self.settings
        task = Task(*self._box(run), seed=settings.seed)
        best, lowest, spent = task.centre, math.inf, 0

        def note_best(request: Request) -> Search[Answer]:
            nonlocal best, lowest, spent
            answer = yield Request(request.points)
            spent += len(request.points)
            if answer.values[row := answer.values.argmin()] < lowest:
                best, lowest = request.points[row].copy(), float(answer.values[row])
            return answer

        if not task.dimension:
            yield from note_best(Request(np.empty((1, 0))))
        elif settings.method is None:
            yield from relay(lockstep(task, thorough=self._is_small), note_best)
        else:
            random = np.random.default_rng(settings.seed)
            start = task.at(latin_hypercube(settings.starts, task.dimension, random))
            task = Task(task.lower, task.upper, start=start[run % settings.starts], seed=task.seed)
            solver = METHODS[settings.method].solver(settings.options, constrained=False)
            yield from relay(until_enough(solver(task)), note_best)
        weights = {**self._fixed(model), **dict(zip(self._free(model), best.tolist(), strict=True))}
        ordered = {name: weights[name] for name in model.weight_names}
        return Findings(details={"weights": ordered, "squares": lowest, "nfev": spent})


class ForecastLaunch(Launch):
    def __init__(self, job: Forecast, checkpoint: Any) -> None:
        self.job = job
        super().__init__(job.describe(), job.plan(), Limits(), checkpoint, keeps_blocks=False)

    def result(self) -> Fit | dict[str, Fit]:
        return self.job.outcome(self.session.journal.record)

    def _run_inline(self, *, breakable: bool) -> None:
        run_jointly(self.session, self.job.evaluate)


def new_forecast(
    series: Sequence[Series], settings: Settings, *, many: bool, source: str | None = None
) -> Forecast:
    marked, forms = forms_for(series, settings)
    if not many and marked[0].problem:
        raise InputError(f"cannot forecast {source or 'the series'}: {marked[0].problem}.")
    job = Forecast(marked, forms, settings, many, source)
    if settings.method and METHODS[settings.method].one_variable:
        for run in range(0, job.plan().count, settings.starts):
            if (count := len(job.plan().box(run)[0])) > 1:
                raise InputError(
                    f"{settings.method} searches one weight, but the model has {count}. "
                    "Choose another method, or fix the other weights."
                )
    return job


def stored_forecast(record: Record, path: Path) -> Forecast:
    job = record.header["job"]
    with understood(path):
        settings = checked_settings(**{name: job[name] for name in Settings.__annotations__})
        series = [Series.from_description(each) for each in job["series"]]
        forms = [Form(*each) for each in job["forms"]]
        return Forecast(series, forms, settings, job["many"], job["origin"])


def checked_settings(
    *,
    trend: Any = None,
    season: Any = None,
    weights: Any = None,
    coverage: Any = 0.95,
    method: Any = None,
    options: Any = None,
    starts: Any = None,
    seed: Any = 0,
    **counts: Any,
) -> Settings:
    for name, value in counts.items():
        most = MAX_HORIZON if name == "horizon" else MAX_ROWS
        least = 2 if name == "warmup" else 1
        counts[name] = None if value is None else checks.whole(name, value, least, most)
    trend, season = (
        None if value in (None, "auto") else checks.one_of(name, value, allowed)
        for name, value, allowed in (("trend", trend, TRENDS), ("season", season, SEASONS))
    )
    if not 0 < checks.finite("coverage", coverage) < 1:
        raise InputError(f"coverage is {coverage}, but must lie between 0 and 1, as in 0.95.")
    default_starts = 1
    if method is not None:
        chosen = find_method(method)
        if is_custom(chosen) or chosen.proves:
            raise InputError(f"{chosen.name} cannot search weights. Try dfp, grid or coordinate.")
        method, options = chosen.name, checked_options(chosen, options)
        default_starts = _STARTS if chosen.constraints == "wrapped" else 1
    elif options or starts not in (None, 1):
        raise InputError("options and starts go with a method. Name one, such as dfp.")
    return Settings(
        trend=trend,
        season=season,
        weights=_checked_weights(weights, trend, season),
        coverage=float(coverage),
        method=method,
        options=dict(options or {}),
        starts=checks.whole("starts", default_starts if starts is None else starts, 1, 1000),
        seed=checks.whole("seed", seed, 0),
        **counts,
    )


def _checked_weights(weights: Any, trend: str | None, season: str | None) -> dict[str, float]:
    if weights is not None and not isinstance(weights, Mapping):
        raise InputError(f"weights is {brief(weights)}, but must be a mapping: {{'level': 0.2}}.")
    unused = {"season": season == "none", "trend": trend == "none", "damping": trend in ("none", "add")}
    for name, value in (weights or {}).items():
        if name not in WEIGHTS:
            raise InputError(f"unknown weight {brief(name)}. {suggest(str(name), WEIGHTS)}")
        if not 0 <= checks.finite(f"the {name} weight", value) <= 1:
            raise InputError(f"the {name} weight is {value}, but must lie from 0 to 1.")
        if unused.get(name):
            raise InputError(f"the model asked for has no {name} weight. Leave that weight out.")
    return {name: float(value) for name, value in (weights or {}).items()}
