"""Asking the model of a job's record."""

import numpy as np
import pandas as pd
import pytest

import cenote
from cenote.optimization.sensitivity import Sensitivity
from tests.support import cli, cli_json

BOUNDS = {"heat": (150, 250), "minutes": (10, 40), "flour": cenote.Choice("rye", "wheat")}


def cake(heat, minutes, flour):
    score = 90 - ((heat - 205) / 9) ** 2 - ((minutes - 22) / 3) ** 2 - 6 * (flour == "rye")
    return {"score": score, "energy": heat * minutes * 1e-15}


def anywhere(count):
    random = np.random.default_rng(1)
    columns = {name: random.uniform(*BOUNDS[name], count) for name in ("heat", "minutes")}
    return pd.DataFrame(columns | {"flour": random.choice(["rye", "wheat"], count)})


def test_each_output_is_within_its_error_and_exact_where_it_was_run():
    result = cenote.maximize(cake, BOUNDS, objective="score", max_evals=25)
    points = anywhere(100)
    true = pd.DataFrame([cake(**row) for row in points.to_dict("records")])
    found = pd.DataFrame(cenote.predict(result, points))
    assert list(found) == ["fun", "fun_sd", "score", "score_sd", "energy", "energy_sd"]
    for name in true:
        assert ((found[name] - true[name]).abs() <= 2 * found[f"{name}_sd"]).mean() > 0.9
        assert (found[name] - true[name]).abs().mean() < 0.3 * true[name].std()
        assert found[f"{name}_sd"].median() < true[name].std()
    (best,) = cenote.predict(result, [result.params])
    assert (best["fun"], best["fun_sd"]) == (result.fun, 0)


@pytest.mark.parametrize(("method", "count"), [("auto", 24), ("grid", 450)])
def test_with_noise_the_headline_the_slices_and_predict_agree(method, count):
    random = np.random.default_rng(0)

    def tasted(**settings):
        return cake(**settings)["score"] + random.normal(0, 2)

    job = {"options": {"points": 15}} if method == "grid" else {"batch": 8}
    result = cenote.maximize(tasted, BOUNDS, noisy=True, max_evals=count, method=method, **job)
    (best,) = cenote.predict(result, result.params)
    assert (best["fun"], best["fun_sd"]) == pytest.approx((result.fun, result.fun_stderr), rel=1e-6)
    along = Sensitivity(result).slice(0)
    rows = pd.DataFrame(
        cenote.predict(result, [result.params | {"heat": at} for at in along.places])
    )
    assert along.values == pytest.approx(rows.fun.to_numpy())
    assert along.upper == pytest.approx((rows.fun + 2 * rows.fun_sd).to_numpy())
    true = np.array([cake(**result.params | {"heat": at})["score"] for at in along.places])
    assert ((along.lower <= true) & (true <= along.upper)).mean() > 0.9


def test_settings_that_were_not_tried_are_not_ruled_out():
    stepper = cenote.Stepper({"x": (0, 100), "y": (0, 1)})
    runs = [(x, y) for x in range(0, 21, 2) for y in (0.1, 0.5, 0.9)]
    stepper.ingest([{"x": x, "y": y, "fun": np.cos(x / 3) + y} for x, y in runs])
    along = Sensitivity(stepper.result).slice(0)
    assert along.is_open[along.places > 60].all() and not along.is_open[along.places < 4].any()


def test_the_command_says_when_the_record_is_too_thin():
    cli("maximize", "--manual", "-b", "heat=150:250", "--batch=3", "--checkpoint=job")
    assert "no valid evaluation" in cli("predict", "job", "heat=170", code=2).stderr
    cli("tell", "job", "1=5", "2=7", "3=6")
    done = cli("predict", "job", "heat=170")
    assert "cannot be told" in done.stdout and "too thin to tell" in done.stderr
    with pytest.warns(cenote.CenoteWarning, match="3 distinct points"):
        assert np.isnan(cenote.predict("job", [{"heat": 170}])[0]["fun"])
    assert "within the bounds" in cli("predict", "job", "heat=999", code=2).stderr


def test_several_objectives_are_each_predicted():
    cenote.minimize(["x^2", "(x - 2)^2"], {"x": (-1, 3)}, max_evals=20, checkpoint="job")
    found = cli_json("predict", "job", "x=1.234")
    assert (found["x^2"], found["(x - 2)^2"]) == pytest.approx((1.523, 0.587), abs=0.02)
    assert found["notes"] == []


def test_the_estimates_for_pruned_trials_are_not_taken_as_exact():
    def final(x, y):
        return 0.1 + (x - 0.3) ** 2 + (y - 0.6) ** 2

    def train(x, y):  # early steps hardly show the differences
        for step in range(1, 17):
            yield final(x, y) + (1 - final(x, y)) * np.exp(-0.3 * step)

    result = cenote.minimize(train, {"x": (0, 1), "y": (0, 1)}, prune=True, max_evals=25)
    points = [dict(zip("xy", x, strict=True)) for x in result.history.x[result.history.pruned]]
    with pytest.warns(cenote.CenoteWarning, match="pruned trials"):
        rows = cenote.predict(result, points)
    truths = [[*train(**each)][-1] for each in points]
    held = [abs(row["fun"] - at) < 2 * row["fun_sd"] for row, at in zip(rows, truths, strict=True)]
    assert len(held) > 5
    assert np.mean(held) > 0.8
