"""Choices of tuples, classes and functions, and the standard series of part values."""

import math
from fractions import Fraction
from pathlib import Path

import pandas as pd
import pytest

import cenote
from cenote import Choice
from cenote.problems.space import Space
from tests.support import cli, cli_json


def relu(x):
    return max(x, 0.0)


BOUNDS = {
    "layers": Choice((64,), (64, 32), (32, 32)),
    "act": Choice(math.tanh, relu, lambda x: 3 + x, lambda x: 4 + x),
    "kind": Choice(Fraction, float),
}


def loss(layers, act, kind):
    return abs(sum(layers) - 96) + act(-1.0) + (kind is float)


def test_the_function_and_the_result_get_the_objects_and_the_file_their_labels():
    result = cenote.minimize(loss, BOUNDS, checkpoint="job", workers=2)
    assert result.params == {"layers": (64, 32), "act": math.tanh, "kind": Fraction}
    assert result.history.x.shape == (24, 3) and result.x[1] is math.tanh
    assert "layers = (64, 32), act = tanh, kind = Fraction" in repr(result)
    assert cenote.load("job").params == {"layers": (64, 32), "act": "tanh", "kind": "Fraction"}
    assert b"<lambda> 2" in Path("job").read_bytes() and b" at 0x" not in Path("job").read_bytes()
    assert '"(64, 32)",tanh,Fraction' in cli("export", "job").stdout
    cenote.plot(result, "slices.svg", view="slices")
    assert " at 0x" not in Path("slices.svg").read_text()


def test_a_resume_never_passes_a_label_for_its_object():
    cenote.minimize(loss, BOUNDS, checkpoint="job", max_evals=5)
    with pytest.raises(cenote.InputError, match="only the labels of the choices of act"):
        cenote.resume("job", loss, max_evals=8)
    objects = {name: BOUNDS[name] for name in ("act", "kind")}
    resumed = cenote.resume("job", loss, max_evals=8, bounds=objects)
    assert (resumed.nfev, resumed.amendments) == (8, [])
    first, second, *lambdas = BOUNDS["act"].values
    swapped = BOUNDS | {"act": Choice(first, second, *lambdas[::-1])}
    with pytest.raises(cenote.JobFileError, match="changed"):
        cenote.minimize(loss, swapped, checkpoint="job", max_evals=9)
    assert cenote.minimize(loss, BOUNDS, warm_start="job").nfev == 24 - 8


def test_a_stepper_takes_objects_back():
    stepper = cenote.Stepper(BOUNDS)
    stepper.enqueue({"act": BOUNDS["act"].values[3], "layers": (64,)})
    (point,) = stepper.suggest(1)
    assert (point["act"](0), point["layers"]) == (4, (64,))
    stepper.ingest([point | {"fun": 2}, {"layers": (32, 32), "act": relu, "kind": float, "fun": 1}])
    assert stepper.result.params["act"] is relu


@pytest.mark.parametrize(("series", "count"), [("E6", 6), ("E24", 24), ("E48", 48), ("E96", 96)])
def test_a_series_has_so_many_values_in_each_decade(series, count):
    (part,) = Space(["C"], [f"1n:0.1u:{series}"]).variables
    assert (len(part.values), part.values[0], part.values[count]) == (2 * count + 1, 1e-9, 1e-8)


def test_part_values_are_those_of_the_standard():
    def values(text):
        return Space(["R"], [text]).variables[0].values

    assert values("2k5:4k7:E24") == (2700, 3000, 3300, 3600, 3900, 4300, 4700)
    assert values("1:10:E6") == (1, 1.5, 2.2, 3.3, 4.7, 6.8, 10)
    assert values("4.7u:5.2u:E96") == (4.75e-6, 4.87e-6, 4.99e-6, 5.11e-6)
    found = cli_json("minimize", "(R / 1000 - 52)^2", "-b", "R=10k:200k:E24")
    assert found["params"] == {"R": 51_000}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("0:10:E6", "above 0"), ("1.1:1.4:E6", "no value"), ("1:1e20:E96", "limit is 1,000")],
)
def test_bounds_that_suit_no_series_are_refused(text, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize("R", {"R": text})


def test_a_function_may_change_the_list_that_it_gets():
    def grown(layers):
        layers.append(1)
        return len(layers)

    result = cenote.minimize(grown, {"layers": cenote.Choice([1], [2, 3])})
    assert (result.params, result.fun) == ({"layers": [1]}, 2)


@pytest.mark.parametrize("form", ["csv", "xlsx", "json", "frame"])
@pytest.mark.parametrize(
    "choices", [("sqrt", 1, 1.0), (None, 3, 10), ((64,), (64, 32), None), (relu, Fraction, {0: 1})]
)
def test_a_warm_start_gets_each_choice_back(choices, form):
    bounds = {"kind": Choice(*choices), "x": (0, 1)}
    first = cenote.minimize(lambda kind, x: x, bounds, max_evals=9, checkpoint="job.cenote")
    if form == "frame":
        known = pd.DataFrame(first.history)
    else:
        cli("export", "job", "-o", known := f"known.{form}")
    with cenote.Stepper(bounds, warm_start=known) as stepper:
        again = stepper.result.history
    assert repr(again.x.tolist()) == repr(first.history.x.tolist())


def test_brackets_around_choices_get_a_warning():
    with pytest.warns(cenote.CenoteWarning, match="Leave out the brackets"):
        cenote.minimize(lambda _: 1.0, {"units": "[16,32,64]"}, max_evals=1)
