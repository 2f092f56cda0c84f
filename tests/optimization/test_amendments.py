"""A resume that changes the job, and keeps its evaluations."""

import math
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cenote
from cenote import Choice
from cenote.solvers import Request
from tests.support import COOKWARE, assert_same_result, cli, cli_json, lines_in, write

BOX = {"x": (0, 5), "y": (0, 5)}


def model(*, x, y, z=0):
    with open("calls", "a") as log:
        print(float(x), float(y), float(z), file=log)
    return {"cost": (x - 7) ** 2 + (y - 2) ** 2 + (z - 1) ** 2, "load": x + y}


def begin(**keywords):
    job = {"objective": "cost", "max_evals": 30, "checkpoint": "job"}
    return cenote.minimize(model, BOX, **job | keywords)


@pytest.mark.parametrize(
    ("change", "best", "said"),
    [
        ({"bounds": {"x": (0, 20)}}, [7, 2], "x changed from 0:5 to 0:20"),
        ({"bounds": {"x": (0, 3)}}, [3, 2], "x changed from 0:5 to 0:3"),
        ({"bounds": {"x": (8, 9)}}, [8, 2], "x changed from 0:5 to 8:9"),
        ({"bounds": {"y": 4}}, [5, 4], "y changed from 0:5 to 4.0 (fixed)"),
        ({"bounds": {"y": (3, 5, "int")}}, [5, 3], "y changed from 0:5 to 3:5:int"),
        ({"bounds": {"y": (3, 9, "log")}}, [5, 3], "y changed from 0:5 to 3:9:log"),
        ({"bounds": {"z": (0, 4)}, "was": {"z": 0}}, [5, 2, 1], "z is new, with 0:4, and was 0.0"),
        ({"constraints": "load <= 4"}, [4, 0], "the constraints changed from none to load <= 4"),
        ({"objective": "load"}, [0, 0], "the objective changed from cost to load"),
        ({"method": "bfgs"}, [5, 2], "the method changed from auto to bfgs"),
        ({"batch": 4}, [5, 2], "batch changed from 1 to 4"),
    ],
    ids=str,
)
def test_each_change_keeps_every_evaluation_and_finds_the_new_optimum(change, best, said):
    before = begin().history
    cut = cenote.resume("job", model, max_evals=45, **change)
    result = cenote.resume("job", model, max_evals=150, **change)  # the same again is no change
    assert result.x == pytest.approx(best, abs=1e-3)
    assert np.array_equal(result.history.x[:30, :2], before.x)
    assert np.array_equal(result.history.x[: cut.nfev], cut.history.x)
    assert len(lines_in("calls")) == result.nfev
    assert not set(lines_in("calls")[:30]) & set(lines_in("calls")[30:])
    assert [(each["nfev"], each["changes"]) for each in result.amendments] == [(30, [said])]
    assert_same_result(cenote.load("job"), result)


def test_evaluations_are_scored_again_at_no_cost_and_back():
    first = begin()
    history = cenote.resume("job", model, objective="-load", constraints="cost <= 20").history
    assert np.array_equal(history.fun, -first.history.outputs["load"])
    assert np.array_equal(history.constraints[:, 0], first.history.fun - 20)
    last = cenote.resume("job", model, objective="cost", constraints=[])
    assert (last.fun, last.history.constraints.shape) == (first.fun, (30, 0))
    assert len(lines_in("calls")) == 30


@pytest.mark.parametrize("noisy", [False, True])
def test_a_point_outside_the_new_bounds_is_kept_and_marked_but_is_never_the_best(noisy):
    begin(noisy=noisy)
    result = cenote.resume("job", model, bounds={"x": (0, 4)})
    is_outside = result.history.x[:, 0] > 4
    assert result.history.fun[is_outside].min() < result.fun
    assert result.params["x"] <= 4
    assert [*result.history.notes] == np.flatnonzero(is_outside).tolist()
    for name in ("page.html", "plane.png"):
        cenote.plot(result, name)
    assert "x changed from 0:5 to 0:4" in Path("page.html").read_text()
    nowhere = cenote.resume("job", model, bounds={"x": (6, 7)})
    assert (nowhere.success, math.isnan(nowhere.fun)) == (False, True)
    assert "no valid point lies within the present bounds" in nowhere.message


def test_points_outside_serve_the_new_search():
    def knowing(task):
        yield Request(task.centre[None])
        return cenote.solvers.Findings(message=f"{len(task.known[0])} known")

    begin()
    result = cenote.resume("job", model, bounds={"x": (6, 9)}, method=knowing, max_evals=40)
    assert result.message == "30 known"


def test_the_global_model_learns_from_points_outside():
    def run(ys):
        Path("job").unlink(missing_ok=True)
        with cenote.Stepper({"x": (0, 1), "y": (0, 1)}, checkpoint="job") as stepper:
            grid = [(x, y) for x in (0.3, 0.4, 0.49) for y in np.linspace(0, 1, 7)]
            points = [*grid, (0.6, 0.5), (1, 0.5)]
            stepper.ingest([{"x": x, "y": y, "fun": (y - ys) ** 2} for x, y in points])
        cenote.resume("job", bounds={"x": (0.5, 1)})
        with cenote.Stepper({"x": (0.5, 1), "y": (0, 1)}, checkpoint="job") as stepper:
            stepper.enqueue({"x": 0.55})
            return stepper.suggest(1)[0]["y"]

    assert [run(0.2), run(0.8)] == pytest.approx([0.2, 0.8], abs=0.1)


def test_choices_come_and_go_and_old_points_keep_their_labels():
    def fun(kind, size):
        return {"a": 3, "b": 0, "c": 2, "d": 1}[kind] + abs(size - 20) / 100

    bounds = {"kind": Choice("a", "b", "c"), "size": Choice(8, 16, 32)}
    before = pd.DataFrame(cenote.minimize(fun, bounds, checkpoint="job").history)
    bounds = {"kind": Choice("d", "c"), "size": Choice(16, 24, 32)}
    result = cenote.resume("job", fun, bounds=bounds)
    columns = ["kind", "size", "fun"]
    assert pd.DataFrame(result.history)[columns][:9].equals(before[columns])
    assert (result.nfev, result.params["kind"]) == (13, "d")
    assert_same_result(cenote.minimize(fun, bounds, checkpoint="job"), result)
    again = cenote.resume("job", fun, bounds={"kind": Choice("b", "d")})
    assert (again.nfev, again.params["kind"]) == (14, "b")


def test_a_proof_and_a_target_do_not_carry_over():
    job = {"bounds": (-1, 2), "checkpoint": "job"}
    first = cenote.minimize("x^2", **job, target=-5)
    assert first.bound == pytest.approx(0, abs=1e-6)
    cut = cenote.resume("job", objective="x^2 + 7*sin(3*x) - 9", max_evals=first.nfev)
    assert (cut.status, cut.amendments[0]["changes"][-1]) == ("budget", "the target is dropped")
    assert cut.bound is None or cut.bound < -15.7
    assert cenote.resume("job", max_evals=999).bound == pytest.approx(-15.734, abs=1e-3)


def test_ids_stay_unique_when_the_method_changes_the_number_of_runs():
    ids = begin().history.id.tolist()
    for method, budget in (("multistart", 90), ("direct", 120)):
        result = cenote.resume("job", model, method=method, max_evals=budget)
        assert set(ids) < set(ids := result.history.id.tolist())
        assert len(set(ids)) == result.nfev == len(set(lines_in("calls"))) == budget


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"bounds": {"x": (5, 0)}}, "Swap them"),
        ({"bounds": {"xx": (0, 9)}}, "was xx=VALUE.*Did you mean 'x'"),
        ({"bounds": {"w": (0, 9)}, "was": {"w": 1}}, "the function takes"),
        ({"bounds": {"z": (0, 9)}, "was": {"z": "low"}}, "must be a number"),
        ({"was": {"x": 1}}, "no new variable"),
        ({"objective": "laod"}, "Did you mean 'load'"),
        ({"objective": "value"}, "no evaluation has it"),
        ({"constraints": "load <="}, "load <="),
        ({"constraints": "load <= 4", "method": "direct"}, "cannot honour constraints"),
        ({"batch": 0}, "from 1 to"),
        ({"batch": 2, "fun": lambda x: {"cost": 0}}, "code of the objective changed"),
    ],
)
def test_a_bad_amendment_leaves_the_file_as_it_was(change, complaint):
    begin()
    before = Path("job").read_bytes()
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.resume("job", **{"fun": model, "max_evals": 99} | change)
    assert Path("job").read_bytes() == before


def test_an_amendment_that_was_cut_short_counts_wholly_or_not_at_all():
    first, start = begin(), Path("job").stat().st_size
    change = {"bounds": {"z": (0, 4)}, "was": {"z": 0}, "objective": "load"}
    last, whole = cenote.resume("job", model, **change), Path("job").read_bytes()
    for length in range(start, len(whole), 97):
        Path("job").write_bytes(whole[:length])
        now = cenote.load("job")
        assert np.array_equal(now.history.fun, (last if now.amendments else first).history.fun)
        assert_same_result(cenote.resume("job", model, **change), last)


def test_a_repeated_call_is_refused_with_the_resume_that_amends_it():
    write("model.py", "def f(x, y, z=0): return {'a': x + y + z, 'b': x - y}")
    words = ["minimize", "model.py:f", "-b", "y=0:1", "--checkpoint=job", "--max-evals=9"]
    cli(*words, "-b", "x=0:1", "--objective=a")
    changed = [*words, "-b", "x=0:9:step=0.5", "-b", "z=0:2", "--objective=b", "-c", "a <= 3"]
    advice = cli(*changed, code=2).stderr
    command, call = re.search(r"amend it: cenote (.*) \(in Python, (.*)\)\. Or", advice).groups()
    stored = Path("job").read_bytes()
    by_call = eval(call.replace("VALUE", "0"))
    Path("job").write_bytes(stored)
    assert cli_json(*shlex.split(command.replace("VALUE", "0")))["fun"] == by_call.fun
    assert cli_json(*changed)["amendments"][0]["nfev"] == 9


def test_a_program_gains_a_variable_and_keeps_its_own_constraints():
    write("sim.sh", 'echo "{\\"value\\": $1, \\"constraints\\": [-1]}"')
    cli(
        "minimize", "--command", "sh sim.sh {x}", "-b", "x=0:9", "--max-evals=5", "--checkpoint=job"
    )
    new = ["resume", "job", "-b", "kind=a,b", "--was", "kind=old", "-c", "x >= 2", "--max-evals=12"]
    assert "never uses kind" in cli(*new, code=2).stderr
    assert cli_json(*new, "--command", "sh sim.sh {x} {kind}")["nfail"] == 0
    history = cenote.load("job").history
    assert history.x[:5, 1].tolist() == ["old"] * 5
    assert history.constraints.tolist() == [[-1, 2 - x] for x in history.x[:, 0]]


def test_a_job_by_hand_keeps_its_pending_runs_and_notes():
    with cenote.Stepper(BOX, checkpoint="job") as stepper:
        points = stepper.suggest(8)
        stepper.ingest(points[0] | {"fun": 3, "cost": 5, "note": "cloudy"})
        stepper.correct(0, {"fun": 4, "cost": 5})
    inside = [each["_id"] for each in points[1:] if each["x"] <= 3]
    amendment = ["-b", "x=0:3", "-b", "z=0:1", "--was=z=1", "--objective=value+cost"]
    assert [each["id"] for each in cli_json("resume", "job", *amendment)["points"]] == inside
    late = next(each for each in points if each["x"] > 3)
    assert cli_json("tell", "job", late["_id"], "value=0", "cost=0")["fun"] == 9
    history = cenote.load("job").history
    assert history.x[1].tolist() == [late["x"], late["y"], 1]
    assert history.notes == {0: "cloudy; corrected from 3", 1: "outside the present bounds"}
    assert cenote.resume("job", objective="value").fun == 4


def test_a_fit_is_amended_and_a_forecast_refuses():
    table = {"t": [0, 1, 2, 3, 4], "y": [9, 5, 3, 2, 1.5]}
    cenote.curve_fit("y = a*exp(-b*t) + c", table, checkpoint="fit")
    held = cenote.curve_fit("y = a*exp(-b*t) + c", table, bounds={"c": 0})
    result = cenote.resume("fit", bounds={"c": 0})
    assert (*result.x, *result.stderr) == pytest.approx((*held.x, *held.stderr), rel=1e-5)
    cli("forecast", COOKWARE, "--period=12", "--checkpoint=sales")
    assert "cannot be amended" in cli("resume", "sales", "--batch=2", code=2).stderr


@pytest.mark.parametrize("objective", [None, "a"])
def test_a_run_that_lacked_a_constraints_output_counts_once_that_is_dropped(objective):
    with cenote.Stepper(
        BOX, objective=objective, constraints="b <= 1", checkpoint="job"
    ) as stepper:
        key, (first, second) = objective or "fun", stepper.suggest(2)
        stepper.ingest([first | {key: 1, "b": 0}, second | {key: -2, "b": math.nan}])
        assert (stepper.result.fun, stepper.result.nfail) == (1, 1)
    assert cenote.resume("job", constraints=[]).fun == -2


def test_several_runs_do_not_meet_at_one_corner_of_new_bounds():
    begin(method="trust-region", starts=4)
    cenote.resume("job", model, bounds={"x": (8, 9), "y": (8, 9)}, max_evals=34)
    assert len(set(lines_in("calls"))) == 34


def test_a_constraint_function_is_not_called_again_and_can_be_dropped():
    def limit(x):
        with open("checks", "a") as log:
            print(file=log)
        return 4 - x[0]

    limits = {"type": "ineq", "fun": limit}
    begin(constraints=limits)
    checks = len(lines_in("checks"))
    assert cenote.resume("job", model, constraints=limits, objective="-load").x[0] <= 4 + 1e-6
    assert cenote.resume("job", model, constraints=[]).history.constraints.size == 0
    assert len(lines_in("checks")) == checks


def test_a_warm_start_keeps_the_columns_that_an_amendment_needs():
    begin(warm_start=write("known.csv", "x,y,cost,load\n1,1,38,2\n"), max_evals=1)
    assert cenote.resume("job", model, objective="load").history.fun[0] == 2


def test_a_correction_after_an_amendment_does_not_upset_the_other_runs():
    def rounds(bounds, count):
        job = {"method": "trust-region", "starts": 2, "checkpoint": "job"}
        with cenote.Stepper(bounds, **job) as stepper:
            for _ in range(count):
                stepper.tell([(x - 1) ** 2 + (y - 2) ** 4 for x, y in stepper.ask()])
            stepper.correct(0, 50.0 + count)
            return stepper.result

    rounds(BOX, 2)
    cenote.resume("job", bounds={"x": (0, 6)})
    rounds(BOX | {"x": (0, 6)}, 4)
    assert "stopped matching" not in rounds(BOX | {"x": (0, 6)}, 1).message
