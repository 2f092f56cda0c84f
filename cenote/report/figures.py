"""Drawing a report, and the look that all pictures share. Importing this needs matplotlib."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from cenote.report import notebook
from cenote.report.report import Report, Tooltips

BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e8912d", "#c8302f", "#8a8a8a"
_STYLE: Any = {
    "text.parse_math": False,  # a dollar sign in a name is just that
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
}


class Picture(Figure):
    """A figure that a notebook shows without pyplot, and once."""

    _shown_in_cell: int | None = None
    tooltips: Sequence[Tooltips] = ()

    def savefig(self, fname: Any, **keywords: Any) -> None:
        with matplotlib.rc_context(_STYLE):  # ticks are made only now
            super().savefig(fname, **keywords)

    def encoded(self, form: str) -> bytes:
        self.savefig(buffer := io.BytesIO(), format=form)
        return buffer.getvalue()

    def show_in_notebook(self) -> None:
        if (shell := notebook.kernel_shell()) and self._shown_in_cell != shell.execution_count:
            self._shown_in_cell = shell.execution_count
            png = base64.b64encode(self.encoded("png")).decode()
            notebook.display({"image/png": png, "text/plain": repr(self)}, raw=True)

    _ipython_display_ = show_in_notebook


def add_tooltips(axes: Any, x: Any, y: Any, tips: Any, transform: Any = None) -> None:
    """Have a page show these points' values. Of points that coincide, the last one counts."""
    if isinstance(figure := axes.figure, Picture) and len(x):
        figure.tooltips = [*figure.tooltips, Tooltips(axes, x, y, tips, transform)]


def picture_of(report: Report[Any], view: str | None) -> Picture:
    with matplotlib.rc_context(_STYLE):
        figure = Picture(figsize=(8, 4.8), dpi=120, layout="constrained")
        report.draw(figure, view)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            # Their own labels are mathematics, which is switched off.
            if axis.get_scale() in ("log", "symlog"):
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(_MinorLabels())
    return figure


class _MinorLabels(LogFormatter):
    """Where matplotlib would label a minor tick, but as plainly as the major ones."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"
