"""What the pictures of a result share."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from cenote.engine.counters import scores_of
from cenote.errors import printable
from cenote.optimization.result import Result, stated_value
from cenote.problems import catalogue
from cenote.problems.formula import Formula
from cenote.problems.goals import sign_of
from cenote.problems.lennard_jones import LennardJones
from cenote.problems.space import Space
from cenote.problems.variables import Integer, Named, Variable
from cenote.report.figures import BLUE, GREY, ORANGE, RED, add_tooltips
from cenote.report.text import number, shown
from cenote.solvers.protocol import Array

MOST_DOTS = 20_000
_TICKS = 6
_LEGEND_CHARACTERS = 60  # that fit in one row
_MOST_LABELS = 20  # of a choice, in parallel coordinates
_BELOW = -0.12  # of an axis in parallel coordinates
_PARALLEL_CHARACTERS = 100  # that fit across those
_LONGEST_LABEL = 24  # characters
_CHARACTER_INCHES = 0.095  # across, in the usual size
_LINE_INCHES = 0.12  # in the small size
_USED = 0.85  # of its first size, which a panel keeps beside a colour bar
_CELLS = 100  # along each side of the box, about what the eye tells apart


def job_of(result: Result) -> dict[str, Any]:
    job: dict[str, Any] = result._record.header["job"]
    return job


def frame_of(result: Result) -> Space:
    """Where a bound is missing, the better half of the samples set it."""
    history = result.history
    order = np.argsort(sign_of(result.sense) * history.fun, kind="stable")
    return result._space.around(history._points[order[: 1 + len(order) // 2]])


def shown_points(result: Result) -> Array:
    """Those of its history, with NaN where a variable does not apply."""
    points = result.history._points
    return np.where(result._space.applies(points), points, np.nan)


def numbers_of(result: Result, points: Any) -> Array:
    """With the index of each name."""
    rows = np.reshape(np.asarray(points, dtype=object), (-1, len(result.variables)))
    variables = result._space.variables
    numbers = [
        [each.number(at) if at == at else at for each, at in zip(variables, x, strict=True)]
        for x in rows
    ]
    return np.reshape(numbers, rows.shape)


def set_scale(axes: Axes, name: str, variable: Variable) -> None:
    axes.set(**{f"{name}scale": variable.axis_scale})
    if isinstance(variable, Named):
        _label_choices(axes, name, [str(each) for each in variable.values])
        axes.set(**{f"{name}lim": (-0.5, variable.high + 0.5)})
    elif variable.low < variable.high:
        axes.set(**{f"{name}lim": (variable.low, variable.high)})
        if isinstance(variable, Integer):
            axes.locator_params("x" if name == "x" else "y", integer=True)


def _label_choices(axes: Axes, name: str, labels: list[str]) -> None:
    """Along x they stand upright unless they fit side by side. Of too many, some are left out."""
    figure: Any = axes.figure
    inches = _USED * (axes.get_position().size * figure.get_size_inches())["xy".index(name)]
    if name == "x" and max(map(len, labels)) * len(labels) * _CHARACTER_INCHES <= inches:
        axes.set_xticks(range(len(labels)), list(map(printable, labels)))
        return
    every = math.ceil(len(labels) * _LINE_INCHES / inches)
    shown_labels = shortened(labels, _LONGEST_LABEL)[::every]
    style = {"size": 8, "rotation": 90 * (name == "x")}
    getattr(axes, f"set_{name}ticks")(range(0, len(labels), every), shown_labels, **style)


def has_long_labels(variable: Variable) -> bool:
    """Whether a narrow panel needs room for upright ones."""
    texts = map(str, variable.values) if isinstance(variable, Named) else ()
    return sum(map(len, texts)) > _LONGEST_LABEL


def shortened(labels: Sequence[str], most: int) -> list[str]:
    """With the part of each that tells them apart, as far as one place to cut can serve all."""
    labels = list(map(printable, labels))
    common = "".join(
        a for a, _ in takewhile(lambda e: e[0] == e[1], zip(min(labels), max(labels), strict=False))
    )
    first = len(re.sub(r"[^\W_]{0,4}$", "", common))  # back to the start of a word, if that is near
    cuts: list[Callable[[str], str]] = [
        lambda text: f"{text[: most - 1]}\u2026",
        lambda text: f"{text[: most // 2]}\u2026{text[-((most - 1) // 2) :]}",
        lambda text: (
            f"\u2026{text[first : first + most - 2]}" + "\u2026" * bool(text[first + most - 2 :])
        ),
        lambda text: f"\u2026{text[1 - most :]}",
    ]
    versions = [[cut(each) if len(each) > most else each for each in labels] for cut in cuts]
    return max(versions, key=lambda each: len(set(each)))


def objective_of(result: Result) -> Formula | LennardJones | None:
    """The objective, if it is our own arithmetic and not the user's code."""
    stated = job_of(result)["objective"]
    entry = catalogue.find(stated["name"]) if stated["kind"] == "catalogue" else None
    source = (
        entry.objective if entry else stated["formula"] if stated["kind"] == "formula" else None
    )
    return Formula(source, result.variables) if isinstance(source, str) else source


def finish(figure: Figure, axes: Axes, result: Result, *labels: str) -> None:
    if result.roots is None:
        found = f"{'maximum' if result.sense == 'max' else 'minimum'} {stated_value(result, 8)}"
        if result.status == "unbounded":
            found = f"unbounded, with {stated_value(result, 8)} so far"
        found += "" if result._is_feasible else " (infeasible)"
    else:
        found = f"{len(result.roots)} root{'s' * (len(result.roots) != 1)}"
    axes.set_title(printable(f"{result.method}: {found} after {result.nfev:,} evaluations"))
    axes.set(**dict(zip(("xlabel", "ylabel"), map(printable, labels), strict=False)))
    if labels := tuple(axes.get_legend_handles_labels()[1]):
        is_short = sum(map(len, labels)) <= _LEGEND_CHARACTERS
        figure.legend(loc="outside lower center", ncols=5 if is_short else 3)


def dots(axes: Axes, x: Array, y: Array, label: str, **style: Any) -> None:
    every = 1 + len(x) // MOST_DOTS
    if len(x):
        style = {"color": BLUE, "marker": ".", "markersize": 5 if len(x) < 300 else 2, **style}
        axes.plot(
            x[::every], y[::every], linestyle="", label=label, rasterized=len(x) > 500, **style
        )


def stars(axes: Axes, x: Any, y: Any, label: str) -> None:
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


def marks_along(frame: Space, axis: int) -> list[tuple[float, str]]:
    """For a variable's axis in parallel coordinates: some heights, each with its label."""
    variable = frame.variables[axis]
    count = min(int(variable.high) + 1, _MOST_LABELS) if isinstance(variable, Named) else 3
    marks = frame.stepped(frame.at(np.linspace(0, 1, count)[:, None] + np.zeros(frame.dimension)))
    labels = (shown(variable.value(each), 3) for each in marks[:, axis])
    unused = [(_BELOW, "not used")] * bool(variable.when)
    return [*zip(frame.fractions(marks)[:, axis], labels, strict=True), *unused]


def parallel_heights(frame: Space, points: Array) -> Array:
    """A variable that does not apply is passed below its axis."""
    return np.where(frame.applies(points), frame.fractions(points), _BELOW)


def add_line_tooltips(axes: Axes, heights: Array, rows: Array) -> None:
    """In parallel coordinates: on each axis, and midway to the next."""
    for place in range(heights.shape[1]):
        add_tooltips(axes, np.full(len(rows), place), heights[:, place], rows)
        if place:
            add_tooltips(
                axes,
                np.full(len(rows), place - 0.5),
                heights[:, place - 1 : place + 1].mean(1),
                rows,
            )


def parallel_axis(axes: Axes, place: int, marks: Iterable[tuple[float, str]], count: int) -> None:
    """One of `count`."""
    heights, labels = zip(*marks, strict=True)
    axes.axvline(place, color="black", linewidth=0.8)
    box = {"color": "white", "alpha": 0.75, "pad": 1, "linewidth": 0}
    style: dict[str, Any] = {"textcoords": "offset points", "size": 8, "va": "center", "bbox": box}
    most = min(max(_PARALLEL_CHARACTERS // count, 9), _LONGEST_LABEL)
    for height, label in zip(heights, shortened(labels, most), strict=True):
        axes.annotate(label, (place, height), (4, 0), **style)


def name_parallel_axes(axes: Axes, names: Sequence[str], frame: Space) -> None:
    names = [printable(each)[:20] for each in names]
    axes.set_xticks(range(len(names)), names, rotation=30 * (sum(map(len, names)) > 60))
    bottom = _BELOW * frame.has_conditions - 0.04
    axes.set(yticks=[], xlim=(-0.1, len(names) - 0.6), ylim=(bottom, 1.04))
    axes.spines[["left", "bottom"]].set_visible(False)


class Colours:
    """By the rank of a value, so that a few huge ones do not wash out the rest. Dark is good.

    A crowd of points in one spot counts once, or polishing an optimum would use up the scale.
    """

    def __init__(self, result: Result) -> None:
        history = result.history
        self.is_good = history._is_feasible
        self._map = ScalarMappable(
            Normalize(0, 1), "viridis_r" if result.sense == "max" else "viridis"
        )
        sizes = scores_of(history.fun, result.sense)
        rows = np.flatnonzero(self.is_good)
        rows = rows[np.argsort(sizes[rows], kind="stable")][:: 1 + len(rows) // MOST_DOTS]
        cells = np.round(_CELLS * frame_of(result).fractions(history._points[rows]))
        apart = rows[np.unique(cells, axis=0, return_index=True)[1]]
        self._values = np.unique(history.fun[np.concatenate([apart, rows[-1:]])])
        self.rows = rows[::-1]

    def of(self, values: Array) -> Any:
        ranks = np.searchsorted(self._values, values) / max(len(self._values) - 1, 1)
        return self._map.to_rgba(ranks)

    def add_scale(self, figure: Figure, axes: Any) -> None:
        if len(self._values) > 1:
            bar = figure.colorbar(self._map, ax=axes, label="value, spaced by rank", aspect=30)
            ranks = np.unique(np.linspace(0, len(self._values) - 1, _TICKS).round().astype(int))
            values = self._values[ranks].tolist()
            digits = next(
                (n for n in (4, 6, 8) if len({number(v, n) for v in values}) == len(values)), 8
            )
            bar.set_ticks(ranks / ranks[-1], labels=[number(value, digits) for value in values])

    def scatter(self, axes: Axes, x: Array, y: Array, values: Array, **style: Any) -> None:
        """The best are drawn last."""
        rows, size = self.rows, 28 if len(self.rows) < 300 else 9
        style = {"s": size, "linewidths": 0, "rasterized": len(rows) > 500, "zorder": 2, **style}
        axes.scatter(x[rows], y[rows], c=self.of(values[rows]), **style)
        add_tooltips(axes, x[rows], y[rows], rows)


def unsound(
    axes: Axes, result: Result, x: Array, y: Array | None, *, labelled: bool = True
) -> None:
    """Mark those that cannot be the best. With no `y`, at their values or else at the top."""
    history = result.history
    is_failed, is_outside = history._has_failed, history._is_valid & ~history._is_inside
    is_infeasible = history._is_eligible & (history._excesses > 0)
    heights, ring = history.fun if y is None else y, {"marker": "o", "fillstyle": "none"}
    dots(
        axes,
        x[is_infeasible],
        heights[is_infeasible],
        "infeasible" * labelled,
        color=ORANGE,
        alpha=0.7,
        **ring,
    )
    label = "outside the bounds" * labelled
    dots(axes, x[is_outside], heights[is_outside], label, color=GREY, **ring)
    rows = np.flatnonzero(is_infeasible | is_outside)
    add_tooltips(axes, x[rows], heights[rows], rows)
    place = {"transform": axes.get_xaxis_transform()} if y is None else {}
    heights = np.full(len(x), 0.98) if y is None else y
    style = {"color": GREY, "marker": "|" if y is None else "+"}
    dots(axes, x[history.pruned], heights[history.pruned], "pruned" * labelled, **style, **place)
    dots(
        axes, x[is_failed], heights[is_failed], "failed" * labelled, color=RED, marker="x", **place
    )
    rows = np.flatnonzero(history.pruned | is_failed)
    add_tooltips(axes, x[rows], heights[rows], rows, place.get("transform"))
