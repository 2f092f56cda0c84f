"""Pictures of how a search went: what found each gain, and when each evaluation ran."""

import heapq
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from cenote.errors import printable
from cenote.optimization.gains import gains_of, proposers_of
from cenote.optimization.history import History
from cenote.optimization.result import Result
from cenote.report.figures import RED, add_tooltips
from cenote.solvers.protocol import Array

_COLOURS = (0, 1, 2, 4, 5, 6, 8, 9, 7)  # of tab10; its red is kept for failures
_SHAPES = "os^DvP"
_PAUSE = 0.2  # chosen: of the time with evaluations; a longer one with none is cut out
_OVERLAP = 0.02  # of an evaluation's time, that it may seem to begin early by a worker's clock
_UNITS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_LEAST_UNITS = 3  # that the axis spans
_MOST_OUTLINED = 1500  # bars


def has_gains(result: Result) -> bool:
    history = result.history
    return history._has_origins and bool((gains_of(history, result.sense) > 0).any())


def has_times(result: Result) -> bool:
    """Of most evaluations: a quick one has none."""
    count = np.count_nonzero(result.history.seconds > 0)
    return bool(count > max(1, np.count_nonzero(result.history.run >= 0) / 2))


def gains(figure: Figure, result: Result) -> None:
    figure.set_size_inches(8, 3.8)
    axes, sizes = figure.subplots(), gains_of(history := result.history, result.sense)
    for number, (name, rows, colour) in enumerate(_by_proposer(history)):
        if len(rows := rows[sizes[rows] > 0]):
            style = {"color": colour, "alpha": 0.8, "label": name, "rasterized": len(rows) > 500}
            axes.plot(rows + 1, sizes[rows], _SHAPES[number % len(_SHAPES)], **style)
            add_tooltips(axes, rows + 1, sizes[rows], rows)
    axes.set(yscale="log", xlim=(0, 1.02 * len(history) + 1), xlabel="evaluations")
    axes.set(ylabel="gain", title="By how much an evaluation beat the best before it")
    figure.legend(loc="outside lower center", ncols=5)


def timeline(figure: Figure, result: Result) -> None:
    history = result.history
    rows = np.flatnonzero(history.seconds > 0)
    rows = rows[np.argsort(history.started[rows], kind="stable")]
    seconds = history.seconds[rows]
    starts, cuts = _without_pauses(_in_turn(history.started[rows], seconds), seconds)
    workers, span = _assign_workers(starts, seconds), float((starts + seconds).max())
    unit = next((name for name, size in _UNITS.items() if span > _LEAST_UNITS * size), "seconds")
    left, right, count = starts / _UNITS[unit], (starts + seconds) / _UNITS[unit], workers.max()
    across = np.array([left, right, right, left])
    up = workers + np.array([[-0.4], [-0.4], [0.4], [0.4]])
    bars, is_failed = np.stack([across.T, up.T], axis=-1), history._has_failed[rows]
    figure.set_size_inches(8, min(2 + 0.25 * count, 8))
    axes, is_few = figure.subplots(), len(rows) <= _MOST_OUTLINED
    groups = [(name, np.isin(rows, own) & ~is_failed, c) for name, own, c in _by_proposer(history)]
    for name, is_shown, colour in [*groups, ("failed", is_failed, RED)]:
        if is_shown.any():
            style: Any = {"edgecolors": "white" if is_few else "face", "rasterized": not is_few}
            axes.add_collection(
                PolyCollection(
                    bars[is_shown], facecolors=colour, linewidths=0.3, label=name, **style
                )
            )
    for share in (0.1, 0.3, 0.7, 0.9, 0.5):  # so that a long bar answers along its length
        add_tooltips(axes, left + share * (right - left), workers, rows)
    for number, at in enumerate(cuts / _UNITS[unit]):
        axes.axvline(at, color="black", linestyle=":", label="a pause, left out" * (not number))
    axes.set(xlim=(0, right.max()), ylim=(count + 0.6, 0.4), xlabel=unit, ylabel="worker")
    axes.locator_params("y", integer=True, min_n_ticks=1)
    axes.set_title(
        f"At most {count:,} at once, and busy {seconds.sum() / span / count:.0%} of the time"
    )
    figure.legend(loc="outside lower center", ncols=5)


def _by_proposer(history: History) -> Iterator[tuple[str, Array, Any]]:
    """Each has the same colour in both pictures."""
    for number, (name, rows) in enumerate(proposers_of(history).items()):
        colour = matplotlib.colormaps["tab10"](_COLOURS[number % len(_COLOURS)])
        yield printable(name or "evaluations").lstrip("_"), rows, colour


def _in_turn(starts: Array, seconds: Array) -> Array:
    """The evaluations of one vectorized call have one start, and equal shares of its time."""
    is_first = np.append(True, (np.diff(starts) != 0) | (np.diff(seconds) != 0))
    places = np.arange(len(starts))
    return np.asarray(starts + seconds * (places - np.maximum.accumulate(places * is_first)))


def _without_pauses(starts: Array, seconds: Array) -> tuple[Array, Array]:
    """From zero, and with the places of the cuts. Such a pause lies between two launches."""
    ends = np.maximum.accumulate(starts + seconds)
    idle = np.maximum(starts - np.append(starts[0], ends[:-1]), 0)
    is_cut = idle > max(_PAUSE * (ends[-1] - starts[0] - idle.sum()), 1.0)
    shifted = starts - starts[0] - np.cumsum(idle * is_cut)
    return shifted, shifted[is_cut]


def _assign_workers(starts: Array, seconds: Array) -> Array:
    """The record names no worker, so each evaluation takes the first row that is free."""
    busy: list[tuple[float, int]] = []
    free: list[int] = []
    workers = []
    for start, length in zip(starts.tolist(), seconds.tolist(), strict=True):
        while busy and busy[0][0] <= start + _OVERLAP * length:
            heapq.heappush(free, heapq.heappop(busy)[1])
        workers.append(heapq.heappop(free) if free else len(busy) + 1)
        heapq.heappush(busy, (start + length, workers[-1]))
    return np.array(workers)
