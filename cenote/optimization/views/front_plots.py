"""Pictures of a job with several objectives."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cenote.errors import InputError, printable
from cenote.optimization.front import Front
from cenote.optimization.front_text import spread_points, stated_values
from cenote.optimization.result import Result
from cenote.optimization.views.plot_parts import (
    add_line_tooltips,
    dots,
    marks_along,
    name_parallel_axes,
    parallel_axis,
    parallel_heights,
    stars,
)
from cenote.report.figures import BLUE, GREY, ORANGE, RED, add_tooltips
from cenote.report.text import assignments, number
from cenote.solvers.common.dominance import hypervolume, is_nondominated
from cenote.solvers.protocol import Array

_MOST_LINES = 600  # in parallel coordinates
_MOST_AXES = 14
_MOST_SETTINGS = 24  # in a tooltip
_BEYOND = 1.0  # of the front's range, that the axes reach at most past its worst value
_MOST_STEPS = 100  # at which the hypervolume is worked out


def pairs(figure: Figure, result: Result, front: Front) -> None:
    """The front among the other evaluations, for each pair of objectives."""
    count = len(front.goals)
    if count > 2:
        figure.set_size_inches(8, 7.4)
    grid = figure.subplots(count - 1, count - 1, sharex="col", sharey="row", squeeze=False)
    panels = {(x, y): grid[y - 1, x] for x, y in combinations(range(count), 2)}
    for axes in set(grid.ravel()) - set(panels.values()):
        axes.remove()
    for (x, y), axes in panels.items():
        _pair(axes, front, x, y)
        axes.set(xlabel=_label(front, x), ylabel=_label(front, y))
        axes.tick_params(labelsize=10 if count < 4 else 7)
        axes.locator_params(nbins="auto" if count < 3 else 8 // (count - 1) + 1)
        axes.label_outer()
    figure.suptitle(_title(result, front), x=0.01, ha="left", size=11)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)


def parallel(figure: Figure, result: Result, front: Front) -> None:
    _require_front(front)
    axes, space, count = figure.subplots(), result._space, len(front.goals)
    variables = np.flatnonzero(space.is_free)[: _MOST_AXES - count]
    settings = parallel_heights(space, front.history._points[front.rows])[:, variables]
    heights = np.column_stack([1 - front.shares, settings])
    places, indices = np.arange(heights.shape[1]), spread_points(front, _MOST_LINES)
    paths = [np.column_stack([places, each]) for each in heights[indices]]
    lines = LineCollection(paths, array=heights[indices, 0], cmap="viridis_r", alpha=0.7)
    axes.add_collection(lines)
    add_line_tooltips(axes, heights[indices], front.rows[indices])
    style: dict[str, Any] = {"color": RED, "markersize": 12, "markeredgecolor": "white"}
    axes.plot(places, heights[front.compromise], "*-", label="compromise", **style)
    best, shares = front.scores.min(axis=0), np.array([0.0, 0.5, 1.0])
    for place, (sign, size) in enumerate(zip(front.signs, front.ranges, strict=True)):
        labels = (number(sign * each, 4) for each in best[place] + shares * size)
        parallel_axis(axes, place, zip(1 - shares, labels, strict=True), len(places))
    for place, axis in enumerate(variables.tolist(), count):
        parallel_axis(axes, place, marks_along(space, axis), len(places))
    axes.axvspan(-0.1, count - 0.4, color=GREY, alpha=0.12, linewidth=0, label="objectives")
    names = [*(each.name for each in front.goals), *(space.names[axis] for axis in variables)]
    name_parallel_axes(axes, names, space)
    axes.set_title(
        "A line for each point of the front, coloured by the first objective. Best is at the top"
    )
    figure.legend(loc="outside lower center", ncols=2)


def progress(figure: Figure, result: Result, front: Front) -> None:
    """With noise, it is that of the front's final points, as they were found."""
    _require_front(front)
    axes, history = figure.subplots(), front.history
    rows = np.flatnonzero(history._is_feasible)
    scores, label = history.fun[rows] * front.signs, "hypervolume"
    if front.errors is not None:
        rows, scores = np.sort(front.rows), front.scores[np.argsort(front.rows)]
        label = "hypervolume, by the final estimates"
    counts = np.unique(np.linspace(0, len(history), _MOST_STEPS + 1).round().astype(int))
    volumes, best = [0.0], scores[:0]
    for part in np.split(scores, np.searchsorted(rows, counts))[1:-1]:
        best = (both := np.vstack([best, part]))[is_nondominated(both)]
        volumes.append(hypervolume(best, front.reference) if len(part) else volumes[-1])
    axes.plot(counts, volumes, drawstyle="steps-post", color=BLUE, linewidth=2)
    axes.set(xlabel="evaluations" + ", run by run" * bool(history.run.max() > 0), ylabel=label)
    axes.set_ylim(bottom=0)
    axes.set_title(_title(result, front))


def _pair(axes: Axes, front: Front, x: int, y: int) -> None:
    history, values = front.history, front.values
    assert history.front is not None
    is_feasible = history._is_feasible
    is_shown = _is_near(front, [x, y])
    others = "dominated" if front.errors is None else "single values"
    ring: dict[str, Any] = {"marker": "o", "fillstyle": "none"}
    for rows, label, style in (
        (history._is_eligible & ~is_feasible, "infeasible", {"color": ORANGE, **ring}),
        (history._is_valid & ~history._is_inside, "outside the bounds", {"color": GREY, **ring}),
        (is_feasible & (~history.front | (front.errors is not None)), others, {"color": GREY}),
    ):
        if off := np.count_nonzero(rows & ~is_shown):
            label += f" ({off:,} off the scale)" * (len(front.goals) == 2)
        shown = history.fun[rows & is_shown]
        dots(axes, shown[:, x], shown[:, y], label, alpha=0.6, **style)
        add_tooltips(axes, shown[:, x], shown[:, y], np.flatnonzero(rows & is_shown))
    if not len(values):
        return
    if front.errors is not None:
        across, up = np.nan_to_num(front.errors[:, [x, y]]).T
        axes.errorbar(values[:, x], values[:, y], up, across, fmt="none", color=BLUE, alpha=0.4)
    if len(front.goals) == 2:
        axes.plot(*values.T, drawstyle="steps-post", color=BLUE, linewidth=1, alpha=0.5)
    size = (6 if len(front.goals) < 4 else 3) if len(values) < 300 else 2
    label = "front" + ", with standard errors" * (front.errors is not None)
    dots(axes, values[:, x], values[:, y], label, marker="o", markersize=size)
    add_tooltips(axes, values[:, x], values[:, y], partial(_settings, front))
    stars(axes, values[[front.compromise], x], values[[front.compromise], y], "compromise")


def _is_near(front: Front, columns: list[int]) -> Array:
    """Which evaluations are drawn. A few wild ones must not flatten the front."""
    history = front.history
    if len(front.rows) < 2:
        return history._is_valid
    reach, scores = _BEYOND * front.ranges, history.fun * front.signs
    is_near = (scores <= front.scores.max(0) + reach) & (scores >= front.scores.min(0) - reach)
    return np.asarray(is_near[:, columns].all(axis=1))


def _label(front: Front, index: int) -> str:
    goal = front.goals[index]
    name = printable(goal.name)[: 90 // len(front.goals)]
    if len(front.goals) > 3:
        return f"{goal.sense}: {name}"
    return f"{name} ({'higher' if goal.sense == 'max' else 'lower'} is better)"


def _title(result: Result, front: Front) -> str:
    size = len(front.rows)
    found = f"a front of {size:,} point{'s' * (size > 1)}" if size else "no feasible point"
    return f"{result.method}: {found} after {result.nfev:,} evaluations"


def _settings(front: Front, index: int) -> str:
    history, row = front.history, front.rows[index]
    values = zip((each.name for each in front.goals), stated_values(front, index), strict=True)
    settings = history._space.params(history._points[row]).items()
    lines = [assignments([pair], 6)[:80] for pair in (*values, *settings)]
    lines.insert(len(front.goals), "")
    more = [f"and {left:,} more"] if (left := len(settings) - _MOST_SETTINGS) > 0 else []
    head = f"evaluation {history.id[row]}" if history.id[row] else "from the warm start"
    return "\n".join([head, *lines[: len(front.goals) + 1 + _MOST_SETTINGS], *more])


def _require_front(front: Front) -> None:
    if not len(front.rows):
        raise InputError("the job has no feasible point yet, so only the view front can be drawn.")
