"""Checks on what a forecast is asked to do."""

from collections.abc import Mapping
from typing import Any

from cenote.errors import InputError, brief, suggest
from cenote.forecasting.model import SEASONS, TRENDS, WEIGHTS
from cenote.forecasting.series import MAX_ROWS
from cenote.forecasting.settings import Hints, Settings
from cenote.jobs import checks
from cenote.jobs.methods import checked_options, find_method, is_custom

MAX_HORIZON = 10_000
_STARTS = 6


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


def checked_hints(**given: Any) -> Hints:
    hints = {name: value for name, value in given.items() if value is not None}
    for name, value in hints.items():
        several = name in ("column", "id")
        texts = value if several and isinstance(value, list) else [value]
        if not all(isinstance(text, str) for text in texts):
            raise InputError(f"{name} is {brief(value)}, but must be text.")
        hints[name] = texts if several else value
    for name, choices in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy", "ymd"))):
        if name in hints:
            checks.one_of(name, hints[name], choices)
    if hints.get("delimiter") in ("tab", r"\t"):
        hints["delimiter"] = "\t"
    if len(delimiter := hints.get("delimiter", ",")) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter is {brief(delimiter)}, but must be one character, or tab.")
    return Hints(**hints)


def _checked_weights(weights: Any, trend: str | None, season: str | None) -> dict[str, float]:
    if weights is not None and not isinstance(weights, Mapping):
        raise InputError(f"weights is {brief(weights)}, but must be a mapping: {{'level': 0.2}}.")
    unused = {
        "season": season == "none",
        "trend": trend == "none",
        "damping": trend in ("none", "add"),
    }
    for name, value in (weights or {}).items():
        if name not in WEIGHTS:
            raise InputError(f"unknown weight {brief(name)}. {suggest(str(name), WEIGHTS)}")
        if not 0 <= checks.finite(f"the {name} weight", value) <= 1:
            raise InputError(f"the {name} weight is {value}, but must lie from 0 to 1.")
        if unused.get(name):
            raise InputError(f"the model asked for has no {name} weight. Leave that weight out.")
    return {name: float(value) for name, value in (weights or {}).items()}
