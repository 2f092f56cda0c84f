"""Drawing a report, and the look that all pictures share."""

from pathlib import Path
from typing import Any

from cenote.errors import InputError, import_extra
from cenote.report.files import writing
from cenote.report.interface import Report

BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e8912d", "#c8302f", "#8a8a8a"
_FORMATS = (".png", ".svg", ".pdf")
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a name is just that
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
}


def draw(report: Report[Any], path: Path | None, view: str | None = None) -> Any:
    require_plottable(path)
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(8, 4.8), dpi=120, layout="constrained")
        report.draw(figure, view)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() in (
                "log",
                "symlog",
            ):  # whose own labels are mathematics, which is switched off
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(LogFormatter())
        if path:
            with writing(path):
                figure.savefig(path)
    return figure


def require_plottable(path: Path | None) -> None:
    if path and path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw into {path}: the name must end in .png, .svg or .pdf.")
    import_extra("matplotlib", "plot")
