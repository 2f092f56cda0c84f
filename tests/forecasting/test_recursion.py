"""Winters' recursion, against its classical equations."""

import numpy as np
import pytest

from cenote.forecasting.winters import Model, State, fitted_alone, smooth, weight_row

WEIGHTS = {"level": 0.4, "season": 0.3, "trend": 0.2, "damping": 0.85}


def classical(values, level, trend, factors, is_product):
    a, c, b, damping = WEIGHTS.values()
    without = np.divide if is_product else np.subtract
    for value in values:
        base, factor, before = level + damping * trend, factors.pop(0), level
        yield base * factor if is_product else base + factor
        level = a * without(value, factor) + (1 - a) * base
        trend = b * (level - before) + (1 - b) * damping * trend
        factors.append(c * without(value, level) + (1 - c) * factor)


@pytest.mark.parametrize(("season", "factors"), [("add", [3, -1, -2]), ("mul", [1.2, 0.9, 0.9])])
def test_both_forms_of_the_recursion_are_the_classical_one(season, factors):
    values = 20 + np.arange(15) + 5 * np.random.default_rng(0).random(15)
    model = Model(values, "damped", season, State(19.0, 1.5, np.array(factors, float)))
    expected = list(classical(values, 19.0, 1.5, list(factors), season == "mul"))
    batched = smooth([model], [np.array([weight_row(WEIGHTS)])], keep=True)
    assert batched.predictions[:, 0] == pytest.approx(expected)
    assert batched.squares == pytest.approx([np.sum((values - expected) ** 2)])
    assert fitted_alone(model, WEIGHTS) == pytest.approx(expected)
