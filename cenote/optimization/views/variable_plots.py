"""Pictures of what a job has learnt of each variable."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cenote.errors import printable
from cenote.optimization.result import Result
from cenote.optimization.sensitivity import Sensitivity, Slice
from cenote.optimization.views.plot_parts import (
    Colours,
    add_line_tooltips,
    has_long_labels,
    marks_along,
    name_parallel_axes,
    parallel_axis,
    parallel_heights,
    set_scale,
    shown_points,
    stars,
    unsound,
)
from cenote.report.figures import BLUE, GREY, ORANGE, RED
from cenote.solvers.protocol import Array

_MOST_AXES, _MOST_LINES, _COLUMNS = 12, 400, 3
_FEW_PLACES = 20  # along a slice, each of which is then marked
_PALE = "#b9d5ee"


def parallel(figure: Figure, result: Result, model: Sensitivity) -> None:
    axes, history, frame, colours = figure.subplots(), result.history, model.frame, Colours(result)
    shown_axes = np.sort(_ranked(model, result)[:_MOST_AXES])
    inside = np.where(history._is_inside[:, None], history._points, model.best)
    places = np.arange(len(shown_axes))
    heights = parallel_heights(frame, inside)[:, shown_axes]

    def lines(rows: Array, **style: object) -> None:
        paths = [np.column_stack([places, each]) for each in heights[rows]]
        axes.add_collection(LineCollection(paths, linewidths=1, **style))  # type: ignore[arg-type]
        add_line_tooltips(axes, heights[rows], rows)

    for label, is_shown, colour in (
        ("infeasible", history._is_eligible & ~colours.is_good, ORANGE),
        ("pruned", history._is_inside & history.pruned, GREY),
        ("failed", history._is_inside & history._has_failed, RED),
    ):
        if len(chosen := np.flatnonzero(is_shown)):
            lines(
                chosen[:: 1 + 4 * len(chosen) // _MOST_LINES],
                colors=colour,
                linestyles=":",
                alpha=0.5,
                label=label,
            )
    rows = colours.rows[:: 1 + len(colours.rows) // _MOST_LINES]
    lines(rows, colors=colours.of(history.fun[rows]), alpha=0.6)
    best = parallel_heights(frame, model.best)[shown_axes]
    axes.plot(places, best, "*-", color=RED, markersize=12, markeredgecolor="white", label="best")
    for place, axis in enumerate(shown_axes):
        parallel_axis(axes, place, marks_along(frame, axis), len(places))
    name_parallel_axes(axes, [result.variables[axis] for axis in shown_axes], frame)
    axes.set_title(f"Each line is an evaluation{_part(shown_axes, result)}")
    colours.add_scale(figure, axes)
    figure.legend(loc="outside lower center", ncols=3)


def slices(figure: Figure, result: Result, model: Sensitivity) -> None:
    shown_axes, history, colours = (
        _ranked(model, result)[:_MOST_AXES],
        result.history,
        Colours(result),
    )
    columns = min(len(shown_axes), 2 if len(shown_axes) == 4 else _COLUMNS)
    is_long = [has_long_labels(model.frame.variables[axis]) for axis in shown_axes]
    rows, taller = -(-len(shown_axes) // columns), len(set(np.flatnonzero(is_long) // columns))
    figure.set_size_inches(8, 1.6 + 2.2 * rows + 1.3 * taller)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, axis in zip(grid, shown_axes, strict=False):
        is_first, x = axes is grid[0], shown_points(result)[:, axis]
        colours.scatter(
            axes, x, history.fun, history.fun, s=10, alpha=0.7, label="all evaluations" * is_first
        )
        unsound(axes, result, x, None, labelled=is_first)
        if not model.doubt and (along := model.slice(list(model.free).index(axis))):
            _slice(axes, along, is_unordered=model.frame.unordered[axis], is_labelled=is_first)
        if model.frame.applies(model.best)[axis]:
            stars(axes, [model.best[axis]], [result.fun], "best" * is_first)
        set_scale(axes, "x", model.frame.variables[axis])
        axes.set_xlabel(printable(result.variables[axis])[:30])
    for axes in grid[len(shown_axes) :]:
        axes.remove()
    # A few wild values must not flatten the rest.
    values = np.append(history.fun[history._is_eligible], result.fun)
    low, high = np.quantile(np.unique(values), [0.1, 1] if result.sense == "max" else [0, 0.9])
    if high > low:
        grid[0].set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    grid[0].set_ylabel("value")
    title = model.doubt or (
        f"Each variable in turn leaves the best point{_part(shown_axes, result)}"
        + ", and the other components make up for it" * model.is_mixture
    )
    figure.suptitle(textwrap.fill(title, 90), x=0.01, ha="left", size=11)
    colours.add_scale(figure, list(grid[: len(shown_axes)]))
    figure.legend(loc="outside lower center", ncols=3)


def importance(figure: Figure, result: Result, model: Sensitivity) -> None:
    axes = figure.subplots()
    if model.doubt:
        figure.set_size_inches(8, 1.2)
        axes.set_axis_off()
        axes.text(0, 0.5, textwrap.fill(model.doubt, 85), va="center")
        return
    order = np.argsort(np.where(model.is_varied, model.importances, -1), kind="stable")
    shares = (model.importances * model.is_varied)[order]
    figure.set_size_inches(8, 1.3 + 0.32 * len(order))
    bars = axes.barh(np.arange(len(order)), shares, color=BLUE)
    said = [
        f"{s:.0%}" if known else "too little varied to tell"
        for s, known in zip(shares, model.is_varied[order], strict=True)
    ]
    axes.bar_label(bars, said, padding=3)
    axes.set_yticks(
        range(len(order)), [printable(result.variables[axis])[:30] for axis in model.free[order]]
    )
    axes.set(xlim=(0, 1.08), xlabel="share of the total effects on the value, over the bounds")
    axes.xaxis.set_major_formatter("{x:.0%}")
    explained = f"{model.explained:.0%} of their variance"
    axes.set_title(f"By a model of {model.count} points, which explains {explained}")


def _slice(axes: Axes, along: Slice, *, is_unordered: bool, is_labelled: bool) -> None:
    places, values, lower, upper, is_near, is_open = along
    label = "model, and two s.d." * is_labelled
    if is_unordered:
        axes.errorbar(
            places,
            values,
            (values - lower, upper - values),
            fmt="_",
            color="black",
            markersize=14,
            label=label,
        )
    else:
        axes.plot(places, values, color="black", linewidth=1.3, label=label)
        axes.fill_between(places, lower, upper, color=GREY, alpha=0.25, linewidth=0)
    is_sparse = is_unordered or len(places) <= _FEW_PLACES
    style = {"marker": "s", "linestyle": ""} if is_sparse else {"linewidth": 5}
    for is_marked, colour, meaning in (
        (is_open, _PALE, "not ruled out"),
        (is_near, BLUE, "nearly as good"),
    ):
        heights, place = np.where(is_marked, 0.02, np.nan), axes.get_xaxis_transform()
        axes.plot(
            places, heights, color=colour, label=meaning * is_labelled, transform=place, **style
        )


def _ranked(model: Sensitivity, result: Result) -> Array:
    """The free variables, the most important first where that is known."""
    free = model.free if len(model.free) else np.arange(len(result.variables))
    return free if model.doubt else free[np.argsort(-model.importances, kind="stable")]


def _part(shown_axes: Array, result: Result) -> str:
    count = int(np.count_nonzero(~result._space.is_label))
    return f" ({len(shown_axes)} of {count:,} variables)" * (len(shown_axes) < count)
