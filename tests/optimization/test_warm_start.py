from pathlib import Path

import numpy as np
import pytest

import cenote
from tests.support import cli, rastrigin, recorded, write

BOUNDS = {"x": (-5, 5), "y": (-5, 5)}


@pytest.mark.parametrize("source", ["job", "table.csv"])
def test_nothing_known_is_paid_for_twice(source):
    fun, calls = recorded(rastrigin)
    cenote.minimize(fun, BOUNDS, method="direct", max_evals=50, checkpoint="job")
    if source != "job":
        cli("export", "job", "-o", source)
    job = {"method": "direct", "checkpoint": "second"}
    cenote.minimize(fun, BOUNDS, max_evals=10, warm_start=source, **job)
    Path(source).unlink()
    result = cenote.minimize(fun, BOUNDS, max_evals=30, warm_start=source, **job)
    unbroken = cenote.minimize(rastrigin, BOUNDS, method="direct", max_evals=80)
    assert np.array_equal(calls, unbroken.history.x)
    assert (result.nfev, result.fun) == (30, unbroken.fun)


def test_the_best_known_point_is_the_start_and_constraints_are_applied_to_it():
    write("table.csv", "Y;x;cost\n0;0;0\n1,5;1;3,25\n4;4;32\n9;9;162\n")
    with pytest.warns(cenote.CenoteWarning, match="1 evaluations .* outside the bounds"):
        result = cenote.minimize(
            "x^2 + y^2", BOUNDS, constraints="x + y >= 2", warm_start="table.csv", max_evals=1
        )
    assert result.history.x[result.history.run == 0].tolist() == [[1, 1.5]]
    assert result.fun == 3.25


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("x,z,fun\n1,2,3\n", "no column 'y'"),
        ("x,y,a,b\n1,2,3,4\n", "Call the objective's column 'fun'"),
        ("x,y,fun\n1,2,three\n", "row 2 has 'three'"),
        ("", "empty"),
    ],
)
def test_a_bad_table_is_named_and_leaves_no_job(text, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize("x + y", BOUNDS, warm_start=write("table.csv", text), checkpoint="job")
    assert not Path("job").exists()


def test_another_formulas_points_are_worked_out_anew():
    cenote.minimize("x + y", BOUNDS, max_evals=3, checkpoint="job")
    with pytest.warns(cenote.CenoteWarning, match="only its points"):
        history = cenote.minimize("x - y", BOUNDS, warm_start="job").history
    assert history.fun.tolist() == (history.x @ [1, -1]).tolist()


def test_a_table_cannot_contradict_a_formula():
    with pytest.warns(cenote.CenoteWarning, match="not the formula's"):
        result = cenote.minimize("(x - 1)^2", (-5, 5), warm_start=write("k.csv", "x,fun\n4,-100"))
    assert result.x == pytest.approx(1)


def test_a_warm_start_that_comes_too_late_is_not_ignored_in_silence():
    cenote.minimize("branin", max_evals=3, checkpoint="job")
    with pytest.warns(cenote.CenoteWarning, match="already begun"):
        cenote.minimize("branin", max_evals=5, checkpoint="job", warm_start="table.csv")


@pytest.mark.parametrize("max_evals", [3, 5])
def test_a_warm_start_that_comes_too_late_is_not_dropped_in_silence(max_evals):
    for name in ("earlier", "job"):
        cenote.minimize("branin", max_evals=3, checkpoint=name)
    with pytest.warns(cenote.CenoteWarning, match="already begun without a warm start"):
        cenote.minimize("branin", max_evals=max_evals, checkpoint="job", warm_start="earlier")
