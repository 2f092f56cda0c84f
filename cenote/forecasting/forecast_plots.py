"""The picture of some forecasts."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from cenote.errors import InputError, printable
from cenote.forecasting.fitted_series import Fit, model_of
from cenote.report.figures import BLUE, GREY, RED, add_tooltips
from cenote.report.text import number
from cenote.solvers.protocol import Array

_MOST_SERIES, _ROWS = 6, 400


def draw(figure: Figure, fits: Sequence[Fit]) -> None:
    if not (fits := [fit for fit in fits if fit.success]):
        raise InputError("there is nothing to draw: no series has a forecast.")
    fits, total = fits[:_MOST_SERIES], len(fits)
    figure.set_size_inches(8, 2 + 2.2 * len(fits))
    for fit, axes in zip(fits, figure.subplots(len(fits), squeeze=False)[:, 0], strict=True):
        first = max(len(fit.observed) - max(_ROWS, 3 * (fit.period or 1), 3 * len(fit.forecast)), 0)
        rows = range(first, len(fit.observed) + len(fit.forecast))
        labels = [fit._calendar.label(row)[:19] for row in rows]
        try:
            dated = fit._calendar.unit != "row"
            times = np.array([datetime.fromisoformat(t) if dated else int(t) for t in labels])
        except ValueError:  # beyond the year 9999
            dated, times = False, np.array(rows) + 1
        past, future = np.split(times, [len(fit.observed) - first])
        axes.plot(past, fit.observed[first:], color=BLUE, label="history")
        axes.plot(past, fit.fitted[first:], color=GREY, linewidth=0.8, label="one step ahead")
        axes.plot(future, fit.forecast, ".-", color=RED, label="forecast")
        band = f"{100 * fit.coverage:g}% interval"
        axes.fill_between(
            future, fit.lower, fit.upper, color=RED, alpha=0.15, linewidth=0, label=band
        )
        values = np.append(fit.observed[first:], fit.forecast)
        add_tooltips(axes, axes.convert_xunits(times), values, partial(_tip, fit, labels, values))
        axes.set_title(
            f"{printable(fit.name[:40])}: {'combined; ' * (len(fit.models) > 1)}{model_of(fit)}"
        )
        if dated:
            axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    if total > len(fits):
        figure.suptitle(f"The first {len(fits)} of {total:,} series")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _tip(fit: Fit, labels: Sequence[str], values: Array, row: int) -> str:
    text, ahead = f"{labels[row]}: {number(values[row], 7)}", row - len(values) + len(fit.forecast)
    if ahead < 0:
        return text
    return f"{text}\nfrom {number(fit.lower[ahead], 5)} to {number(fit.upper[ahead], 5)}"
