import math

import pytest

import cenote
from benchmarks.papers import LINE_RTOL
from benchmarks.suites import PUBLISHED, black_box
from cenote.problems import catalogue

JUAREZ = PUBLISHED["unimodal"]
SEARCHES = [*LINE_RTOL, "bisection", "brent"]


def holds_a_minimizer(result, name, published, margin):
    """The published one, or a point that floating point cannot tell from it by value."""
    ((left, right),) = result.intervals
    least = black_box(name).value([published])
    return left - margin <= published <= right + margin or result.fun <= least + math.ulp(least)


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("hidden", [False, True])
def test_all_eleven_are_solved(method, hidden):
    for name, published in JUAREZ.items():
        entry = catalogue.find(name)
        result = cenote.minimize(
            black_box(name).value if hidden else name, entry.bounds, method=method
        )
        assert result.fun == pytest.approx(entry.optimum, abs=1e-8), name
        assert result.details["unimodal"], name
        ((left, right),) = result.intervals
        assert right - left < 1e-5
        assert holds_a_minimizer(result, name, published["optimizers"][0], 1e-5), name


@pytest.mark.parametrize("method", LINE_RTOL)
def test_no_more_evaluations_than_the_paper(method):
    total = 0
    for name, published in JUAREZ.items():
        options = {"xtol": 0.01, "rtol": LINE_RTOL[method]}
        result = cenote.minimize(name, method=method, options=options)
        assert holds_a_minimizer(result, name, published["optimizers"][0], 1e-6), name
        total += result.nfev
    assert total <= sum(each["paper_evaluations"][method] for each in JUAREZ.values())


@pytest.mark.parametrize("method", SEARCHES)
def test_a_local_maximum_in_the_interval_does_not_lead_outside(method):
    assert cenote.minimize("x**3 - 3*x", (-1.5, 2), method=method).x == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize(("fun", "end"), [(math.exp, 0.1), (lambda x: -x, 0.7)])
def test_a_minimum_at_an_end_is_hit_exactly(method, fun, end):
    result = cenote.minimize(fun, (0.1, 0.7), method=method)
    assert result.x == end
    assert "at an end" in result.message


@pytest.mark.parametrize("method", SEARCHES)
def test_values_that_show_two_dips_are_reported(method):
    results = [
        cenote.minimize(lambda x, k=k: math.sin(k * x) + 0.1 * x, (0, 10), method=method)
        for k in range(2, 20)
    ]
    for result in results:
        values = result.history.fun[result.history.x[:, 0].argsort()]
        humps = [
            values[i] - max(values[:i].min(), values[i + 1 :].min())
            for i in range(1, len(values) - 1)
        ]
        if max(humps) > 1e-3:
            assert "not unimodal" in result.message
    assert not all(result.details["unimodal"] for result in results)
