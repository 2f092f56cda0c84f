from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cenote
from tests.support import cli, cli_json, write


def finish(stepper, fun):
    while not stepper.done:
        stepper.tell([fun(x) for x in stepper.ask()])
    return stepper.result


@pytest.mark.parametrize(
    "job", [{"method": "direct"}, {"noisy": True, "batch": 3}, {"method": "bfgs"}]
)
def test_a_correction_changes_the_result_at_once_and_leaves_pending_runs_alone(job):
    def opened():
        return cenote.Stepper([(0, 10)], max_evals=40, checkpoint="job", **job)

    with opened() as stepper:
        stepper.tell([-500] + [(x[0] - 2) ** 2 for x in stepper.ask()[1:]])
        pending = stepper.ask()
        stepper.correct(0, 9)
        assert stepper.result.fun > -5
        assert np.array_equal(stepper.ask(), pending)
    with opened() as stepper:
        assert np.array_equal(stepper.ask(), pending)
        stepper.tell([(x[0] - 2) ** 2 for x in pending])
        pending = stepper.ask()
    with opened() as stepper:
        assert np.array_equal(stepper.ask(), pending)
        result = finish(stepper, lambda x: (x[0] - 2) ** 2)
    assert result.x == pytest.approx([2], abs=0.2)
    assert result.history.notes == {0: "corrected from -500"}
    assert "stopped matching" not in result.message


@pytest.mark.parametrize("checkpoint", [None, "job"])
def test_a_finished_job_can_be_corrected(checkpoint):
    stepper = cenote.Stepper([(0, 3, "int")], method="grid", checkpoint=checkpoint)
    before = finish(stepper, lambda x: x[0])
    stepper.correct(int(before.history.fun.argmin()), 7)
    assert (stepper.done, stepper.result.fun, stepper.result.nfev) == (True, 1, 4)
    assert before.history.fun.min() == 0


def test_an_oven_that_only_has_tens_still_leads_to_the_optimum():
    stepper = cenote.Stepper({"heat": (150, 250), "t": (0, 1)}, noisy=True, max_evals=30)
    while not stepper.done:
        used = [[round(heat, -1), t] for heat, t in stepper.ask()]
        stepper.tell([((heat - 180) / 50) ** 2 + (t - 0.3) ** 2 for heat, t in used], at=used)
    assert stepper.result.params == pytest.approx({"heat": 180, "t": 0.3}, abs=0.1)
    assert not (stepper.result.history.x[:, 0] % 10).any()


def test_runs_go_out_to_a_sheet_and_come_back():
    bounds = ["-b", "heat=150:250", "-b", "flour=rye,wheat"]
    begun = cli("maximize", "--manual", *bounds, "--batch=3", "--checkpoint=cake", "--plot=a.png")
    assert "use `cenote plot`" in begun.stderr
    cli("ask", "cake", "-o", "runs.csv")
    sheet = pd.read_csv("runs.csv")
    assert list(sheet) == ["id", "heat", "flour", "value"]
    sheet.loc[0, "value"] = 65.5
    sheet.loc[1, ["heat", "value"]] = 201, 7.5
    sheet.to_csv("runs.csv", index=False, sep=";", decimal=",", encoding="utf-8-sig")
    assert "values that the job lacks" in cli("ask", "cake", "-o", "runs.csv", code=2).stderr
    assert [each["id"] for each in cli_json("tell", "cake", "runs.csv")["points"]] == [3]
    recorded = Path("cake").read_bytes()
    sheet.loc[[0, 2], "value"] = 6.55, 3
    sheet.to_csv("runs.csv", index=False)
    assert "--correct" in cli("tell", "cake", "runs.csv", code=2).stderr
    assert cenote.load("cake").nfev == 2
    said = cli("tell", "cake", "runs.csv", "--correct").stderr
    assert "Run 1 is corrected" in said
    assert "Best so far, at heat = " in said
    history = cenote.load("cake").history
    assert (history.fun.tolist(), history.x[1, 0]) == ([6.55, 7.5, 3], 201)
    assert history.notes[0] == "corrected from 65.5"
    assert history.notes[1].startswith("in place of heat = ")
    assert Path("cake").read_bytes().startswith(recorded)


@pytest.mark.parametrize(("sugar", "is_met"), [(0.2, True), (0.21, False)])
def test_a_run_on_the_limit_is_the_best_so_far_and_one_past_it_is_not(sugar, is_met):
    mix = ["-b", "salt=0:1", "-b", "sugar=0:1", "-c", "salt + sugar <= 0.3"]
    cli("minimize", "--manual", *mix, "--checkpoint=mix")
    said = cli("tell", "mix", "1=4", "--at=salt=0.1", f"--at=sugar={sugar}").stderr
    assert ("Best so far" in said) == is_met


OVEN = ["-b", "heat=150:250", "-b", "minutes=10:40", "--batch=5", "--checkpoint=cake"]


def test_more_points_and_a_forced_one_join_those_that_wait():
    first = cli_json("maximize", "--manual", *OVEN, "--max-evals=11")["points"]
    points = cli_json("ask", "cake", "--at", "heat=222", "--more", 3)["points"]
    assert (points[:5], points[5]["params"]["heat"]) == (first, 222)
    assert [each["id"] for each in points] == [*range(1, 10)]
    assert cli_json("tell", "cake", "8=1", "2=3")["points"] == [points[0], *points[2:7], points[8]]
    assert "2 of 5 points were added: the budget" in cli("ask", "cake", "--more=5").stderr
    assert "no room in its budget" in cli("ask", "cake", "--at=heat=200", code=2).stderr


def test_a_sheet_has_a_column_for_each_output_and_takes_own_runs_once():
    cli("maximize", "--manual", *OVEN, "--objective=taste", "-c", "cost <= 4")
    cli("ask", "cake", "-o", "runs.csv")
    sheet = pd.read_csv("runs.csv")
    assert list(sheet) == ["id", "heat", "minutes", "taste", "cost"]
    sheet.loc[:1, ["taste", "cost"]] = [[9, 5], [6, 3]]
    sheet.loc[2, "taste"] = 7
    sheet.loc[5] = [None, 180, 33, 8, 4]
    sheet["crust"] = ["burnt", "", "", "", "", "=golden"]
    sheet.to_csv("runs.csv", index=False)
    said = cli("tell", "cake", "runs.csv").stderr
    assert "Run 3 has no cost yet" in said
    assert "Row 7 of runs.csv is recorded as run 6" in said
    assert "recorded before, as run 6" in cli("tell", "cake", "runs.csv").stderr
    assert "values that the job lacks" in cli("ask", "cake", "-o", "runs.csv", code=2).stderr
    cli(
        "tell", "cake", 3, "taste=7", "cost=2", "new", "heat=151", "minutes=11", "taste=1", "cost=1"
    )
    history = cenote.load("cake").history
    assert history.fun.tolist() == [9, 6, 7, 8, 1]
    assert history.notes == {0: "crust: burnt", 3: "crust: =golden"}
    assert history.proposer.tolist() == ["design"] * 3 + ["user"] * 2
    assert "has no result 'taste'" in cli("tell", "cake", "4=1", code=2).stderr


def test_a_job_that_has_ended_takes_corrections_and_own_runs_from_the_command_line():
    cli("minimize", "--manual", *OVEN, "--max-evals=2")
    cli("tell", "cake", "1=1", "cost=3", "note=dry", "2=2")
    cli("tell", "cake", "1=0.5", "note=flat", "--correct")
    cli("tell", "cake", "new", "heat=151", "minutes=11", "value=9")
    history = cenote.load("cake").history
    assert (history.fun.tolist(), history.outputs["cost"][0]) == ([0.5, 2, 9], 3)
    assert history.notes == {0: "dry; flat; corrected from 1"}


def test_an_own_run_in_a_sheet_is_mended_and_outlives_an_amendment():
    cli("minimize", "--manual", *OVEN, "-b", "flour=rye,wheat")
    sheet = "id,heat,minutes,flour,value\n,240,30,rye,{}\n"
    cli("tell", "cake", write("runs.csv", sheet.format(85)))
    cli("resume", "cake", "-b", "heat=150:220", "-b", "flour=wheat,spelt")
    assert "--correct" in cli("tell", "cake", write("runs.csv", sheet.format(8.5)), code=2).stderr
    cli("tell", "cake", "runs.csv", "--correct")
    assert cenote.load("cake").history.fun.tolist() == [8.5]


def test_the_search_by_hand_goes_on_after_a_choice_is_replaced():
    cli(
        "minimize",
        "--manual",
        "-b",
        "x=0:9",
        "-b",
        "solvent=THF,DMF",
        "--batch=4",
        "--checkpoint=k",
    )
    cli("tell", "k", 5, 4, 3, 2)
    cli("resume", "k", "-b", "solvent=DMF,MeCN")
    points = cli_json("ask", "k", "--more=4")["points"]
    assert {"MeCN"} <= {each["params"]["solvent"] for each in points} <= {"DMF", "MeCN"}
