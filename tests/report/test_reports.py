import csv
from pathlib import Path

import numpy as np
import pytest

import cenote
from cenote.api.any_job import report_of
from cenote.report import json_csv

SALES = 100 + np.arange(24) + np.tile([5, -5, 10, -10], 6)


def legend_of(figure):
    return {text.get_text() for legend in figure.legends for text in legend.get_texts()}


@pytest.mark.parametrize(
    ("job", "parts"),
    [
        ({"fun": "hartman6"}, {"best so far"}),
        (
            {"fun": "x^4 + y^4 + z^4", "bounds": [(-4, 5)] * 3, "method": "cma-es"},
            {"off the scale"},
        ),
        (
            {"fun": "sin(3*x) + x/5", "bounds": (0, 6), "method": "shubert"},
            {"samples", "envelope", "intervals", "optima"},
        ),
        ({"fun": np.sin, "bounds": (0, 6), "method": "shubert"}, {"samples", "envelope"}),
        ({"fun": "branin", "method": "direct"}, {"samples", "rectangles", "optima"}),
        ({"fun": "barron5", "method": "tunneling", "x0": [7, 7]}, {"ever better local optima"}),
        ({"fun": "g11"}, {"infeasible"}),
        ({"fun": "g06"}, {"ruled out"}),
        ({"fun": "x*y", "bounds": [(-1, 2)] * 2, "constraints": "log(x) >= y"}, {"ruled out"}),
    ],
)
def test_each_job_gets_the_view_that_suits_it(job, parts):
    assert legend_of(cenote.plot(cenote.minimize(**job, max_evals=150))) >= parts


def test_clusters_are_drawn_as_particles():
    flat, solid = (
        cenote.plot(cenote.minimize(name, max_evals=5)) for name in ("lj2d-7", "lj3d-13")
    )
    assert len(flat.axes[0].patches) == 7
    assert solid.axes[0].name == "3d"


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.PDF", b"%PDF")]
)
def test_a_forecast_in_each_format(name, start):
    figure = cenote.plot(cenote.forecast({r"$\broken{$": SALES}, period=4), name)
    assert legend_of(figure) >= {"history", "forecast", "95% interval"}
    assert Path(name).read_bytes().startswith(start)


def test_a_view_that_does_not_apply_is_refused():
    with pytest.raises(cenote.InputError, match="It has: progress, plane"):
        cenote.plot(cenote.minimize("branin", max_evals=5), view="line")


def test_users_text_stays_text_in_a_terminal_a_page_and_a_spreadsheet():
    name = "=<script>\x1b[2J"
    fits = cenote.forecast({name: SALES}, period=4)
    assert "\x1b" not in repr(fits[name])
    assert "&lt;script&gt;" in fits[name]._repr_html_()
    result = cenote.minimize(sum, {"=<b>": (0, 1)}, max_evals=3)
    assert "=&lt;b&gt; = " in result._repr_html_()
    for outcome, row in ((fits, 1), (result, 0)):
        json_csv.export(report_of(outcome), Path("out.csv"))
        assert list(csv.reader(Path("out.csv").read_text().splitlines()))[row][0].startswith("'=")
