"""Points on demand, results in any order, the user's own runs and named outputs."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.solvers import Request

OVEN = {"heat": (150, 250), "minutes": (10, 40)}


def loss(point):
    return ((point["heat"] - 183) / 50) ** 2 + ((point["minutes"] - 31) / 15) ** 2


def done(points):
    return [each | {"fun": loss(each)} for each in points]


def places(points):
    return np.array([[each["heat"] / 100, each["minutes"] / 30] for each in points])


def least_distance(points):
    at = places(points)
    return (np.linalg.norm(at[:, None] - at, axis=2) + np.eye(len(at))).min()


@pytest.mark.parametrize("noisy", [False, True])
def test_more_points_come_while_others_are_pending_and_keep_apart(noisy):
    stepper = cenote.Stepper(OVEN, noisy=noisy)
    points = stepper.suggest(5) + stepper.suggest(3)
    assert [each["_id"] for each in points] == [*range(1, 9)]
    assert least_distance(points) > 0.1
    assert len(stepper.ask()) == 8
    stepper.ingest(done(points[::-2]))
    assert least_distance(points[::2] + stepper.suggest(1) + stepper.suggest(1)) > 1e-3


def test_a_solver_is_told_what_is_known_and_what_is_pending():
    tasks = []

    def watching(task):
        tasks.append(task)
        yield Request(task.at(np.random.default_rng(task.seed).random((1, 2))))

    stepper = cenote.Stepper(OVEN, method=watching, max_evals=9)
    first, *others = stepper.suggest(3)
    stepper.ingest(done([first]))
    stepper.suggest(1)
    assert tasks[-1].known[0].tolist() == [[first["heat"], first["minutes"]]]
    assert tasks[-1].pending.tolist() == [[each["heat"], each["minutes"]] for each in others]


@pytest.mark.parametrize("job", [{}, {"method": "surrogate"}, {"method": "trust-region"}], ids=str)
def test_results_that_never_come_hold_nothing_up(job):
    stepper = cenote.Stepper(OVEN, **job)
    for _ in range(30):
        stepper.ingest(done(point for point in stepper.suggest(4) if point["_id"] % 7 != 1))
    assert stepper.result.fun < 1e-3


def test_one_at_a_time_is_the_search_of_minimize():
    stepper = cenote.Stepper(OVEN, max_evals=40)
    while not stepper.done:
        stepper.ingest(done(stepper.suggest(1)))
    alone = cenote.minimize(lambda **point: loss(point), OVEN, max_evals=40)
    assert np.array_equal(stepper.result.history.x, alone.history.x)


ACTIONS = st.sampled_from(["suggest", "ask", "ingest", "own", "enqueue", "correct", "reopen"])


@settings(max_examples=25)
@given(
    st.lists(st.tuples(ACTIONS, st.integers(1, 5)), min_size=8, max_size=30),
    st.sampled_from([{}, {"noisy": True, "batch": 3}, {"method": "bfgs", "starts": 2}]),
)
def test_ids_and_results_survive_any_order_of_calls_and_restarts(actions, job):
    def opened():
        return cenote.Stepper(OVEN, checkpoint="job", max_evals=500, **job)

    Path("job").unlink(missing_ok=True)
    stepper, waiting, told = opened(), {}, {}
    for step, (action, count) in enumerate(actions):
        if action == "suggest":
            points = stepper.suggest(count)
            assert len({each["_id"] for each in points} - waiting.keys() - told.keys()) == count
            waiting |= {each["_id"]: each for each in points}
        elif action == "ask":
            asked = stepper.ask().tolist()
            assert all([each["heat"], each["minutes"]] in asked for each in waiting.values())
        elif action == "ingest":
            chosen = [waiting.pop(number) for number in list(waiting)[::-count]]
            stepper.ingest([{"_id": each["_id"], "fun": loss(each)} for each in chosen])
            told |= {each["_id"]: each for each in chosen}
        elif action == "own":
            stepper.ingest(done([{"heat": 160.5 + step, "minutes": 11.5 * count % 29 + 10}]))
        elif action == "enqueue":
            stepper.enqueue({"heat": 170 + step})
        elif action == "correct" and told:
            stepper.correct(0, stepper.result.history.fun[0])
        elif action == "reopen":
            stepper.close()
            stepper = opened()
    stepper.close()
    history = cenote.load("job").history
    by_id = dict(zip(history.id.tolist(), history.x.tolist(), strict=True))
    assert len(by_id) == len(history)
    assert all(by_id[number] == [each["heat"], each["minutes"]] for number, each in told.items())


def test_pending_points_count_against_the_budget_and_a_late_result_is_kept():
    stepper = cenote.Stepper(OVEN, max_evals=6, target=1e9)
    points = stepper.suggest(9)
    assert (len(points), stepper.suggest(1), stepper.done) == (6, [], False)
    stepper.ingest(done(points[:1]))
    assert (stepper.done, stepper.result.status) == (True, "target")
    stepper.ingest(done(points[1:]))
    assert (stepper.done, stepper.result.nfev) == (True, 6)


def test_a_method_that_cannot_give_more_says_which_can():
    stepper = cenote.Stepper(OVEN, method="direct")
    with pytest.raises(cenote.InputError, match=r"has 1 more ready, not 3.*one of: auto"):
        stepper.suggest(3)
    stepper.ingest(done(stepper.suggest()))
    assert len(stepper.suggest(3) + stepper.suggest()) == 4


@pytest.mark.parametrize("method", ["auto", "bfgs"])
def test_the_search_goes_on_from_the_users_own_run(method):
    def well(point):
        return -math.exp(-300 * loss(point))

    stepper = cenote.Stepper(OVEN, method=method, max_evals=60)
    own = {"heat": 184.0, "minutes": 31.4}
    stepper.ingest([own | {"fun": well(own)}])
    while not stepper.done:
        stepper.ingest([each | {"fun": well(each)} for each in stepper.suggest(1)])
    assert stepper.result.history.proposer[0] == "user"
    assert stepper.result.fun < -0.99


def test_an_enqueued_point_is_next_after_a_restart_and_the_model_fills_it_in():
    with cenote.Stepper(OVEN, checkpoint="job") as stepper:
        stepper.ingest(done(stepper.suggest(20)))
        stepper.enqueue([{"heat": 183}, {"heat": 200, "minutes": 12.5}])
    with cenote.Stepper(OVEN, checkpoint="job") as stepper:
        first, second = stepper.suggest(2)
        stepper.ingest(done([first, second]))
    assert (first["heat"], second["heat"], second["minutes"]) == (183, 200, 12.5)
    assert first["minutes"] == pytest.approx(31, abs=2)
    assert list(stepper.result.history.proposer[-2:]) == ["enqueued"] * 2


def test_an_enqueued_point_is_completed_inside_the_constraints_or_refused():
    bounds = OVEN | {"flour": cenote.Choice("rye", "wheat"), "yeast": (0.1, 9, "log")}
    stepper = cenote.Stepper(bounds, constraints="heat + 5*minutes <= 290", keep_feasible=True)
    stepper.enqueue({"heat": 235, "flour": "wheat"})
    (point,) = stepper.suggest(1)
    assert (point["heat"], point["flour"], point["minutes"] <= 11) == (235, "wheat", True)
    with pytest.raises(cenote.InputError, match="heat = 245 breaks the constraints"):
        stepper.enqueue({"heat": 245})


def test_named_outputs_text_and_frames():
    job = {"objective": "cost", "constraints": "taste >= 7", "max_evals": 60}
    stepper = cenote.Stepper(OVEN, **job)
    while not stepper.done:
        frame = pd.DataFrame(stepper.suggest(3))
        frame["cost"], frame["taste"] = frame.heat + frame.minutes, 8 - loss(frame)
        stepper.ingest(frame.assign(crust="dark", note="ok"))
    result = stepper.result
    assert result.outputs["taste"] >= 7 - 1e-6
    assert result.fun == result.outputs["cost"] < 172
    assert result.history.notes[0] == "crust: dark; ok"


def test_tell_and_correct_take_outputs_and_a_missing_number_is_a_failure():
    stepper = cenote.Stepper(OVEN, objective="a + b", method="direct")
    stepper.tell([{"a": 1, "b": 2}])
    stepper.tell([{"a": 1, "b": None}, math.nan], rows=[0, 1])
    stepper.correct(0, {"a": 1, "b": 5})
    assert (stepper.result.fun, stepper.result.nfail) == (6, 2)


@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        ({"_id": 99, "fun": 1}, "99 names no point"),
        ({"_id": 2, "fun": 5}, "told twice"),
        ({"_id": 1, "fun": 5}, "no longer waits"),
        ({"_id": 3}, "run 3 has no result 'fun'"),
        ({"_id": 3, "fun": "high"}, "must be numbers"),
        ({"heat": 200, "fun": 1}, "lacks minutes"),
        ({"heat": 300, "minutes": 20, "fun": 1}, "amend the job"),
        ({"_id": 3, "Heat": 205}, "Did you mean 'heat'"),
        ({"id": 3, "heat": 200, "minutes": 20, "fun": 1}, "Did you mean '_id'"),
        (7, "takes mappings"),
    ],
)
def test_a_bad_result_records_nothing(bad, complaint):
    stepper = cenote.Stepper(OVEN, checkpoint="job")
    stepper.suggest(3)
    for _ in range(2):  # to say the same again is no error
        stepper.ingest({"_id": 1, "fun": 1})
    before = Path("job").read_bytes()
    with pytest.raises(cenote.InputError, match=complaint):
        stepper.ingest([{"_id": 2, "fun": 2}, bad])
    assert (Path("job").read_bytes(), stepper.result.nfev) == (before, 1)


def test_an_own_run_beyond_the_budget_is_kept():
    stepper = cenote.Stepper(OVEN, max_evals=3)
    stepper.suggest(3)
    stepper.ingest(done([{"heat": 160, "minutes": 11}]))
    assert (stepper.suggest(), stepper.result.nfev) == ([], 1)
