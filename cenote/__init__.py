"""Global optimization of slow, bumpy or opaque functions that never loses an evaluation."""

import importlib
from typing import TYPE_CHECKING, Any

from cenote import version

__version__ = version.VERSION

if TYPE_CHECKING:
    from cenote import solvers
    from cenote.api.any_job import compare, load, plot, predict, resume
    from cenote.api.fit import curve_fit, least_squares
    from cenote.api.forecast import forecast
    from cenote.api.optimize import maximize, maximize_async, minimize, minimize_async, roots
    from cenote.api.scipy_hook import scipy_method
    from cenote.api.stepper import Stepper
    from cenote.errors import CenoteWarning, InputError, JobFileError
    from cenote.fitting.fit_result import LeastSquaresResult
    from cenote.forecasting.fitted_series import Fit
    from cenote.optimization.result import Result
    from cenote.problems.bounds import Choice, Range
    from cenote.problems.programs import Command

__all__ = [
    "CenoteWarning",
    "Choice",
    "Command",
    "Fit",
    "InputError",
    "JobFileError",
    "LeastSquaresResult",
    "Range",
    "Result",
    "Stepper",
    "compare",
    "curve_fit",
    "forecast",
    "least_squares",
    "load",
    "maximize",
    "maximize_async",
    "minimize",
    "minimize_async",
    "plot",
    "predict",
    "resume",
    "roots",
    "scipy_method",
    "solvers",
]

# Names are imported when first used, so that the command line and workers start quickly.
_HOMES = {
    **dict.fromkeys(("CenoteWarning", "InputError", "JobFileError"), "errors"),
    **dict.fromkeys(("Choice", "Range"), "problems.bounds"),
    "Command": "problems.programs",
    "Fit": "forecasting.fitted_series",
    "LeastSquaresResult": "fitting.fit_result",
    **dict.fromkeys(("curve_fit", "least_squares"), "api.fit"),
    "Result": "optimization.result",
    "Stepper": "api.stepper",
    "forecast": "api.forecast",
    **dict.fromkeys(("compare", "load", "plot", "predict", "resume"), "api.any_job"),
    "scipy_method": "api.scipy_hook",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'cenote' has no attribute {name!r}")
        if name == "solvers":
            return importlib.import_module("cenote.solvers")
        return getattr(importlib.import_module(f"cenote.{_HOMES.get(name, 'api.optimize')}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
