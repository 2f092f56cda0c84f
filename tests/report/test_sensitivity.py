"""What the record says of each variable, against functions whose answer is known."""

from pathlib import Path

import numpy as np
import pytest

import cenote
from cenote.optimization.sensitivity import Sensitivity
from tests.support import rough

SCALES = np.array([1.0, 3.0, 0.0])


def bowl(x):
    return float(SCALES @ (x - 0.4) ** 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_importance_and_leeway_are_those_of_the_function(sign):
    optimize = cenote.minimize if sign > 0 else cenote.maximize
    model = Sensitivity(
        optimize(lambda x: sign * bowl(x), [(0, 1)] * 3, method="direct", max_evals=120)
    )
    assert model.importances == pytest.approx(SCALES**2 / 10, abs=0.03)
    steep, flat = model.slice(1), model.slice(2)
    assert sign * steep.values == pytest.approx(3 * (steep.places - 0.4) ** 2, abs=0.1)
    assert flat.is_near.all()
    assert np.abs(steep.places[steep.is_near] - 0.4).max() < 0.1


@pytest.mark.parametrize(
    ("fun", "count"), [(bowl, 8), (rough(lambda x: 0, 1), 100), (lambda x: 1, 50)]
)
def test_a_thin_record_says_so(fun, count):
    result = cenote.minimize(fun, [(0, 1)] * 3, method="grid", max_evals=count)
    assert "too thin" in cenote.plot(result, view="importance").axes[0].texts[0].get_text()


def test_a_page_is_written_for_steps_choices_failures_and_constraints():
    def fun(n, kind, rate):
        return np.nan if rate > 0.5 else n + np.log(rate) ** 2 + (kind == "$a$")

    bounds = {"n": (1, 9, "int"), "kind": cenote.Choice("$a$", "<b>"), "rate": (1e-3, 1, "log")}
    cenote.plot(cenote.minimize(fun, bounds, constraints="n >= 3", max_evals=40), "job.html")
    page = Path("job.html").read_text()
    assert ("&lt;b&gt;" in page, "<b>" in page, "the value was nan" in page) == (True, False, True)


def test_a_constraint_without_a_value_is_a_failure_on_the_page():
    rule = {"type": "ineq", "fun": lambda x: x[0] - 0.25 if x[0] >= 0 else np.nan}
    result = cenote.minimize(
        lambda x: x[0], [(-1, 1)], constraints=rule, x0=[-0.5], max_evals=40, method="auto"
    )
    cenote.plot(result, "job.html")
    best, failures = Path("job.html").read_text().split("The best evaluations")[1].split("Failures")
    assert "<td>-0.5</td>" not in best
    assert f"{result.nfail} of 40 failed" in failures
