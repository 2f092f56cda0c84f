"""Real job files of each format, which every release must open. They are never made anew."""

import shutil

import pytest

import cenote
from tests.support import ROOT, cli_json

# Another processor may round differently, and then the search goes on from what is known.
pytestmark = pytest.mark.filterwarnings("ignore:from evaluation:cenote.CenoteWarning")


def stored(name):
    return shutil.copy(ROOT / "tests/store/format-1" / f"{name}.cenote", ".")


@pytest.mark.parametrize(
    ("name", "status", "nfev", "facts"),
    [
        ("direct", "budget", 40, {"fun": -0.0300741357}),
        (
            "constrained",
            "infeasible",
            60,
            {"fun": 2.00018018272, "violation": 0.000180183, "njev": 31},
        ),
        ("proof", "converged", 24, {"fun": 11.892854983, "bound": 11.8928550095}),
        ("roots", "converged", 47, {"roots": [-(2**0.5), 2**0.5]}),
        ("program", "budget", 3, {"fun": 6, "nfail": 1}),
        ("manual", "waiting", 1, {"fun": 5, "nfail": 1}),
    ],
)
def test_format_1_opens_whole(name, status, nfev, facts):
    result = cenote.load(stored(name))
    assert (result.status, result.nfev) == (status, nfev)
    assert (result.history.run >= 0).sum() == nfev
    for key, value in facts.items():
        assert getattr(result, key) == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "optimum"), [("direct", -0.98913), ("constrained", 2), ("program", 4)]
)
def test_format_1_resumes(name, optimum):
    before = cenote.load(stored(name)).history
    result = cenote.resume(f"{name}.cenote", max_evals=600)
    assert result.fun == pytest.approx(optimum, abs=1e-3)
    assert set(map(tuple, before.x)) < set(map(tuple, result.history.x))


def test_format_1_keeps_notes_and_takes_values_by_hand():
    assert "division by zero" in cenote.load(stored("program")).history.notes[0]
    assert cli_json("tell", stored("manual"), "1=3")["x"] == [5]


def test_format_1_forecast():
    for read in (cenote.load, cenote.resume):
        fit = read(stored("forecast"))
        assert fit.forecast == pytest.approx([847.06, 1283.01, 1199.86], abs=0.005)
        assert (fit.error_sd, fit.holdout["mae"]) == pytest.approx((642.77, 206.52), abs=0.005)
