"""Jobs with several objectives: stating them, changing them, and what the result says."""

import csv
import json
import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cenote
from tests.support import cli, cli_json, lines_in, recorded, start, wait_for, write

SIZES = {"n": (1, 5, "int")}
GOALS = {"mass": "min", "stiffness": "max"}
TRADE = [[2, 1], [4, 4], [6, 9], [8, 16]]  # the fifth size is no stiffer
FLAGS = ["--objective", "mass", "--objective", "max:stiffness", "-b", "n=1:5:int"]


def beam(n):
    return {"mass": 2 * n, "stiffness": min(n, 4) ** 2, "cost": abs(n - 2)}


def pair(n):
    return 2.0 * n, float(min(n, 4) ** 2)


def values_of(result):
    return [point.fun.tolist() for point in result.front]


@pytest.mark.parametrize(
    "run",
    [
        lambda: cenote.minimize(beam, SIZES, objective=GOALS),
        lambda: cenote.maximize(beam, SIZES, objective=["min:mass", "stiffness"]),
        lambda: cenote.minimize(pair, SIZES, objective=GOALS),
        lambda: cenote.minimize(pair, SIZES, objective=GOALS, method="nsga-ii"),
        lambda: cenote.minimize(lambda n: np.array(pair(n)), SIZES, objective=GOALS),
        lambda: cenote.minimize(lambda n: pd.Series(beam(n[0]))[::-1], SIZES, objective=GOALS),
        lambda: cenote.minimize(
            lambda x: np.array([2 * x[:, 0], np.minimum(x[:, 0], 4) ** 2]),
            SIZES,
            objective=GOALS,
            vectorized=True,
            batch=2,
        ),
        lambda: cenote.minimize(lambda n: 2 * n, SIZES, objective=["value", "max:min(n, 4)^2"]),
        lambda: cenote.minimize({"2*n": "min", "min(n, 4)^2": "max"}, SIZES),
        lambda: cenote.minimize("2*n", SIZES, objective="max:min(n, 4)^2"),
        lambda: cenote.minimize(
            lambda x: np.hstack([2 * x, np.minimum(x, 4) ** 2]),
            SIZES,
            objective=GOALS,
            vectorized=True,
        ),
        lambda: cenote.minimize(
            lambda x: ([1, 2 * x[0], 0], min(x[0], 4) ** 2), SIZES, objective=["max(p)", "max:e"]
        ),
    ],
)
def test_every_form_gives_the_same_front(run):
    assert values_of(run()) == TRADE


def test_the_result_has_the_front_its_compromise_and_its_hypervolume():
    result = cenote.minimize(beam, SIZES, objective=GOALS)
    assert result.objectives == GOALS
    assert (result.params, result.fun.tolist(), result.outputs) == ({"n": 3}, [6, 9], beam(3))
    assert result.reference_point == pytest.approx([8.6, -0.5])
    assert result.hypervolume == pytest.approx(2 * (1.5 + 4.5 + 9.5) + 0.6 * 16.5)
    assert (result.front[0].params, result.front[0].outputs) == ({"n": 1}, beam(1))
    frame, history = pd.DataFrame(result.front), pd.DataFrame(result.history)
    assert list(frame) == ["n", "mass", "stiffness", "cost", "id"]
    assert frame.n.tolist() == sorted(history.n[history.front]) == [1, 2, 3, 4]
    for words in ("best mass", "best stiffness", "picked as", "mass = 8.6, stiffness = -0.5"):
        assert words in repr(result)
    assert cenote.minimize(beam, SIZES, objective="mass").front is None


def test_with_no_feasible_point_the_front_is_empty():
    result = cenote.minimize(beam, SIZES, objective=GOALS, constraints="stiffness >= 20")
    assert (result.status, result.front, result.reference_point) == ("infeasible", [], None)
    assert cenote.plot(result, "job.html")


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"target": 3}, "no one number"),
        ({"jac": True}, "gradient of one number"),
        ({"method": "direct"}, "auto, surrogate, nsga-ii"),
        ({"method": lambda task: (yield)}, "optimizes one number"),
        ({"method": "nsga-ii", "objective": "mass"}, "use auto"),
        ({"objective": [f"mass + {n}" for n in range(7)]}, "the limit is 6"),
        ({"objective": ["mass", "max:mass"]}, "given twice"),
        ({"objective": {"mass": "least", "cost": "min"}}, "'min' or 'max'"),
        ({"objective": []}, "a list of formulas"),
        ({"bounds": {"n": (1, None)}}, "finite bounds"),
        ({"fun": lambda n: (1, 2, 3)}, "a number for each of mass, stiffness"),
        ({"fun": lambda n: 1.0}, "a number for each of mass, stiffness"),
        ({"fun": pair, "objective": ["a/b", "c"]}, "must return one real number"),
    ],
)
def test_what_cannot_serve_is_refused(keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize(**{"fun": beam, "bounds": SIZES, "objective": GOALS} | keywords)


def test_one_objective_becomes_several_and_one_again():
    fun, calls = recorded(lambda x: beam(x[0]))
    cenote.minimize(fun, SIZES, objective="mass", target=0, checkpoint="job")
    assert values_of(cenote.resume("job", fun, objective=GOALS, method="nsga-ii")) == TRADE
    three = cenote.resume("job", fun, objective=["stiffness", "mass", "cost"])
    assert list(three.objectives.values()) == ["max", "min", "min"]
    one = cenote.resume("job", fun, objective="stiffness")
    assert (one.sense, one.fun, one.front, one.method) == ("max", 16, None, "auto")
    assert cenote.resume("job", fun, objective="cost").params == {"n": 2}
    assert values_of(cenote.resume("job", fun, objective=["mass", "stiffness"])) == TRADE
    assert len(calls) == cenote.load("job").nfev == 5


def test_the_items_of_a_sequence_keep_their_names_through_amendments():
    cenote.minimize(pair, SIZES, objective=GOALS, max_evals=2, checkpoint="job")
    swapped = cenote.resume("job", pair, objective=["stiffness", "mass"], max_evals=4)
    assert all(tuple(point.fun[::-1]) == pair(point.params["n"]) for point in swapped.front)
    with pytest.raises(cenote.InputError, match="items are mass, stiffness"):
        cenote.minimize(pair, SIZES, objective=["stiffness", "mass"], warm_start="job")
    one = cenote.resume("job", pair, objective="stiffness", max_evals=5)
    assert (one.fun, one.nfev) == (16, 5)


@pytest.mark.parametrize(("fun", "first"), [("2*n", "2*n"), (lambda n: 2 * n, "value")])
def test_a_job_of_one_number_gains_a_formula_and_loses_it(fun, first):
    cenote.minimize(fun, SIZES, max_evals=3, checkpoint="job")
    again = {"fun": fun} if callable(fun) else {}
    both = cenote.resume("job", **again, objective=[first, "max:min(n, 4)^2"], max_evals=5)
    assert values_of(both) == TRADE
    assert sorted(cenote.resume("job", **again, objective=first).history.fun) == [2, 4, 6, 8, 10]


def test_a_call_with_other_objectives_names_the_amendment():
    cenote.minimize(beam, SIZES, objective="mass", checkpoint="job")
    with pytest.raises(cenote.JobFileError, match="--objective min:mass --objective max:stiffness"):
        cenote.minimize(beam, SIZES, objective=GOALS, checkpoint="job")


def test_narrower_bounds_leave_points_off_the_front():
    cenote.minimize(beam, SIZES, objective=GOALS, checkpoint="job")
    assert values_of(cenote.resume("job", beam, bounds={"n": (2, 3, "int")})) == TRADE[1:3]


@pytest.mark.parametrize("source", ["job", "job.csv", "job.json", "frame", "optuna", "single"])
def test_a_warm_start_brings_its_front(source):
    objective = "cost" if source == "single" else GOALS
    result = cenote.minimize(beam, SIZES, objective=objective, checkpoint="job")
    if source.startswith("job."):
        cli("export", "job", "-o", source)
    rows = [
        dict(zip(["params_n", "values_0", "values_1"], [n, *pair(n)], strict=True))
        for n in range(1, 6)
    ]
    tables = {"frame": pd.DataFrame(result.history), "optuna": pd.DataFrame(rows), "single": result}
    warm = cenote.minimize(beam, SIZES, objective=GOALS, warm_start=tables.get(source, source))
    assert values_of(warm) == TRADE
    assert warm.nfev <= 1


def test_a_warm_start_is_doubted_if_a_later_objective_differs():
    table = {"n": [1, 2], "mass": [2, 4], "stiffness": [70, 90]}
    with pytest.warns(cenote.CenoteWarning, match="stiffness = 1, and not 70"):
        result = cenote.minimize(beam, SIZES, objective=GOALS, warm_start=table)
    assert values_of(result) == TRADE


def test_a_stepper_takes_sequences_names_failures_and_corrections():
    with cenote.Stepper({"n": (0, 9)}, objective=GOALS, checkpoint="job") as stepper:
        first, second, third = stepper.suggest(3)
        stepper.ingest([first | {"fun": (2, 1)}, second | {"fun": math.nan}])
        stepper.ingest([third | {"mass": 4, "stiffness": 4}, {"n": 1, "fun": [3, 0]}])
        assert (values_of(stepper.result), stepper.result.nfail) == (TRADE[:2], 1)
        with pytest.raises(cenote.InputError, match="a number for each of mass, stiffness"):
            stepper.ingest({"n": 2, "fun": [1, 2, 3]})
        stepper.suggest(2)
        with pytest.raises(cenote.InputError, match="tuple of arrays"):
            stepper.tell((np.ones(2), np.ones(2)))
        stepper.correct(0, {"stiffness": 5})
    assert values_of(result := cenote.load("job")) == [[2, 5]]
    assert "corrected from stiffness = 1" in result.history.notes[0]


@pytest.mark.parametrize("method", ["auto", "nsga-ii"])
def test_asynchronous_workers_get_distinct_points(method):
    def slow(x):
        time.sleep(0.01 * x[1])
        return x[0] + x[1], 1 - x[0] + x[1]

    job = {"objective": ["a", "b"], "method": method, "asynchronous": True, "max_evals": 30}
    job |= {"options": {"population": 4}} if method == "nsga-ii" else {}
    with ThreadPoolExecutor(6) as pool:
        result = cenote.minimize(slow, [(0, 1)] * 2, workers=pool, checkpoint="job", **job)
    assert len(np.unique(result.history.x, axis=0)) == 30
    assert cenote.load("job").front == result.front


def test_a_program_keeps_the_folders_of_its_front():
    write("sim.sh", "echo mass = $((2 * $1)); echo stiffness = $(($1 > 4 ? 16 : $1 * $1))")
    words = ["--command", "sh sim.sh {n}", "--keep", "kept", "--checkpoint", "job"]
    fields = cli_json("minimize", "mass", *FLAGS[2:], *words)
    assert [point["fun"] for point in fields["front"]] == TRADE
    assert (fields["fun"], fields["reference_point"]) == ([6, 9], [8.6, -0.5])
    kept = {each.name for each in Path("kept").glob("[!.]*")}
    assert kept == {f"front-{point['id']}" for point in fields["front"]}
    rows = csv.DictReader(cli("export", "job").stdout.splitlines())
    assert {row["n"] for row in rows if row["front"] == "False"} == {"5.0"}
    assert cli_json("resume", "job", "--objective", "stiffness")["fun"] == 16


def test_a_sheet_has_a_column_for_each_objective():
    cli("minimize", "--manual", *FLAGS, "--batch", 2, "--checkpoint", "job.cenote")
    cli("ask", "job", "-o", "runs.csv")
    sheet = pd.read_csv("runs.csv")
    sheet[["mass", "stiffness"]] = [pair(n) for n in sheet.n]
    sheet.to_csv("runs.csv", index=False)
    assert "The front has" in cli("tell", "job", "runs.csv").stderr
    assert "front of" in cli("list").stdout


def test_a_toml_file_lists_formulas():
    write("jobs.toml", '[[job]]\nminimize = ["2*n", "max:min(n, 4)^2"]\nbounds = {n = "1:5:int"}')
    front = json.loads(cli("run", "jobs.toml", "--json").stdout)["jobs"]["1"]["front"]
    assert [point["fun"] for point in front] == TRADE


def test_cheap_results_reach_the_disk_while_a_later_one_hangs():
    write(
        "model.py",
        """
        import time
        calls = []
        def both(x):
            calls.append(x)
            if len(calls) == 7:
                open("hangs", "w").write("now")
                time.sleep(600)
            return float(x[0]), float(-x[0])
        """,
    )
    words = ["--objective", "a", "--objective", "b", "-m", "nsga-ii", "--checkpoint", "job"]
    with start("minimize", "model.py:both", "-b", "u=0:1", *words):
        wait_for(lambda: lines_in("hangs") and cenote.load("job").nfev == 6)
    history = cenote.load("job").history
    np.testing.assert_array_equal(history.fun, history.x * [1, -1])


@pytest.mark.parametrize("count", [2, 3])
def test_every_view_is_drawn(count):
    result = cenote.minimize(beam, SIZES, objective=["mass", "max:stiffness", "cost"][:count])
    assert len(cenote.plot(result).axes) == count * (count - 1) // 2
    assert cenote.plot(result, view="parallel").axes[0].get_xticklabels()[-1].get_text() == "n"
    volumes = cenote.plot(result, view="progress").axes[0].lines[0].get_ydata()
    assert volumes[-1] == pytest.approx(result.hypervolume)
    with pytest.raises(cenote.InputError, match="It has: front, parallel, progress"):
        cenote.plot(result, view="slices")
