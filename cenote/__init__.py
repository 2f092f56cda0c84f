"""Global optimization of slow, bumpy or opaque functions that never loses an evaluation."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from cenote import solvers
    from cenote.api import (
        load,
        maximize,
        maximize_async,
        minimize,
        minimize_async,
        resume,
        roots,
    )
    from cenote.errors import CenoteWarning, InputError, JobFileError
    from cenote.forecast_api import forecast
    from cenote.forecasting.fit import Fit
    from cenote.problems.programs import Command
    from cenote.report.plots import plot
    from cenote.result import Result
    from cenote.scipy_interface import scipy_method
    from cenote.stepper import Stepper

__all__ = [
    "CenoteWarning",
    "Command",
    "Fit",
    "InputError",
    "JobFileError",
    "Result",
    "Stepper",
    "forecast",
    "load",
    "maximize",
    "maximize_async",
    "minimize",
    "minimize_async",
    "plot",
    "resume",
    "roots",
    "scipy_method",
    "solvers",
]

# Names are imported when first used, so that the command line and workers start quickly.
_HOMES = {
    "CenoteWarning": "errors",
    "Command": "problems.programs",
    "Fit": "forecasting.fit",
    "InputError": "errors",
    "JobFileError": "errors",
    "Result": "result",
    "Stepper": "stepper",
    "forecast": "forecast_api",
    "plot": "report.plots",
    "scipy_method": "scipy_interface",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'cenote' has no attribute {name!r}")
        if name == "solvers":
            return importlib.import_module("cenote.solvers")
        return getattr(importlib.import_module(f"cenote.{_HOMES.get(name, 'api')}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
