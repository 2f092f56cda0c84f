"""Jobs whose values differ from one evaluation to the next."""

import math

import numpy as np
import pytest

import cenote
from tests.support import bowl, cli, cli_json, noisy, write

OVEN = {"heat": (150, 250), "minutes": (10, 40), "yeast": (0.1, 10, "log")}


@pytest.mark.slow
def test_the_estimate_holds_about_nine_times_in_ten_and_is_no_lucky_draw():
    scores, luck = [], []
    for seed in range(20):
        fun = bowl(2, seed)
        result = cenote.minimize(noisy(fun, 0.05, seed), [(0, 1)] * 2, noisy=True, max_evals=40)
        scores.append((result.fun - fun(result.x)) / result.fun_stderr)
        luck.append(result.fun - result.history.fun.min())
        assert fun(result.x) < 0.1 > result.fun_stderr
    assert np.mean(np.abs(scores) <= 2) >= 0.8
    assert np.std(scores) > 0.5  # nor is the error overstated
    assert np.mean(luck) > 0.05


def inventory_cost(policy, random, days=12):
    reorder_at, quantity = policy
    level, cost = reorder_at + quantity, 0.0
    for demand in random.poisson(25, days):
        if level < reorder_at:
            cost, level = cost + 300 + 3 * (reorder_at + quantity - level), reorder_at + quantity
        level -= demand
        cost += 2 * max(level, 0) + 15 * max(-level, 0)
    return cost / days


@pytest.mark.slow
def test_an_inventory_policy_of_integers_is_repeated_and_estimated():
    random, bounds = np.random.default_rng(0), [(0, 200, "int"), (1, 300, "int")]
    result = cenote.minimize(inventory_cost, bounds, args=(random,), noisy=True, max_evals=300)
    truth = np.mean([inventory_cost(result.x, random) for _ in range(3000)])
    assert abs(result.fun - truth) < 3 * result.fun_stderr < 0.15 * truth
    assert len(np.unique(result.history.x, axis=0)) < result.nfev


@pytest.mark.slow
def test_a_few_choices_are_told_apart_by_repeats():
    fun = noisy(lambda n: [0.3, 0.0, 0.5, 0.2][int(n)], 0.3)
    result = cenote.minimize(fun, (0, 3, "int"), noisy=True, max_evals=400)
    assert (result.x, result.nfev) == (1, 400)
    assert abs(result.fun) < 3 * result.fun_stderr < 0.15


@pytest.mark.parametrize(
    "method", ["auto", "trust-region", "surrogate", "cma-es", "direct", "grid"]
)
def test_each_method_that_takes_noise_recommends_a_good_point(method):
    fun = bowl(2)
    result = cenote.maximize(
        noisy(lambda x: 5 - fun(x), 0.05), [(0, 1)] * 2, method=method, noisy=True, max_evals=150
    )
    assert fun(result.x) < 0.05
    assert abs(5 - fun(result.x) - result.fun) < 3.5 * result.fun_stderr
    assert result.optima.tolist() == [result.x.tolist()]
    assert [each.fun for each in result.local_optima] == [result.fun]


def test_more_evaluations_give_a_smaller_error():
    few, many = (
        cenote.minimize(noisy(bowl(2), 0.05), [(0, 1)] * 2, noisy=True, max_evals=count)
        for count in (30, 300)
    )
    assert many.fun_stderr < few.fun_stderr / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_huge_penalty_does_not_reach_the_estimate(seed):
    fun = noisy(bowl(2), 0.05, seed)
    result = cenote.minimize(
        lambda x: 1e6 if x[0] > 0.7 else fun(x), [(0, 1)] * 2, noisy=True, max_evals=80, seed=seed
    )
    assert abs(result.fun - bowl(2)(result.x)) < 3 * result.fun_stderr < 0.15


def test_huge_values_are_estimated_like_others():
    fun = noisy(bowl(2), 0.05)
    result = cenote.minimize(lambda x: 1e120 * (1 + fun(x)), [(0, 1)] * 2, noisy=True, max_evals=9)
    assert result.fun > 1e119 < 1e3 * result.fun_stderr


@pytest.mark.parametrize("trials", [1, 7, 20])
def test_counts_that_agree_by_chance_are_not_taken_for_exact(trials):
    random = np.random.default_rng(0)

    def share(x):
        return random.binomial(trials, 0.8 * np.exp(-bowl(2)(x))) / trials

    for seed in range(2):
        result = cenote.maximize(share, [(0, 1)] * 2, noisy=True, max_evals=40, seed=seed)
        assert result.fun_stderr > 0.01


@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_only_a_constraint_may_be_noisy(kind):
    limit = {"type": kind, "fun": noisy(lambda x: x[0] + x[1] - 1, 0.02)}
    result = cenote.minimize(
        lambda x: np.exp(x).sum(), [(-1, 1.5)] * 2, constraints=limit, noisy=True, max_evals=80
    )
    assert (result.success, "nois" in result.message) == (True, False)
    assert result.x.sum() == pytest.approx(1, abs=0.05)


def test_a_target_is_not_reached_by_luck():
    job = {"bounds": [(0, 1)] * 2, "noisy": True, "max_evals": 80}
    beyond = cenote.minimize(noisy(bowl(2), 0.1), target=-0.08, **job)
    assert (beyond.status, beyond.history.fun.min() < -0.08) == ("budget", True)
    assert cenote.minimize(noisy(bowl(2), 0.1), target=0.15, **job).status == "target"


def test_noise_that_was_not_declared_is_named():
    fun = bowl(2)
    result = cenote.minimize(noisy(fun, 0.02), [(0, 1)] * 2, max_evals=30)
    assert fun(result.x) < 0.05
    assert "the values are noisy" in result.message
    assert result.fun_stderr is None
    assert "nois" not in cenote.minimize(fun, [(0, 1)] * 2, max_evals=100).message


def test_exact_values_that_were_called_noisy_are_solved_exactly():
    result = cenote.minimize(bowl(3), [(0, 1)] * 3, noisy=True, max_evals=200)
    assert (result.fun < 1e-10, result.fun_stderr) == (True, 0)


def test_too_few_values_claim_no_error():
    result = cenote.minimize(noisy(bowl(2), 0.1), [(0, 1)] * 2, noisy=True, max_evals=2)
    assert math.isnan(result.fun_stderr)
    assert "too few values" in repr(result)


def test_twenty_experiments_come_close_with_round_settings():
    losses = []
    for seed in range(20):
        fun, random = bowl(3, seed, condition=4), np.random.default_rng(seed)

        def taste(x, fun=fun):
            return 90 - 40 * fun(
                np.array([x[0] - 150, x[1] - 10, np.log10(x[2]) + 1]) / [100, 30, 2]
            )

        with cenote.Stepper(OVEN, maximize=True, noisy=True, max_evals=20, seed=seed) as stepper:
            while not stepper.done:
                stepper.tell([round(taste(x) + random.normal(), 1) for x in stepper.ask()])
        losses.append(90 - taste(stepper.result.x))
        assert all(float(f"{at:.5g}") == at for at in stepper.result.history.x.ravel())
    assert np.median(losses) < 0.35


def test_rounding_keeps_the_start_and_the_constraints():
    result = cenote.minimize(
        noisy(lambda x: -x.sum(), 0.01),
        [(0, 1)] * 2,
        x0=[0.123456789, 0.2],
        constraints="3*x1 + 7*x2 <= 4.321",
        noisy=True,
        max_evals=40,
    )
    assert result.history.x[0, 0] == 0.123456789
    assert result.violation <= 1e-6
    assert result.x == pytest.approx([1, 1.321 / 7], abs=0.02)


def test_values_by_hand_are_taken_for_measurements():
    job = ["maximize", "--manual", "-b", "heat=150:250", "-b", "minutes=10:40", "--checkpoint", "j"]
    state, random = cli_json(*job), np.random.default_rng(0)
    for _ in range(5):
        points = np.array([point["x"] for point in state["points"]])
        assert np.array_equal(points, points.round(2))
        values = 9 - ((points - [210, 22]) ** 2) @ [1e-3, 1e-2] + random.normal(0, 0.2, len(points))
        state = cli_json("tell", "j", *values.round(1))
    assert 0 < state["fun_stderr"] < 1
    assert "an estimate with its standard error" in cli("show", "j").stdout
    assert cli_json(*job)["nfev"] == state["nfev"]


def test_a_noisy_program_may_give_constraints():
    write(
        "sim.sh",
        """
        awk -v x=$1 -v seed=$$ 'BEGIN { srand(seed)
            printf "{\\"value\\": %.9f, \\"constraints\\": [%.9f]}", x + 0.01 * rand(), 2 - x }'
        """,
    )
    flags = ["-b", "x=0:10", "--noisy", "--batch", "2", "--max-evals", "30"]
    result = cli_json("minimize", "--command", "sh sim.sh {x}", *flags)
    assert result["x"] == pytest.approx([2], abs=0.1)
    assert result["fun_stderr"] < 0.05


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"noisy": "yes"}, "must be True or False"),
        ({"noisy": True, "bounds": [(0, 1)] * 201}, "Use cma-es"),
        ({"noisy": True, "method": "cma-es", "constraints": "x >= 0.5"}, "Use auto"),
        ({"batch": 0}, "from 1 to 1,024"),
    ],
)
def test_what_cannot_be_honoured_is_refused(keywords, advice):
    with pytest.raises(cenote.InputError, match=advice):
        cenote.minimize(sum, **{"bounds": [(0, 1)]} | keywords)
