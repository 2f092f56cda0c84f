"""Warm starts from other people's tables, and from values that may no longer hold."""

import re
from pathlib import Path

import pandas as pd
import pytest

import cenote
from tests.support import cli, recorded, write

FILES = Path(__file__).parents[1] / "tables" / "instruments"
TUNED = "minimize -b lr=0.001:0.1 -b depth=2:8:int"
DOE = "maximize -b temp=20:60 -b ph=4:9"
MLFLOW = (
    "run_id,status,metrics.loss,params.lr,params.depth\na1,FINISHED,4,.01,3\nb,FAILED,1,.02,3\n"
)
AX = (
    "trial_index,arm_name,trial_status,acc,lr,depth\n0,0_0,COMPLETED,4,.01,3\n1,1_0,RUNNING,,.1,3\n"
)


@pytest.mark.parametrize(
    ("source", "flags", "values", "said"),
    [
        ("warm_appended.csv", "minimize -b heat=150:250 -b minutes=10:40", 7, "were joined"),
        ("optuna_prefix.csv", TUNED, [0.42, 0.55, 0.37], "'value' is the value"),
        ("optuna_pruned.csv", TUNED, [0.42, 0.37], "rows 3, 5 were left out, as unfinished"),
        (MLFLOW, TUNED, [4], "'metrics.loss' is the value"),
        (MLFLOW, f"{TUNED} --objective loss", [4], "unfinished"),
        (AX, TUNED, [4], "'acc' is the value"),
        ("doe_cost_yield.csv", f"{DOE} --objective yield", [61.5, 74.5, 88.5, 52.5], ""),
        ("doe_yield.csv", "maximize -b temp=20:60 -b equiv=1:2", [14, 37, 22], "'yield'"),
        ("warm_choice.csv", "minimize -b heat=150:250 -b flour=wheat,rye", 2, "row 2 .*'rye.'"),
        ("n,fun\n2.4,1\n9,2\n", "minimize -b n=0:5:int", [1], "rounded to the nearest step"),
    ],
)
def test_a_tuners_table_is_taken_as_it_is(source, flags, values, said):
    path = write("known.csv", source) if "\n" in source else FILES / source
    ended = cli(*flags.split(), "--manual", "--warm-start", path, "--checkpoint=job")
    told = cenote.load("job").history.fun.tolist()
    assert values in (told, len(told))
    assert re.search(said, ended.stderr)


def test_a_cost_is_not_maximized_in_place_of_a_yield():
    flags = [*DOE.split(), "--manual", "--warm-start", FILES / "doe_cost_yield.csv"]
    assert "--objective" in cli(*flags, code=2).stderr


def bowl(x):
    return (x - 1) ** 2


def test_a_dataframe_a_mapping_and_a_result_are_warm_starts():
    first = cenote.minimize(bowl, (-5, 5), max_evals=4)
    table = pd.DataFrame(first.history)
    for known in (first, table, {"x": table.x, "fun": table.fun}):
        again = cenote.minimize(bowl, (-5, 5), warm_start=known, max_evals=2).history
        assert (len(again), again.fun[:4].tolist()) == (6, first.history.fun.tolist())


def test_values_that_no_longer_hold_are_withdrawn_and_reported():
    fun, calls = recorded(bowl)
    known = {"x": [0, 2.5, 4], "fun": [-49, -47.75, -41]}
    with pytest.warns(cenote.CenoteWarning, match="now gives 1, and not -49"):
        cenote.minimize(fun, (-5, 5), warm_start=known, max_evals=5, checkpoint="job")
    assert len(calls) == cenote.load("job").nfev == 5
    assert cenote.minimize(fun, (-5, 5), max_evals=30, checkpoint="job").fun == pytest.approx(0)


def test_the_last_of_a_series_does_not_stand_for_its_worst():
    with pytest.raises(cenote.InputError, match=r"no column 'max\(p\)'"):
        cenote.Stepper((0, 1), objective="max(p)", warm_start={"x": [0.5], "p": [1]})
