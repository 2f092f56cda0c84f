"""A simulator's series against measurements. The figures are SciPy's, on the same residuals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cenote
from tests.fitting.data import MEASURED, RATES, reaction
from tests.support import assert_same_result, cli, cli_json, write

BEST, ERRORS = [0.81082274, 0.29747803], [0.01130881, 0.00463404]
SIMULATOR = """
    BEGIN { print "time,A,B" > "out.csv" }
    { for (t = 0; t <= $3 + 0.01; t += 0.05) {
        a = exp(-$1 * t)
        printf "%g,%.15g,%.15g\\n", t, a, $1 / ($2 - $1) * (a - exp(-$2 * t)) > "out.csv" } }
"""


def program(end=10):
    pd.DataFrame(MEASURED).to_csv("measured.csv", index=False)
    files = (
        "--copy",
        write("sim.awk", SIMULATOR),
        "--template",
        write("deck", f"{{k1}} {{k2}} {end}\n"),
    )
    bounds = ("-b", "k1=0.4:5", "-b", "k2=0.01:0.39")
    command = ("--command", "awk -f sim.awk deck", "--read", "out.csv", "--on", "t = time")
    return ("fit", "A,B", "measured.csv", *command, *files, *bounds)


@pytest.mark.parametrize("as_table", [dict, pd.DataFrame])
def test_a_function_that_returns_series(as_table):
    def simulate(k1, k2):
        return as_table(reaction(k1, k2))

    table = as_table(MEASURED)
    result = cenote.curve_fit(simulate, table, ["A", "B"], on="t", bounds=RATES, max_evals=30)
    assert result.x == pytest.approx(BEST)
    assert result.stderr == pytest.approx(ERRORS, rel=1e-3)


def test_a_program_with_a_template_is_resumed_on_workers_and_drawn():
    cli(*program(), "--max-evals", 6, "--checkpoint", "c.cenote")
    Path("measured.csv").unlink()
    found = cli_json("resume", "c", "--max-evals", 30, "--workers", 2, "--plot", "c.html")
    assert found["x"] == pytest.approx(BEST)
    assert found["stderr"] == pytest.approx(ERRORS, rel=1e-3)
    assert "The curve" in Path("c.html").read_text()


@pytest.mark.parametrize("budget", [18, 22, 26, 40])
def test_a_budget_keeps_back_what_the_errors_need(budget):
    result = cenote.curve_fit(reaction, MEASURED, "A,B", on="t", bounds=RATES, max_evals=budget)
    assert result.nfev <= budget
    assert result.stderr == pytest.approx(ERRORS, rel=0.05)


def test_a_resume_is_exact():
    job = {"on": "t", "bounds": RATES, "max_evals": 30}
    whole = cenote.curve_fit(reaction, MEASURED, "B", **job)
    calls = iter(range(9))

    def interrupted(k1, k2):
        if next(calls, None) == 8:
            raise KeyboardInterrupt
        return reaction(k1, k2)

    with pytest.raises(KeyboardInterrupt):
        cenote.curve_fit(interrupted, MEASURED, "B", **job, checkpoint="c.cenote")
    assert_same_result(
        cenote.curve_fit(interrupted, MEASURED, "B", **job, checkpoint="c.cenote"), whole
    )


def test_an_amendment_keeps_the_runs():
    cli(*program(), "--max-evals", 12, "--checkpoint", "c.cenote")
    found = cli_json("resume", "c", "-b", "k1=0.9:5", "--max-evals", 30)
    assert (found["params"]["k1"], found["at_bound"]) == (0.9, ["k1"])


def test_each_column_has_its_sigma_its_gaps_and_its_formula():
    def simulate(slope):
        return {"t": [2, 0], "u": [2 * slope, 0]}

    table = {"t": [1, 2], "p": [1, np.nan], "q": [6, 12], "s": [3, 3]}
    measured, sigma = {"p": "u", "q": "3*u"}, {"p": "0.5", "q": "s"}
    job = {"on": "t", "bounds": {"slope": (0, 5)}, "max_evals": 12, "absolute_sigma": True}
    result = cenote.curve_fit(simulate, table, measured, sigma=sigma, **job)
    assert (result.x[0], result.stderr[0]) == pytest.approx((14 / 9, 1 / 3))
    assert (result.rows, result.skipped) == (3, 1)


def test_counts_and_the_profile():
    table = {"t": [1, 2, 3], "n": [4, 9, 11]}
    job = {"bounds": {"rate": (0.1, 50)}, "loss": "poisson", "profile": True, "max_evals": 60}
    result = cenote.curve_fit(
        lambda rate: {"t": [0, 3], "n": [0, 3 * rate]}, table, "n", on="t", **job
    )
    ends = result.confidence_intervals[0] / 4  # the mean is 24 counts in a time of 6
    assert 48 * (ends - 1 - np.log(ends)) == pytest.approx([3.8415] * 2, rel=5e-3)


def test_a_measurement_outside_the_simulated_range_is_refused_by_its_row():
    said = cli(*program(end=7), code=2).stderr
    assert "row 8 has t = 8, outside the simulated range of 0 to 7" in said


@pytest.mark.parametrize(
    ("model", "keywords", "complaint"),
    [
        ("B = a*t", {}, "A formula needs none"),
        (reaction, {"ydata": None}, "needs the measured columns"),
        (reaction, {"ydata": "C"}, "no column 'C'"),
        (reaction, {"ydata": "A,A"}, "each column once"),
        (reaction, {"on": "t = time"}, "write 'column = series'"),
        (reaction, {"sigma": "1,2"}, "one for each"),
        (lambda k1, k2: [k1, k2], {}, "must return its series by name"),
    ],
)
def test_what_cannot_be_used_is_named(model, keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.curve_fit(model, MEASURED, **{"ydata": "B", "on": "t", "bounds": RATES} | keywords)


def test_in_a_file_of_jobs():
    program()
    write(
        "jobs.toml",
        """
        [[job]]
        fit = { command = "awk -f sim.awk deck", template = "deck", read = "out.csv" }
        data = "measured.csv"
        measured = ["A", "B"]
        on = "t = time"
        bounds = { k1 = [0.4, 5], k2 = [0.01, 0.39] }
        max_evals = 20
        """,
    )
    assert cli_json("run", "jobs.toml")["jobs"]["1"]["x"] == pytest.approx(BEST)


def test_a_simulator_that_prints_six_digits_gets_its_errors_and_a_later_profile():
    def printed(k1, k2):
        return {n: [float(f"{at:.6g}") for at in e] for n, e in reaction(k1, k2).items()}

    job = {"ydata": "A,B", "on": "t", "bounds": RATES}
    exact = cenote.curve_fit(reaction, MEASURED, **job, profile=True, max_evals=100)
    cenote.curve_fit(printed, MEASURED, **job, max_evals=25, checkpoint="c.cenote")
    with pytest.raises(cenote.InputError, match="the budget of 25 is spent"):
        cenote.resume("c.cenote", printed, profile=True)
    result = cenote.resume("c.cenote", printed, profile=True, max_evals=150)
    assert result.stderr == pytest.approx(ERRORS, rel=0.01)
    assert result.confidence_intervals == pytest.approx(exact.confidence_intervals, rel=2e-4)


def test_one_number_fixes_a_parameter():
    bounds = RATES | {"k2": "0.3"}
    result = cenote.curve_fit(reaction, MEASURED, "A", on="t", bounds=bounds, max_evals=15)
    assert (result.params["k2"], result.stderr[1]) == (0.3, 0)


def test_corrected_measurements_need_a_new_job_which_may_begin_at_the_old_fit():
    def fit(table, **keywords):
        return cenote.curve_fit(reaction, table, ["A", "B"], on="t", bounds=RATES, **keywords)

    old = fit(MEASURED, max_evals=20, checkpoint="old.cenote")
    corrected = MEASURED | {"B": 1.2 * np.array(MEASURED["B"])}
    with pytest.raises(cenote.JobFileError, match="its estimates as --x0"):
        fit(corrected, max_evals=40, checkpoint="old.cenote", accept_changes=True)
    warm, cold = fit(corrected, max_evals=20, x0=old.params), fit(corrected, max_evals=40)
    assert warm.fun == pytest.approx(cold.fun)
    assert warm.stderr == pytest.approx(cold.stderr, rel=1e-2)


def test_sigma_may_be_a_number_for_each_measured_column():
    first, second = (
        cenote.curve_fit(reaction, MEASURED, "A,B", on="t", bounds=RATES, sigma=each, max_evals=5)
        for each in ([0.3, 20], "0.3, 20")
    )
    assert first.fun == second.fun
