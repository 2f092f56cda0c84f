"""Pictures of a search: its progress, and where it has looked."""

import contextlib
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from cenote.optimization.result import Result
from cenote.optimization.stored_rules import allowed_formula
from cenote.optimization.views.plot_parts import (
    MOST_DOTS,
    Colours,
    dots,
    finish,
    frame_of,
    job_of,
    numbers_of,
    objective_of,
    set_scale,
    stars,
    unsound,
)
from cenote.problems.constraints import FormulaConstraint, margins_of
from cenote.problems.formula import Formula
from cenote.problems.goals import sign_of
from cenote.problems.lennard_jones import LennardJones
from cenote.problems.space import Space
from cenote.report.figures import BLUE, GREY, ORANGE, RED, add_tooltips
from cenote.solvers.lipschitz.direct import Partition
from cenote.solvers.lipschitz.subintervals import cone_bound, interval_bounds, local_constants
from cenote.solvers.protocol import Answer, Array, Task


def progress(figure: Figure, result: Result) -> None:
    axes, history, sign = figure.subplots(), result.history, sign_of(result.sense)
    counts = np.arange(1, len(history) + 1)
    values = np.abs(history.fun) if result.sense == "roots" else history.fun
    good = np.isfinite(values) & (history._excesses == 0) & history._is_inside
    best = sign * np.fmin.accumulate(np.where(good, sign * values, np.nan))
    (colours := Colours(result)).scatter(axes, counts, values, history.fun)
    colours.add_scale(figure, axes)
    unsound(axes, result, counts, None)
    label = "luckiest so far" if result.fun_stderr else "best so far"
    axes.plot(counts, best, drawstyle="steps-post", color=BLUE, linewidth=2, label=label)
    if result.fun_stderr:
        margin = 2 * np.nan_to_num(result.fun_stderr)
        axes.axhline(result.fun, color=RED, label="estimate, and two standard errors")
        axes.axhspan(result.fun - margin, result.fun + margin, color=RED, alpha=0.15, linewidth=0)
    if history.run.max() <= 0:  # several runs share no order in time
        for index, each in enumerate(result.amendments):
            at = np.count_nonzero(history.run < 0) + each["nfev"] + 0.5
            axes.axvline(at, color="black", linestyle=":", label="amended" * (not index))
    if result.bound is not None and np.isfinite(result.bound):
        axes.axhline(result.bound, color=RED, linestyle="--", label="proven bound")
    if good.any():  # a few wild values must not flatten the rest
        far = sign * np.quantile(np.concatenate([sign * values[good], sign * best[good][:1]]), 0.9)
        if margin := 0.05 * (far - best[-1]):
            near = best[-1] - sign * 2 * np.nan_to_num(result.fun_stderr or 0.0)
            axes.set_ylim(*sorted([near - margin, far + margin]))
            beyond = counts[good & (sign * values > sign * (far + margin))]
            style = {"color": GREY, "marker": "^" if sign > 0 else "v", "clip_on": False}
            dots(axes, beyond, np.full(len(beyond), far + margin), "off the scale", **style)
            add_tooltips(axes, beyond, np.full(len(beyond), far + margin), beyond - 1)
    finish(
        figure,
        axes,
        result,
        "evaluations, run by run" if history.run.any() else "evaluations",
        "value",
    )


def line(figure: Figure, result: Result) -> None:
    axes, history, space = figure.subplots(), result.history, frame_of(result)
    if isinstance(formula := objective_of(result), Formula):
        places = space.at(np.linspace(0, 1, 2000)[:, None])
        axes.plot(
            places, formula.evaluate(places, False)[0], color=GREY, linewidth=1, label="function"
        )
    (colours := Colours(result)).scatter(
        axes, history._points[:, 0], history.fun, history.fun, label="samples"
    )
    colours.add_scale(figure, axes)
    unsound(axes, result, history._points[:, 0], None)
    axes.set_ylim(axes.get_ylim())
    if result.method == "shubert" and len(history) > 1 and result.status != "refuted":
        axes.plot(*_envelope(result, space), color=ORANGE, linewidth=1, label="envelope", zorder=1)
    for index, (left, right) in enumerate((result.intervals or [])[:200]):
        axes.axvspan(
            left, right, color=RED, alpha=0.2, linewidth=2, label=None if index else "intervals"
        )
    optima, level = (
        numbers_of(result, result.optima).ravel(),
        result.fun if result.roots is None else 0.0,
    )
    stars(axes, optima, [level] * len(optima), "optima" if result.roots is None else "roots")
    set_scale(axes, "x", space.variables[0])
    finish(figure, axes, result, result.variables[0], "value")


def _envelope(result: Result, space: Space) -> tuple[Array, Array]:
    """The saw-tooth that the samples leave: no value can lie beyond it."""
    sign, formula = sign_of(result.sense), objective_of(result)
    places, rows = np.unique(result.history._points[:, 0], return_index=True)
    values = np.nan_to_num(sign * result.history.fun[rows], nan=np.inf, posinf=np.inf)
    spans = [
        (a, b, f, g)
        for (a, f), (b, g) in pairwise(zip(places.tolist(), values.tolist(), strict=True))
    ]
    if constant := job_of(result)["options"].get("lipschitz"):
        parts = [cone_bound(span, constant) for span in spans]
    elif isinstance(formula, Formula) and formula.has_enclosure:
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


def plane(figure: Figure, result: Result) -> None:
    figure.set_size_inches(7.6, 6)
    axes, history, space = figure.subplots(), result.history, frame_of(result)
    has_area = bool(space.is_free.all())
    if isinstance(formula := objective_of(result), Formula) and has_area:
        mesh = space.at(np.stack(np.meshgrid(*[np.linspace(0, 1, 200)] * 2), axis=-1))
        heights = sign_of(result.sense) * formula.evaluate(mesh.reshape(-1, 2), False)[0][:, 0]
        # Shading by rank shows the basins whatever the range of values.
        ranks = np.where(np.isfinite(heights), np.unique(heights, return_inverse=True)[1], np.nan)
        axes.contourf(
            mesh[..., 0], mesh[..., 1], ranks.reshape(200, 200), 12, cmap="Greys_r", alpha=0.3
        )
        _shade_infeasible(axes, result, mesh)
    if result.method == "direct" and not result.amendments and has_area and space.is_plain:
        axes.add_collection(
            LineCollection(
                _rectangles(result, space), colors=ORANGE, linewidths=0.6, label="rectangles"
            )
        )
    x, y = history._points.T
    (colours := Colours(result)).scatter(axes, x, y, history.fun, label="samples")
    colours.add_scale(figure, axes)
    unsound(axes, result, x, y)
    if len(chain := result.details.get("chain", [])) > 1:
        path = numbers_of(result, [link["x"] for link in chain])
        axes.plot(*path.T, "o-", color=ORANGE, linewidth=2, label="ever better local optima")
    optima = numbers_of(result, result.optima)
    stars(axes, optima[:, 0], optima[:, 1], "optima")
    for name, each in zip("xy", space.variables, strict=True):
        set_scale(axes, name, each)
    finish(figure, axes, result, *result.variables)


def _shade_infeasible(axes: Axes, result: Result, mesh: Array) -> None:
    """By the inequalities and the rule that are formulas: no picture runs the user's code."""
    points, texts = (
        mesh.reshape(-1, 2),
        [e for e in job_of(result)["constraints"] if isinstance(e, str)],
    )
    worst: Array = np.full(len(points), -np.inf)
    if texts:
        margins, equalities = margins_of(
            [FormulaConstraint(e, result._space) for e in texts], points
        )
        worst = margins[:, ~equalities].max(axis=1, initial=-np.inf)
    if allowed := allowed_formula(result):
        worst[~allowed(result._space.stepped(points))] = 1.0
    worst = worst.reshape(mesh.shape[:2])
    worst = np.nan_to_num(worst, nan=1.0, posinf=1.0, neginf=-1.0)
    if (worst > 0).any():
        axes.contourf(mesh[..., 0], mesh[..., 1], worst, [0, np.inf], colors=ORANGE, alpha=0.2)
        axes.fill([], [], color=ORANGE, alpha=0.2, label="ruled out")


def _rectangles(result: Result, space: Space) -> list[Array]:
    """DIRECT's partition, rebuilt by feeding it the recorded values."""
    task, history = Task(space.lower, space.upper), result.history
    partition = Partition(task, **job_of(result)["options"])
    values = np.where(np.isfinite(history.fun), sign_of(result.sense) * history.fun, np.inf)
    while partition.count < MOST_DOTS and not partition.exhausted:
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


def cluster(figure: Figure, result: Result) -> None:
    energy = objective_of(result)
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
    finish(figure, axes, result)
