"""Pictures of a result."""

import contextlib
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from cenote.engine.tally import sign_of
from cenote.errors import InputError, brief, printable
from cenote.optimization.result import Result, stated_value
from cenote.problems import catalogue
from cenote.problems.clusters import LennardJones
from cenote.problems.formula import Formula
from cenote.problems.space import Space
from cenote.problems.variables import Named, Variable
from cenote.report.figures import BLUE, GREY, ORANGE, RED
from cenote.solvers.lipschitz.direct import Partition
from cenote.solvers.lipschitz.subintervals import cone_bound, interval_bounds, local_constants
from cenote.solvers.protocol import FEASIBLE, Answer, Array, Task

_MOST_DOTS = 20_000


def draw(figure: Figure, result: Result, view: str | None) -> None:
    if np.isnan(result.fun):
        raise InputError("there is nothing to draw: the job has no valid evaluation yet.")
    views: dict[str, Callable[[Figure, Result], None]] = {"progress": _progress}
    if len(result.variables) <= 2:
        views |= {"line": _line} if len(result.variables) == 1 else {"plane": _plane}
    if result.status == "unbounded":  # its points lie too far apart for one scale
        view = view or "progress"
    if isinstance(_objective(result), LennardJones):
        views["cluster"] = _cluster
    if view is not None and view not in views:
        raise InputError(f"this job has no view {brief(view)}. It has: {', '.join(views)}.")
    views[view or list(views)[-1]](figure, result)


def _job(result: Result) -> dict[str, Any]:
    job: dict[str, Any] = result._record.header["job"]
    return job


def _frame(result: Result) -> Space:
    """Where a bound is missing, the better half of the samples set it."""
    history = result.history
    order = np.argsort(sign_of(result.sense) * history.fun, kind="stable")
    return result._space.around(history._points[order[: 1 + len(order) // 2]])


def _numbers(result: Result, points: Any) -> Array:
    """With the index of each name."""
    rows = np.reshape(np.array(points, dtype=object), (-1, len(result.variables)))
    variables = result._space.variables
    numbers = [[each.number(at) for each, at in zip(variables, x, strict=True)] for x in rows]
    return np.reshape(numbers, rows.shape)


def _scale(axes: Axes, name: str, variable: Variable) -> None:
    axes.set(**{f"{name}scale": variable.axis_scale})
    if isinstance(variable, Named):
        labels = [printable(str(each)) for each in variable.values]
        getattr(axes, f"set_{name}ticks")(range(len(labels)), labels)
        axes.set(**{f"{name}lim": (-0.5, variable.high + 0.5)})
    elif variable.low < variable.high:
        axes.set(**{f"{name}lim": (variable.low, variable.high)})


def _objective(result: Result) -> Formula | LennardJones | None:
    """The objective, if it is our own arithmetic and not the user's code."""
    stated = _job(result)["objective"]
    entry = catalogue.find(stated["name"]) if stated["kind"] == "catalogue" else None
    source = entry.objective if entry else stated.get("formula")
    return Formula(source, result.variables) if isinstance(source, str) else source


def _finish(figure: Figure, axes: Axes, result: Result, *labels: str) -> None:
    if result.roots is None:
        found = f"{'maximum' if result.sense == 'max' else 'minimum'} {stated_value(result, 8)}"
        if result.status == "unbounded":
            found = f"unbounded, with {stated_value(result, 8)} so far"
        found += " (infeasible)" if result.violation > FEASIBLE else ""
    else:
        found = f"{len(result.roots)} root{'s' * (len(result.roots) != 1)}"
    axes.set_title(printable(f"{result.method}: {found} after {result.nfev:,} evaluations"))
    axes.set(**dict(zip(("xlabel", "ylabel"), map(printable, labels), strict=False)))
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=5)


def _dots(axes: Axes, x: Array, y: Array, label: str, **style: Any) -> None:
    every = 1 + len(x) // _MOST_DOTS
    if len(x):
        style = {"color": BLUE, "markersize": 5 if len(x) < 300 else 2, **style}
        axes.plot(x[::every], y[::every], ".", label=label, rasterized=len(x) > 2000, **style)


def _stars(axes: Axes, x: Any, y: Any, label: str) -> None:
    if len(x):
        axes.plot(
            x,
            y,
            "*",
            color=RED,
            markeredgecolor="white",
            markersize=15,
            label=label,
            clip_on=False,
        )


def _progress(figure: Figure, result: Result) -> None:
    axes, history, sign = figure.subplots(), result.history, sign_of(result.sense)
    counts = np.arange(1, len(history) + 1)
    values = np.abs(history.fun) if result.sense == "roots" else history.fun
    good = np.isfinite(values) & (history.violation <= FEASIBLE)
    best = sign * np.fmin.accumulate(np.where(good, sign * values, np.nan))
    _dots(axes, counts[good], values[good], "evaluations", color=GREY, alpha=0.5)
    _dots(axes, counts[~good], values[~good], "infeasible", color=ORANGE, alpha=0.4)
    label = "luckiest so far" if result.fun_stderr else "best so far"
    axes.plot(counts, best, drawstyle="steps-post", color=BLUE, linewidth=2, label=label)
    if result.fun_stderr:
        margin = 2 * np.nan_to_num(result.fun_stderr)
        axes.axhline(result.fun, color=RED, label="estimate, and two standard errors")
        axes.axhspan(result.fun - margin, result.fun + margin, color=RED, alpha=0.15, linewidth=0)
    if result.bound is not None and np.isfinite(result.bound):
        axes.axhline(result.bound, color=RED, linestyle="--", label="proven bound")
    if good.any():  # a few wild values must not flatten the rest
        far = sign * np.quantile(np.concatenate([sign * values[good], sign * best[good][:1]]), 0.9)
        if margin := 0.05 * (far - best[-1]):
            near = best[-1] - sign * 2 * np.nan_to_num(result.fun_stderr or 0.0)
            axes.set_ylim(*sorted([near - margin, far + margin]))
    _finish(
        figure,
        axes,
        result,
        "evaluations, run by run" if history.run.any() else "evaluations",
        "value",
    )


def _line(figure: Figure, result: Result) -> None:
    axes, history, space = figure.subplots(), result.history, _frame(result)
    if isinstance(formula := _objective(result), Formula):
        places = space.at(np.linspace(0, 1, 2000)[:, None])
        axes.plot(
            places, formula.evaluate(places, False)[0], color=GREY, linewidth=1, label="function"
        )
    _dots(axes, history._points[:, 0], history.fun, "samples")
    axes.set_ylim(axes.get_ylim())
    if result.method == "shubert" and len(history) > 1 and result.status != "refuted":
        axes.plot(*_envelope(result, space), color=ORANGE, linewidth=1, label="envelope", zorder=1)
    for index, (left, right) in enumerate((result.intervals or [])[:200]):
        axes.axvspan(
            left, right, color=RED, alpha=0.2, linewidth=2, label=None if index else "intervals"
        )
    optima, level = (
        _numbers(result, result.optima).ravel(),
        result.fun if result.roots is None else 0.0,
    )
    _stars(axes, optima, [level] * len(optima), "optima" if result.roots is None else "roots")
    _scale(axes, "x", space.variables[0])
    _finish(figure, axes, result, result.variables[0], "value")


def _envelope(result: Result, space: Space) -> tuple[Array, Array]:
    """The saw-tooth that the samples leave: no value can lie beyond it."""
    sign, formula = sign_of(result.sense), _objective(result)
    places, rows = np.unique(result.history._points[:, 0], return_index=True)
    values = np.nan_to_num(sign * result.history.fun[rows], nan=np.inf, posinf=np.inf)
    spans = [
        (a, b, f, g)
        for (a, f), (b, g) in pairwise(zip(places.tolist(), values.tolist(), strict=True))
    ]
    if constant := _job(result)["options"].get("lipschitz"):
        parts = [cone_bound(span, constant) for span in spans]
    elif isinstance(formula, Formula):
        parts = interval_bounds(
            Task(space.lower, space.upper, enclose=formula.enclose), spans, sign
        )
    else:
        parts = list(map(cone_bound, spans, local_constants(places, values).tolist()))
    teeth = [
        (c.left, c.left_value, c.lowest_at, c.lower_bound, c.right, c.right_value) for c in parts
    ]
    x, y = np.reshape(teeth, (-1, 2)).T
    return x, sign * y


def _plane(figure: Figure, result: Result) -> None:
    figure.set_size_inches(7, 6.4)
    axes, history, space = figure.subplots(), result.history, _frame(result)
    has_area = bool((space.upper > space.lower).all())
    if isinstance(formula := _objective(result), Formula) and has_area:
        mesh = space.at(np.stack(np.meshgrid(*[np.linspace(0, 1, 200)] * 2), axis=-1))
        heights = sign_of(result.sense) * formula.evaluate(mesh.reshape(-1, 2), False)[0][:, 0]
        # Shading by rank shows the basins whatever the range of values.
        ranks = np.where(np.isfinite(heights), np.unique(heights, return_inverse=True)[1], np.nan)
        axes.contourf(
            mesh[..., 0], mesh[..., 1], ranks.reshape(200, 200), 12, cmap="Greys_r", alpha=0.3
        )
    if result.method == "direct" and has_area and space.is_plain:
        axes.add_collection(
            LineCollection(
                _rectangles(result, space), colors=ORANGE, linewidths=0.6, label="rectangles"
            )
        )
    good = np.isfinite(history.fun) & (history.violation <= FEASIBLE)
    _dots(axes, history._points[good, 0], history._points[good, 1], "samples", alpha=0.7)
    _dots(
        axes,
        history._points[~good, 0],
        history._points[~good, 1],
        "failed or infeasible",
        color=GREY,
    )
    if len(chain := result.details.get("chain", [])) > 1:
        path = _numbers(result, [link["x"] for link in chain])
        axes.plot(*path.T, "o-", color=ORANGE, linewidth=2, label="ever better local optima")
    optima = _numbers(result, result.optima)
    _stars(axes, optima[:, 0], optima[:, 1], "optima")
    for name, each in zip("xy", space.variables, strict=True):
        _scale(axes, name, each)
    _finish(figure, axes, result, *result.variables)


def _rectangles(result: Result, space: Space) -> list[Array]:
    """DIRECT's partition, rebuilt by feeding it the recorded values."""
    task, history = Task(space.lower, space.upper), result.history
    partition = Partition(task, **_job(result)["options"])
    values = np.where(np.isfinite(history.fun), sign_of(result.sense) * history.fun, np.inf)
    while partition.count < _MOST_DOTS and not partition.exhausted:
        step = partition.step()
        points = next(step).points
        rows = slice(partition.count, partition.count + len(points))
        if not np.array_equal(points, history._points[rows]):
            break
        with contextlib.suppress(StopIteration):
            step.send(Answer(values[rows]))
    corners = 0.5 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    sides = 3.0 ** -partition.cuts(every := np.arange(partition.count))[:, None].astype(float)
    return list(task.at(partition.centres(every)[:, None] + corners * sides))


def _cluster(figure: Figure, result: Result) -> None:
    energy = _objective(result)
    assert isinstance(energy, LennardJones)
    figure.set_size_inches(6.4, 6.4)
    places = result.x.reshape(len(energy.diameters), -1)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    touching = np.triu(distances < 0.68 * (energy.diameters[:, None] + energy.diameters), 1)
    axes: Any = figure.add_subplot(projection="3d" if places.shape[1] == 3 else None)
    for pair in np.argwhere(touching):
        axes.plot(*places[pair].T, color=GREY, linewidth=1, zorder=0)
    if places.shape[1] == 3:
        axes.scatter(
            *places.T, s=6000 * energy.diameters / len(places), color=BLUE, edgecolors="white"
        )
    else:
        for place, diameter in zip(places, energy.diameters, strict=True):
            axes.add_patch(Circle(place, diameter / 2, color=BLUE, alpha=0.75))
        axes.autoscale_view()
    axes.set_aspect("equal")
    _finish(figure, axes, result)
