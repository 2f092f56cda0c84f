"""Pictures of jobs. They are drawn from the record, and run none of the user's code."""

import os
from pathlib import Path
from typing import Any

from cenote.errors import InputError, brief, import_extra
from cenote.report.data import fits_in
from cenote.report.files import writing
from cenote.result import Result

_FORMATS = (".png", ".svg", ".pdf")
_MOST_SERIES = 6
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a name is just that
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
}


def plot(
    outcome: Any, file: str | os.PathLike[str] | None = None, *, view: str | None = None
) -> Any:
    """Draw a `Result`, a `Fit` or a dict of fits. Returns matplotlib's `Figure`.

    `file` may end in .png, .svg or .pdf. A result's `view` is "progress", "line" (one variable),
    "plane" (two) or "cluster"; by default, the last of these that applies.

    >>> import cenote
    >>> figure = plot(cenote.minimize("branin", method="direct", max_evals=150), "branin.png")
    """
    path = None if file is None else Path(file)
    require_plottable(path)
    import matplotlib
    from matplotlib.figure import Figure

    from cenote.forecasting.fit import Fit
    from cenote.report import views

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(8, 4.8), dpi=120, layout="constrained")
        if isinstance(outcome, Result):
            possible = views.views_of(outcome)
            if view is not None and view not in possible:
                raise InputError(
                    f"this job has no view {brief(view)}. It has: {', '.join(possible)}."
                )
            possible[view or list(possible)[-1]](figure, outcome)
        elif isinstance(outcome, Fit | dict):
            if not (fits := [fit for fit in fits_in(outcome) if fit.success]):
                raise InputError("there is nothing to draw: no series has a forecast.")
            views.forecasts(figure, fits[:_MOST_SERIES], len(fits))
        else:
            raise InputError(
                f"cannot draw {brief(outcome)}. Give a Result or a Fit, as load returns."
            )
        if path:
            with writing(path):
                figure.savefig(path)
    return figure


def require_plottable(path: Path | None) -> None:
    if path and path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw into {path}: the name must end in .png, .svg or .pdf.")
    import_extra("matplotlib", "plot")
