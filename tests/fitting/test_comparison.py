"""Two fits of the same rows. The figures are those of statsmodels."""

import numpy as np
import pandas as pd
import pytest

import cenote
from tests.fitting.data import COUNTS, DECAY, HILL, SIGNAL, TIMES, plate
from tests.support import cli, cli_json

QUADRATIC, QUARTIC = "y = a + b*t + c*t^2", "y = a + b*t + c*t^2 + d*t^3 + f*t^4"


def test_nested_formulas_get_the_f_test():
    pd.DataFrame(DECAY).to_csv("d.csv", index=False)
    for name, model in (("small", QUADRATIC), ("large", QUARTIC)):
        cli("fit", model, "d.csv", "--checkpoint", f"{name}.cenote")
    found = cli_json("compare", "small", "large")
    assert found["test"] == {
        "name": "F",
        "statistic": pytest.approx(25.123355),
        "dof": [2, 7],
        "p": pytest.approx(0.00063931704),
    }
    small, large = found["fits"]
    assert [small[key] - large[key] for key in ("aic", "aicc", "bic")] == pytest.approx(
        [21.21752, 10.131806, 20.247707]
    )
    assert found["preferred"] == 1
    assert "so A fits significantly better" in cli("compare", "large", "small").stdout


def test_counts_get_the_likelihood_ratio():
    models = ("n = exp(a + b*t)", "n = exp(a + b*t + q*t^2)")
    test = cenote.compare(*(cenote.curve_fit(e, COUNTS, loss="poisson") for e in models))["test"]
    assert (test["statistic"], test["p"]) == pytest.approx((0.14154506, 0.70674981))


def test_other_formulas_get_no_test():
    models = ("y = a*exp(-k*t)", QUADRATIC)
    found = cenote.compare(*(cenote.curve_fit(each, DECAY) for each in models))
    assert (found["test"], "special case" in found["notes"][0]) == (None, True)


def test_functions_are_nested_if_the_user_says_so():
    small = cenote.curve_fit(lambda t, a, b, c: np.polyval([a, b, c], t), TIMES, SIGNAL)
    large = cenote.curve_fit(QUARTIC, DECAY)
    assert cenote.compare(small, large)["test"] is None
    assert cenote.compare(small, large, nested=True)["test"]["p"] == pytest.approx(6.39317e-4)


def test_sharing_is_a_special_case_of_not_sharing():
    table, _ = plate(2)
    fits = (cenote.curve_fit(HILL, table, by="drug", shared=names) for names in ("top", None))
    assert cenote.compare(*fits)["test"]["dof"] == [1, 12]


@pytest.mark.parametrize(
    ("model", "keywords", "complaint"),
    [
        ("log(y) = a + b*t", {}, "differ in their measured values"),
        (QUARTIC, {"sigma": "s"}, "or in sigma"),
        (QUARTIC, {"loss": "huber"}, "no likelihood"),
        (QUARTIC, {"xdata": pd.DataFrame(DECAY)[1:]}, "A has 12 rows and B has 11"),
    ],
)
def test_fits_of_other_rows_are_refused(model, keywords, complaint):
    other = cenote.curve_fit(model, **{"xdata": DECAY} | keywords)
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.compare(cenote.curve_fit(QUADRATIC, DECAY), other)


@pytest.mark.parametrize("grouping", [{}, {"by": "g"}, {"by": "g", "shared": "c"}])
def test_a_parameter_that_ends_at_a_bound_is_counted(grouping):
    table, rows = {**DECAY, "g": ["one"] * len(TIMES)}, len(TIMES)
    small = cenote.curve_fit("y = a + b*t", table)
    large = cenote.curve_fit(QUADRATIC, table, bounds={"c": (0, 1e-3)}, **grouping)
    assert large.at_bound
    assert large.aic == pytest.approx(rows * np.log(large.fun / rows) + 2 * 3)
    found = cenote.compare(small, large, nested=True)
    assert found["test"]["dof"] == [1, rows - 3]
    assert found["test"]["statistic"] == pytest.approx((small.fun / large.fun - 1) * (rows - 3))
    assert any("at a bound" in note for note in found["notes"])
