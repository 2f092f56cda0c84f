"""What each release left behind: its manual's examples and its job files. None is ever made anew.

Beside each job stands what its release printed for `show`, `export` and `export --json`.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import cenote
from tests.manual import is_printed, run_examples
from tests.support import cli, cli_json, write

HERE = Path(__file__).parent
FIRST = HERE / "0.1.0" / "jobs"
# 0.1.0 took too small a value for Student's t, so its intervals were a little too narrow.
CORRECTED = {"lower": 2e-3, "upper": 2e-3}
ESTIMATED = ("fun", "fun_stderr", "optima", "local_optima")

# Where a method has changed, or a processor rounds otherwise, a job goes on from what is known.
pytestmark = pytest.mark.filterwarnings("ignore:from evaluation:cenote.CenoteWarning")


def each(pattern):
    paths = sorted(HERE.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=[f"{p.parts[-3]}-{p.stem}" for p in paths])


def stored(name):
    shutil.copy(FIRST / "released_model.py", ".")
    return shutil.copy(FIRST / f"{name}.cenote", ".")


def holds(now, then, rel=1e-9):
    """Whether every key that a release gave is still there, with its value."""
    if isinstance(then, dict):
        return all(
            key in now and holds(now[key], value, CORRECTED.get(key, rel))
            for key, value in then.items()
        )
    if isinstance(then, list):
        return len(now) == len(then) and all(
            holds(*pair, rel) for pair in zip(now, then, strict=True)
        )
    return now == (pytest.approx(then, rel=rel) if isinstance(then, float) else then)


@each("*/manual/*.md")
@pytest.mark.slow
def test_its_manual_runs(path):
    run_examples(path, path.parents[1] / "examples")


@each("*/jobs/*.cenote")
def test_its_jobs_show_and_export_as_they_did(path):
    then = json.loads(path.with_suffix(".json").read_text())
    shutil.copy(path, ".")
    if then["json"].get("fun_stderr"):  # an estimate is worked out anew, by today's model
        estimate = cli_json("show", path.name)
        assert estimate["fun"] == pytest.approx(then["json"]["fun"], abs=estimate["fun_stderr"])
        assert 0.5 < estimate["fun_stderr"] / then["json"]["fun_stderr"] < 2
        line = next(each for each in cli("show", path.name).stdout.splitlines() if "+/-" in each)
        then["show"] = [line if "+/-" in each else each for each in then["show"]]
        then["json"] = {key: each for key, each in then["json"].items() if key not in ESTIMATED}
    for command, lines in (("show", then["show"]), ("export", then["csv"])):
        now = cli(command, path.name).stdout.splitlines()
        now = [re.sub(r"a blend of \d models, one of them with ", "", each) for each in now]
        now = [each for each in now if each in lines or not each.startswith("AIC")]  # a later row
        assert len(now) == len(lines)
        lines = [re.sub(r"(interrupted|waiting): \1", r"\1", each) for each in lines]  # a stutter
        rel = max(CORRECTED.values()) if "series" in then["json"] else 1e-9
        assert all(a == b or is_printed(a, b, rel) for a, b in zip(lines, now, strict=True))
    assert holds(cli_json("export", path.name), then["json"])
    assert Path(path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("direct", -0.98913),
        ("constrained", 2),
        ("program", 4),
        ("mixed", 31.9),
        ("warm", -0.17817),
    ],
)
def test_a_job_of_format_1_goes_further(name, optimum):
    before = cenote.load(stored(name)).history
    result = cenote.resume(f"{name}.cenote", max_evals=600)
    assert result.fun == pytest.approx(optimum, abs=1e-3)
    assert set(map(tuple, before.x)) < set(map(tuple, result.history.x))


@pytest.mark.parametrize("name", ["killed", "interrupted"])
def test_a_job_of_format_1_that_was_cut_short_ends_under_its_own_limits(name):
    before = cenote.load(stored(name))
    assert (before.status, before.nfev) == ("interrupted", 44)
    assert cli_json("resume")["status"] == "budget"
    after = cenote.load(f"{name}.cenote")
    assert (after.nfev, after.fun) == (300, pytest.approx(-2))
    for run in np.unique(before.history.run):
        kept = before.history.x[before.history.run == run]
        assert np.array_equal(after.history.x[after.history.run == run][: len(kept)], kept)


def test_a_job_of_format_1_takes_values_by_hand():
    assert cli_json("tell", stored("manual"), "1=3")["x"] == [5]


def test_a_forecast_of_format_1_resumes():
    fit = cenote.resume(stored("forecast"))
    assert fit.forecast == pytest.approx([847.06, 1283.01, 1199.86], abs=0.005)
    before = cenote.load(stored("cut-forecast"))
    assert [fit.success for fit in before.values()] == [True, False, False, False]
    after = cenote.resume("cut-forecast.cenote")
    assert all(fit.success for fit in after.values())
    assert np.array_equal(after["shop 0"].forecast, before["shop 0"].forecast)


def copied(name):
    return shutil.copy(next(HERE.glob(f"format-*/jobs/{name}.cenote")), ".")


@pytest.mark.parametrize("name", ["open", "curve"])
def test_a_job_of_format_3_is_amended_and_goes_further(name):
    before = cenote.load(copied(name))
    first = before.variables[0]
    bounds = {first: (before.params[first] + 1, before.params[first] + 2)}
    after = cenote.resume(f"{name}.cenote", bounds=bounds, max_evals=before.nfev + 50)
    assert np.array_equal(after.history.x[: before.nfev], before.history.x)
    assert bounds[first][0] <= after.params[first] <= bounds[first][1]


def test_pending_runs_of_format_3_keep_their_ids_through_an_amendment():
    points = cli_json("resume", copied("rectangles"), "-b", "heat=100:250")["points"]
    assert [(each["id"], each["x"][1]) for each in points] == [(3, 25), (4, 35), (5, 15)]


def test_pending_runs_of_an_earlier_auto_are_never_taken_for_other_points():
    said = cli("tell", copied("bench"), "4=7", code=2).stderr
    assert "lost their ids" in said
    assert "by their order" in cli("tell", "bench.cenote", 1, 2, 3, code=2).stderr
    write("runs.csv", "id,heat,minutes,value\n4,165,25,7\n5,200,14.5,9\n")
    for _ in range(2):
        cli("tell", "bench.cenote", "runs.csv")
    history = cenote.load("bench.cenote").history
    told = dict(zip(history.fun.tolist(), history.x.tolist(), strict=True))
    assert (len(history), told[7], told[9]) == (5, [165, 25], [200, 14.5])


def test_a_front_of_format_4_goes_further():
    before = cenote.load(copied("front")).front
    result = cenote.resume("front.cenote", max_evals=30)
    assert len(result.front) > len(before) > 1


def test_jobs_of_format_4_keep_their_pending_points_and_go_further():
    pending = [each["id"] for each in cli_json("ask", copied("campaign"))["points"]]
    assert pending == [4, 6]
    assert cli_json("tell", "campaign.cenote", 4, "taste=9", 6, "taste=3")["nfev"] == 6
    result = cenote.resume(copied("asynchronous"), max_evals=300)
    assert result.fun == pytest.approx(0.397887, abs=1e-5)
