"""Every option of a forecast's model and search, each with its check."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from cenote.checks import finite, one_of, whole
from cenote.errors import InputError, brief, suggest
from cenote.forecasting.winters import SEASONS, TRENDS, WEIGHTS
from cenote.jobs.method_options import checked_options, find_method, is_custom
from cenote.options import Options, option
from cenote.solvers.registry import METHODS
from cenote.tables.series import MAX_ROWS

MAX_HORIZON = 10_000
_LOCAL_STARTS = 6  # cited: as many as Bures Ramirez (1968) gave his descent
_NO_METHOD = "options and starts go with a method. Name one, such as dfp."


def _form(name: str, given: Any, choices: tuple[str, ...]) -> str | None:
    return None if given == "auto" else one_of(name, given, choices)


def _weights(_: str, weights: Any, *, trend: str | None, season: str | None) -> dict[str, float]:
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
        if not 0 <= finite(f"the {name} weight", value) <= 1:
            raise InputError(f"the {name} weight is {value}, but must lie from 0 to 1.")
        if unused.get(name):
            raise InputError(f"the model asked for has no {name} weight. Leave that weight out.")
    return {name: float(value) for name, value in (weights or {}).items()}


def _coverage(name: str, given: Any) -> float:
    if not 0 < finite(name, given) < 1:
        raise InputError(f"{name} is {given}, but must lie between 0 and 1, as in 0.95.")
    return float(given)


def _method(_: str, given: Any) -> str:
    method = find_method(given)
    if is_custom(method) or method.proves or method.needs_residuals or method.needs_fronts:
        raise InputError(f"{method.name} cannot search weights. Try dfp, grid or coordinate.")
    return method.name


def _options(_: str, given: Any, *, method: str | None) -> dict[str, Any]:
    if given and not method:
        raise InputError(_NO_METHOD)
    return checked_options(METHODS[method], given) if method else {}


def _starts(name: str, given: Any, *, method: str | None) -> int:
    if given not in (None, 1) and not method:
        raise InputError(_NO_METHOD)
    default = _LOCAL_STARTS if method and METHODS[method].constraints == "wrapped" else 1
    return whole(name, default if given is None else given, 1, 1000)


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """None leaves a matter to the data."""

    period: int | None = option(None, partial(whole, least=1, most=MAX_ROWS))
    horizon: int | None = option(None, partial(whole, least=1, most=MAX_HORIZON))
    trend: str | None = option(None, partial(_form, choices=TRENDS))
    season: str | None = option(None, partial(_form, choices=SEASONS))
    warmup: int | None = option(None, partial(whole, least=2, most=MAX_ROWS))
    weights: dict[str, float] = option(None, _weights)  # those that are fixed
    holdout: int | None = option(None, partial(whole, least=1, most=MAX_ROWS))
    coverage: float = option(0.95, _coverage)
    method: str | None = option(None, _method)
    options: dict[str, Any] = option(None, _options)
    starts: int = option(None, _starts)
    seed: int = option(0, partial(whole, least=0))
