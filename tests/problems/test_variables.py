import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote import Choice, Range
from cenote.problems.space import Space
from tests.support import cli, cli_json, recorded, write

MIXED = {
    "kernel": Choice("poly", "rbf", "=sum"),
    "bolt": Choice(12, 6, 8),
    "wall": Range(0.1, 1, step=0.1),
    "units": Range(8, 512, step=1, log=True),
}
BEST = {"kernel": "rbf", "bolt": 8, "wall": 0.3, "units": 9}


def loss(kernel, bolt, wall, units):
    assert [type(each) for each in (kernel, bolt, wall, units)] == [str, int, float, int]
    return (kernel != "rbf") + (bolt - 8) ** 2 + (wall - 0.3) ** 2 + np.log(units / 9) ** 2


def test_each_kind_is_found_and_no_point_is_paid_for_twice():
    result = cenote.minimize(loss, MIXED, max_evals=150)
    assert result.params == BEST
    assert result.x.tolist() == list(BEST.values())
    table = pd.DataFrame(result.history)
    assert list(table) == [*MIXED, "fun", "run", "note", "id", "proposer", "started", "seconds"]
    assert not table.duplicated(list(MIXED)).any()
    assert set(table.wall) <= {n / 10 for n in range(1, 11)}
    assert table.units.median() < 100


@given(st.integers(-999, 999), st.integers(1, 999), st.integers(0, 4), st.booleans())
def test_every_step_has_a_place_of_its_own_and_few_digits(low, step, decimals, log):
    low = abs(low) + 1 if log else low
    values = np.array([[(low + k * step) / 10**decimals] for k in range(200)])
    space = Space(["x"], [Range(values[0, 0], values[-1, 0], step=step / 10**decimals, log=log)])
    places = space.to_box(values)
    assert (np.diff(places, axis=0) >= 1).all()
    assert np.array_equal(space.from_box(np.rint(places)), values)
    assert np.array_equal(space.stepped(values[:-1], 1), values[1:])
    assert space.count == 200


@pytest.mark.parametrize("method", ["auto", "surrogate", "direct"])
def test_a_small_lattice_is_tried_whole(method):
    bounds = {"a": Choice("x", None, True), "n": Range(1, 5, step=1, log=True)}
    result = cenote.minimize(lambda a, n: (a is not None) + abs(n - 4), bounds, method=method)
    assert (result.params, result.nfev) == ({"a": None, "n": 4}, 15)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_names_does_not_mislead(seed):
    random = np.random.default_rng(seed)
    names = list("abcdefgh")
    levels = dict(zip(names, random.permutation(8) / 8, strict=True))
    centres = dict(zip(names, random.uniform(0.3, 0.7, 8), strict=True))
    bounds = {"kind": Choice(names), "x": (0, 1)}
    result = cenote.minimize(
        lambda kind, x: levels[kind] + (x - centres[kind]) ** 2, bounds, max_evals=40
    )
    assert result.fun < 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_the_pressure_vessel(seed):
    plate = Range(0.0625, 6.1875, step=0.0625)
    result = cenote.minimize(
        lambda s, h, r, n: (
            0.6224 * s * r * n + 1.7781 * h * r * r + (3.1661 * n + 19.84 * r) * s * s
        ),
        {"s": plate, "h": plate, "r": (10, 200), "n": (10, 200)},
        constraints=["s >= 0.0193*r", "h >= 0.00954*r", "pi*r^2*(n + 4/3*r) >= 1296000"],
        target=6059.7145,
        seed=seed,
    )
    assert (result.status, result.params["s"], result.params["h"]) == ("target", 0.8125, 0.4375)


@settings(max_examples=40)
@given(st.lists(st.integers(-50, 50), min_size=2, max_size=9, unique=True), st.integers(-50, 50))
def test_a_proof_holds_over_uneven_choices(values, centre):
    bounds = {"a": Choice(values), "n": Range(1, 30, step=1, log=True)}
    result = cenote.minimize(f"(a - n - ({centre}))^2 + n/7", bounds, method="covering")
    least = min((a - n - centre) ** 2 + n / 7 for a in values for n in range(1, 31))
    assert result.bound <= least + 1e-9
    assert result.fun == pytest.approx(least)


def test_names_appear_in_results_exports_warm_starts_and_job_files():
    write("model.py", "def loss(kernel, run): return (kernel != '=sum') + (run - 8)**2")
    bounds = ["-b", "kernel=rbf,=sum", "-b", "run=6,8,10"]
    first = cli_json("minimize", "model.py:loss", *bounds, "--max-evals=4", "--checkpoint=job")
    assert first["x"] == list(first["params"].values())
    assert cenote.resume("job", max_evals=9).params == {"kernel": "=sum", "run": 8}
    assert "kernel = =sum, run = 8" in str(cenote.load("job"))
    cli("export", "job", "-o", "all.csv")
    assert set(pd.read_csv("all.csv").kernel) == {"rbf", "'=sum"}
    reordered = {"kernel": Choice("=sum", "new", "rbf"), "run": "6,8,10"}
    for source in ("job", "all.csv"):
        result = cenote.minimize("model.py:loss", reordered, warm_start=source)
        assert (result.nfev, result.params["kernel"], result.fun) == (3, "=sum", 0)


def passing_on(function):
    return functools.wraps(function)(lambda *args, **keywords: function(*args, **keywords))


def unpacking(function):
    return functools.wraps(function)(lambda x: function(*x))


@pytest.mark.parametrize(
    ("fun", "keywords"),
    [
        (lambda b, a: (a - 1) ** 2 + (b - 2) ** 2, {}),
        (lambda a, b, c: (a - 1) ** 2 + (b - c) ** 2, {"args": (2,)}),
        (lambda **given: (given["a"] - 1) ** 2 + (given["b"] - 2) ** 2, {}),
        (lambda a, b: (a - 1) ** 2 + (b - 2) ** 2, {"vectorized": True}),
        (
            lambda a, b: (a - 1) ** 2 + b * b,
            {"constraints": {"type": "eq", "fun": lambda a, b: b - 2}},
        ),
        (passing_on(lambda a, b: (a - 1) ** 2 + (b - 2) ** 2), {}),
        # These took an array before there were keywords.
        (unpacking(lambda a, b: (a - 1) ** 2 + (b - 2) ** 2), {}),
        (lambda a, b=2: (a[0] - 1) ** 2 + (a[1] - b) ** 2, {}),
        (lambda a, b: (a[0] - 1) ** 2 + (a[1] - b) ** 2, {"args": (2,)}),
    ],
)
def test_keywords_are_used_only_where_an_array_would_fail(fun, keywords):
    result = cenote.minimize(fun, {"a": (0, 3), "b": (0, 3)}, method="bfgs", **keywords)
    assert result.params == pytest.approx({"a": 1, "b": 2}, abs=1e-4)


def test_a_noisy_job_repeats_and_recommends_a_name():
    random = np.random.default_rng(0)
    fun, calls = recorded(lambda x: (x[0] != "b") + (x[1] - 2) ** 2 + random.normal(0, 0.1))
    result = cenote.minimize(fun, [Choice("a", "b", "c"), (0, 4, "int")], noisy=True, max_evals=50)
    assert result.x.tolist() == ["b", 2]
    assert len(calls) == 50
    assert abs(result.fun) < 3 * result.fun_stderr


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: Choice(), "1 to 1,000"),
        (lambda: Choice(1, 1.0), "twice"),
        (lambda: Choice(1, np.inf), "Give it a name"),
        (lambda: cenote.minimize(sum, [Range(0, 1, step=0)]), "above 0"),
        (lambda: cenote.minimize(sum, [Range(0, 9, step=1, log=True)]), "positive bounds"),
        (lambda: cenote.minimize(sum, {"x": "0:1:stop=2"}), "unknown scale"),
        (lambda: cenote.minimize("k + 1", {"k": Choice("a", "b")}), "a formula cannot use it"),
        (lambda: cenote.minimize(loss, MIXED, x0=BEST | {"kernel": "rfb"}), "Did you mean 'rbf'"),
        (lambda: cenote.minimize(loss, MIXED, x0=BEST | {"wall": 0.25}), "on a step"),
        (lambda: cenote.minimize(loss, MIXED, method="bfgs"), "These can: auto"),
        (lambda: cenote.minimize(loss, {"kernel": (0, 1), "b": (0, 1)}), "Name the bounds after"),
    ],
)
def test_what_cannot_be_used_is_named(attempt, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        attempt()


def test_one_named_parameter_gets_a_number_if_an_array_fails():
    result = cenote.minimize(lambda n: abs(len("-" * n) - 3), {"n": (0, 5, "int")})
    assert result.params == {"n": 3}


def test_an_export_of_numbers_beside_none_is_a_warm_start():
    job = {"fun": lambda depth: depth or 9, "bounds": {"depth": Choice(3, 5, None)}}
    cenote.minimize(**job, checkpoint="job")
    cli("export", "job", "-o", "all.csv")
    assert cenote.minimize(**job, warm_start="all.csv").nfev == 0
