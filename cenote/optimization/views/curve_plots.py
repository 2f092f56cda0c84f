"""The learning curves of a job whose objective reports its steps."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cenote.optimization.result import Result
from cenote.optimization.views.plot_parts import Colours, dots, finish
from cenote.problems.goals import sign_of
from cenote.report.figures import GREY, RED, add_tooltips
from cenote.solvers.protocol import Array

_MOST_CURVES = 300  # of each kind
_WIDE_RANGE = 20  # times; positive values that span more get a log scale


def curves(figure: Figure, result: Result) -> None:
    axes, history, colours = figure.subplots(), result.history, Colours(result)
    assert history.curves is not None
    table, counts = history.curves, history._steps
    steps = np.arange(1, table.shape[1] + 1)

    def lines(rows: Array, **style: object) -> None:
        paths = [np.column_stack([steps, table[row]]) for row in rows]
        axes.add_collection(LineCollection(paths, **style))  # type: ignore[arg-type]

    pruned = np.flatnonzero(history.pruned & (counts > 0))
    pruned = pruned[:: 1 + len(pruned) // _MOST_CURVES]
    lines(pruned, colors=GREY, linewidths=0.8, alpha=0.6)
    ends = table[pruned, counts[pruned] - 1]
    dots(axes, counts[pruned], ends, "pruned here", color=GREY, marker="x", markersize=4)
    complete = colours.rows[:: 1 + len(colours.rows) // _MOST_CURVES]
    lines(complete, colors=colours.of(history.fun[complete]), linewidths=1.3)
    for row in [*pruned, *complete]:
        add_tooltips(axes, steps, table[row], np.full(len(steps), row))
    for row in np.flatnonzero((history._points == result._point).all(axis=1) & history._is_valid)[
        :1
    ]:
        axes.plot(steps, table[row], color=RED, linewidth=2.2, label="best")
    if len(values := table[np.isfinite(table)]):  # a few that diverge must not flatten the rest
        sign = sign_of(result.sense)
        low, high = sorted(sign * np.quantile(sign * values, [0, 0.97]))
        if 0 < _WIDE_RANGE * low < high:
            axes.set(yscale="log", ylim=(low / 1.1, high * 1.1))
        elif high > low:
            axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    axes.set_xlim(0, len(steps) + 1)
    axes.locator_params("x", integer=True)
    colours.add_scale(figure, axes)
    finish(figure, axes, result, "step", "value")
