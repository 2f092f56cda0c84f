import numpy as np
import pytest

import cenote
from tests.support import assert_same_result, cli, cli_json, rastrigin

BOUNDS = [(-5, 5)] * 2


@pytest.mark.parametrize(
    "job", [{"method": "direct"}, {"starts": 3}, {"constraints": "x1 * x2 >= 2"}]
)
def test_stepping_gives_the_result_of_minimize(job):
    stepper = cenote.Stepper(BOUNDS, max_evals=90, **job)
    while not stepper.done:
        stepper.tell([rastrigin(x) for x in stepper.ask()])
    assert_same_result(stepper.result, cenote.minimize(rastrigin, BOUNDS, max_evals=90, **job))


def test_gradients_and_maxima():
    stepper = cenote.Stepper(BOUNDS, method="bfgs", jac=True, maximize=True)
    while not stepper.done:
        offsets = stepper.ask() - 1
        stepper.tell(3 - (offsets**2).sum(axis=1), -2 * offsets)
    assert (stepper.result.fun, *stepper.result.x) == pytest.approx((3, 1, 1))


@pytest.mark.parametrize("values", [[1, 2], [], ["a"] * 4])
def test_a_bad_tell_changes_nothing(values):
    stepper = cenote.Stepper(BOUNDS, method="direct")
    stepper.tell([0])
    points = stepper.ask()
    with pytest.raises(cenote.InputError, match=r"expected 4|must be numbers"):
        stepper.tell(values)
    assert np.array_equal(stepper.ask(), points)
    assert stepper.result.nfev == 1


def test_only_the_unanswered_points_are_asked_again():
    with cenote.Stepper(BOUNDS, method="direct", checkpoint="job") as stepper:
        stepper.tell([0])
        points = stepper.ask()
        stepper.tell([5, 6], rows=[3, 0])
    stepper = cenote.Stepper(BOUNDS, method="direct", checkpoint="job")
    assert np.array_equal(stepper.ask(), points[1:3])
    assert stepper.result.history.fun.tolist() == [0, 6, 5]


def test_by_hand_in_part_and_in_any_order():
    words = [
        "-b",
        "x=-5:5",
        "-b",
        "y=-5:5",
        "-m",
        "direct",
        "--max-evals",
        5,
        "--checkpoint",
        "job",
    ]
    assert cli("minimize", "--manual", *words).stdout.split() == ["id", "x", "y", "1", "0", "0"]
    points = cli_json("tell", "job", "-1.5")["points"]
    assert [point["id"] for point in points] == [2, 3, 4, 5]
    assert "Nothing was recorded" in cli("tell", "job", "4=1", "9=2", code=2).stderr
    cli("tell", "job", "5=-7", "2=nan")
    assert cli_json("ask", "job")["points"] == points[1:3]
    result = cli_json("tell", "job", "4=1", "3=2")
    assert (result["done"], result["fun"], result["x"]) == (True, -7, points[3]["x"])


def test_a_result_does_not_change_as_the_job_goes_on():
    stepper = cenote.Stepper(BOUNDS, method="direct")
    stepper.tell([0])
    early = stepper.result
    stepper.tell([1, 2, 3, 4])
    assert len(early.history) == early.nfev == 1
