import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from benchmarks.suites import PUBLISHED, black_box
from cenote.problems import catalogue
from cenote.problems.formula import Formula
from tests.problems.formulas import formulas

VEGA = PUBLISHED["lipschitz"]
OPTIMIZATIONS = [name for name in VEGA if name != "vega6"]


def shubert(name, fun=None, **options):
    entry = catalogue.find(name)
    run = cenote.maximize if entry.sense == "max" else cenote.minimize
    return run(fun or name, entry.bounds, method="shubert", options=options)


@pytest.mark.parametrize("name", OPTIMIZATIONS)
@pytest.mark.parametrize("given_constant", [True, False])
@pytest.mark.parametrize("parts", [1, 5])
@pytest.mark.slow
def test_shubert_proves_the_papers_problems(name, given_constant, parts):
    constant = 1.02 * VEGA[name]["steepest_slope"] if given_constant else None
    result, entry = shubert(name, lipschitz=constant, intervals=parts), catalogue.find(name)
    optimizers, sign = VEGA[name]["optimizers"], -1 if entry.sense == "max" else 1
    assert result.fun == pytest.approx(entry.optimum, rel=1e-6)
    assert 0 <= sign * (result.fun - result.bound) <= 2e-6 * abs(result.fun)
    assert sign * result.bound <= sign * entry.optimum + 1e-9
    assert result.optima.ravel() == pytest.approx(optimizers, abs=1e-4)
    for x in optimizers:
        assert any(left - 1e-6 <= x <= right + 1e-6 for left, right in result.intervals)


@pytest.mark.parametrize("name", ["vega3", "vega4"])
def test_shubert_needs_at_most_a_tenth_more_evaluations_than_the_paper(name):
    paper = VEGA[name]["paper"]
    result = shubert(name, lipschitz=paper["lipschitz"], rtol=paper["rtol"])
    assert result.nfev <= 1.1 * 2 * paper["iterations"]


@pytest.mark.parametrize("name", OPTIMIZATIONS)
def test_shubert_estimates_slopes_of_a_black_box_and_claims_no_proof(name):
    result = shubert(name, black_box(name).value)
    assert result.optima.ravel() == pytest.approx(VEGA[name]["optimizers"], abs=1e-4)
    assert result.bound is None
    assert "nothing is proven" in result.message


@pytest.mark.parametrize("method", ["shubert", "covering"])
def test_a_slope_steeper_than_the_constant_ends_the_run(method):
    result = cenote.minimize(lambda x: 5 * x, (0, 1), method=method, options={"lipschitz": 2})
    assert (result.status, result.success, result.bound) == ("refuted", False, None)
    assert " 5" in result.message


def test_an_optimum_of_zero_is_closed_by_the_absolute_tolerance():
    result = cenote.minimize(
        "abs(x - 1)", (0, 3), method="shubert", options={"lipschitz": 2, "atol": 1e-3}
    )
    assert -1e-3 <= result.bound <= 0


def test_the_trace_shows_the_gap_closing():
    details = shubert("vega2", lipschitz=2, trace=True).details
    bounds = [step["bound"] for step in details["trace"]]
    assert bounds == sorted(bounds, reverse=True)
    assert details["heap"]["largest"] >= max(step["peaks"] for step in details["trace"]) > 0


@pytest.mark.parametrize("method", ["shubert", "covering", "auto"])
@pytest.mark.parametrize("text", ["1/x", "tan(3*x)", "log(abs(x - 0.3))"])
def test_a_pole_proves_nothing(method, text):
    result = cenote.minimize(text, (-1, 2), method=method)
    assert result.bound is None
    assert "nothing is proven" in result.message


@pytest.mark.parametrize(
    ("text", "bounds", "count"),
    [("sin(x)^2", (0, 200), 64), ("abs(sin(x)) + abs(sin(y))", [(-7, 7)] * 2, 25)],
)
def test_a_proof_lists_optima_that_are_crowded_or_kinked(text, bounds, count):
    assert len(cenote.minimize(text, bounds).optima) == count


@pytest.mark.parametrize("name", PUBLISHED["direct"])
def test_direct_reproduces_jones_counts(name):
    optimum = catalogue.find(name).optimum
    result = cenote.minimize(name, method="direct", target=optimum + 1e-4 * abs(optimum))
    assert result.nfev == PUBLISHED["direct"][name]["direct_evaluations"]


@pytest.mark.parametrize("selection", ["locally-biased", "pareto"])
@pytest.mark.parametrize("name", ["hartman6", "shekel10", "goldstein-price"])
def test_directs_other_selections_solve_too(name, selection):
    goal = catalogue.find(name).optimum + 1e-3
    result = cenote.minimize(name, method="direct", options={"selection": selection}, target=goal)
    assert result.status == "target"


@pytest.mark.parametrize("method", ["covering", "auto"])
@pytest.mark.parametrize(("name", "count"), [("barron3", 18), ("barron6", 2), ("branin", 3)])
def test_formulas_are_proven_with_all_their_optima(method, name, count):
    result, optimum = cenote.minimize(name, method=method), catalogue.find(name).optimum
    assert optimum - 1e-6 * abs(optimum) <= result.bound <= optimum + 1e-8
    assert len(result.optima) == count


def test_covering_proves_a_black_box_from_its_constant():
    def fun(x):
        return np.sin(3 * x[0]) + np.cos(2 * x[1]) + 5

    result = cenote.minimize(fun, [(0, 2), (0, 3)], method="covering", options={"lipschitz": 3.7})
    assert result.fun == pytest.approx(3)
    assert 2.99 < result.bound <= 3


@pytest.mark.parametrize(
    ("method", "names"), [("shubert", "x"), ("covering", "x"), ("covering", "xy")]
)
@settings(max_examples=30)
@given(text=formulas)
def test_no_sampled_value_lies_beyond_a_proven_bound(method, names, text):
    text = text if "y" in names else text.replace("y", "x")
    bounds = dict.fromkeys(names, (-2, 3))
    try:
        result = cenote.maximize(text, bounds, method=method, max_evals=60)
    except cenote.InputError:  # a constant that overflows
        return
    samples = np.random.default_rng(0).uniform(-2, 3, (3000, len(names)))
    samples = np.vstack([samples, np.round(samples, 1), result.history.x])
    values = Formula(text, list(names)).evaluate(samples, False)[0]
    if result.bound is not None:
        assert not (values[np.isfinite(values)] > result.bound).any()
    elif result.status == "converged":  # only a range with no ceiling excuses it
        box = np.full((2, 1, len(names)), [[[-2.0]], [[3.0]]])
        assert not np.isfinite(Formula(text, list(names)).enclose(*box).high).all()


@pytest.mark.parametrize("method", ["shubert", "covering"])
@settings(max_examples=40)
@given(terms=st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 9)), min_size=1, max_size=4))
def test_a_smooth_formula_always_gets_a_bound_and_it_is_tight(method, terms):
    text = "x" + "".join(f" + {size}*sin({rate}*x + {size})" for size, rate in terms)
    result = cenote.maximize(text, (-2, 3), method=method)
    values = Formula(text, ["x"]).evaluate(np.linspace(-2, 3, 20_001)[:, None], False)[0]
    assert values.max() <= result.bound <= values.max() + 1e-3
