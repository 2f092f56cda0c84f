import itertools
import time

import pytest

import cenote
from cenote.solvers.registry import METHODS
from tests.support import assert_same_result, rastrigin

BOUNDS = [(-5, 5)] * 2


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"method": "tuneling"}, "unknown method 'tuneling'. Did you mean 'tunneling'"),
        ({"method": "direct", "options": {"epsilion": 1}}, "Did you mean 'epsilon'"),
        ({"method": "direct", "options": {"selection": "best"}}, "must be one of original"),
        ({"options": {"batch": 0}}, "is 0, but must be a whole number from 1 to 1,024"),
        ({"method": "shubert"}, "works on one variable, but there are 2"),
        ({"method": "covering"}, "needs a formula .* or a Lipschitz constant"),
        ({"method": "direct", "x0": [0, 0]}, "takes no starting point"),
        ({"x0": [0, 9]}, "must lie within the bounds"),
        ({"x0": [0]}, "a point has 2 numbers"),
        ({"max_evals": 0}, "max_evals is 0"),
        ({"max_time": "soon"}, "positive duration"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers .* is 0"),
        ({"starts": 10**9}, "from 1 to 10,000"),
        ({"constraints": "x1 + x2"}, "needs <=, >= or =="),
        ({"constraints": [{"type": "less"}]}, "is not a constraint"),
        ({"jac": "2-point"}, "must be a function"),
        ({"checkpoint": 3}, "path of a file"),
    ],
)
def test_bad_input_gets_the_value_and_the_rule(keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize(rastrigin, BOUNDS, **keywords)


def test_the_public_names_are_these_and_no_others():
    assert dir(cenote) == sorted(
        """CenoteWarning Choice Command Fit InputError JobFileError LeastSquaresResult Range
        Result Stepper __version__ compare curve_fit forecast least_squares load maximize
        maximize_async minimize minimize_async plot predict resume roots scipy_method
        solvers""".split()  # noqa: SIM905
    )
    generators = {name.replace("-", "_") for name in METHODS} - {"multistart"}
    protocol = {"Answer", "Findings", "Minimum", "Reason", "Request", "Task"}
    assert set(cenote.solvers.__all__) == generators | protocol


def test_the_siblings_take_the_keywords_of_minimize():
    with pytest.raises(TypeError, match="Did you mean 'max_evals'"):
        cenote.maximize(rastrigin, BOUNDS, maxevals=3)
    with pytest.raises(TypeError, match="unexpected keyword 'sense'"):
        cenote.maximize(rastrigin, BOUNDS, sense="min")


def test_a_callback_sees_progress_and_can_stop_the_job():
    seen = []
    result = cenote.minimize(
        rastrigin, BOUNDS, callback=lambda r: seen.append(r.fun) or r.nfev > 30
    )
    assert (result.status, result.success) == ("stopped", True)
    assert seen == sorted(seen, reverse=True)
    assert seen[-1] == result.fun


def test_a_time_budget_ends_a_launch_and_the_next_goes_on(monkeypatch):
    seconds = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(seconds))
    first = cenote.minimize("branin", method="direct", max_time="1m", checkpoint="job")
    assert first.status == "time"
    assert cenote.resume("job").nfev > first.nfev > 0


@pytest.mark.trio
async def test_trio_code_awaits_the_same_result():
    awaited = await cenote.maximize_async(rastrigin, BOUNDS, max_evals=50)
    assert_same_result(awaited, cenote.maximize(rastrigin, BOUNDS, max_evals=50))


def test_a_target_reached_by_the_last_evaluation_counts():
    assert cenote.minimize("x", (0, 9), method="direct", target=2, max_evals=3).status == "target"
    assert cenote.minimize("x", (0, 9), method="grid", target=2, max_evals=3).status == "target"
