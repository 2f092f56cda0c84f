"""Trials that report their steps, and are stopped early."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cenote
from cenote.optimization.pruning import cutoffs_from, with_estimates
from cenote.solvers.protocol import Answer
from cenote.store.blocks import Block
from cenote.store.outputs import Outputs
from tests.support import cli, cli_json, lines_in, write

BOUNDS, STEPS = {"x": (-3, 3), "y": (-3, 3)}, 18


def train(x, y):
    for step in range(1, STEPS + 1):
        yield (x - 1) ** 2 + (y + 1) ** 2 + 5 / step


async def train_remotely(x, y):
    for loss in train(x, y):
        yield loss


def test_poor_trials_are_closed_early_and_are_neither_results_nor_failures():
    ended = []

    def score(x, y):
        try:
            for loss in train(x, y):
                yield {"score": (last := -loss), "size": x}
        finally:
            ended.append(last)

    job = {"objective": "score", "constraints": "size <= 2", "checkpoint": "job"}
    result = cenote.maximize(score, BOUNDS, prune=True, max_evals=30, **job)
    table = pd.DataFrame(result.history)
    assert (result.nfail, result.npruned, len(ended)) == (0, table.pruned.sum(), 30)
    assert table.steps.sum() < 0.8 * 30 * STEPS and result.npruned > 8
    assert (table.fun.isna() == table.pruned).all() and (
        table.pruned == (table.steps < STEPS)
    ).all()
    assert result.history.curves[np.arange(30), table.steps - 1].tolist() == ended
    assert result.fun == pytest.approx(-5 / STEPS, abs=0.02)
    assert cenote.resume("job", score, retry_failed=True).nfev == len(ended) == 30
    cenote.plot(result, "page.html")
    assert "Learning curves" in (page := Path("page.html").read_text()) and "Failures" not in page
    amended = cenote.resume("job", score, objective="score - size", max_evals=33)
    assert (amended.nfail, amended.npruned >= result.npruned) == (0, True)


def test_the_decisions_depend_on_no_back_end_and_no_resume():
    job = {"prune": True, "batch": 3}
    unbroken = cenote.minimize(train, BOUNDS, max_evals=18, **job).history
    for most in (4, 11):
        cenote.minimize(train, BOUNDS, max_evals=most, checkpoint="job", **job)
    with ThreadPoolExecutor(3) as threads:
        others = [
            cenote.minimize(train, BOUNDS, max_evals=18, checkpoint="job", workers=2, **job),
            cenote.load("job"),
            cenote.minimize(train, BOUNDS, max_evals=18, workers=threads, **job),
            cenote.minimize(train_remotely, BOUNDS, max_evals=18, workers=3, **job),
        ]
    assert unbroken.pruned.any()
    for each in others:
        np.testing.assert_array_equal(each.history.curves, unbroken.curves)


def test_after_new_bounds_only_trials_within_them_are_rivals():
    cenote.minimize(train, BOUNDS, prune=True, max_evals=14, checkpoint="job")
    result = cenote.resume("job", train, bounds={"x": (-3, -2)}, max_evals=24)
    assert result.fun == pytest.approx(9 + 5 / STEPS, abs=0.3)


def test_a_trial_goes_on_in_the_better_half_or_if_it_leads_the_best():
    def trial(first, last):
        curve = np.array([[first] * 26 + [last]], float)
        return Block(
            0, 0, np.zeros((1, 1)), Outputs(curve[:, -1], curves=curve, pruned=np.zeros(1))
        )

    peers = [trial(first, first) for first in [0.5, *range(2, 9)]]
    assert set(cutoffs_from(peers, 1.0).limits.values()) == {5}
    assert sorted(cutoffs_from(peers, 1.0).limits) == [2, 4, 7, 14]
    assert set(cutoffs_from([*peers[:-1], trial(7.5, 0)], 1.0).limits.values()) == {7.5}
    assert not cutoffs_from([trial(1, math.nan)], 1.0).limits


def test_a_pruned_trial_is_expected_to_change_as_the_complete_ones_did():
    curves = np.array([[9, 5, 4], [8, 6, 5], [12, 9, 8], [20, math.nan, math.nan]])
    outputs = Outputs(curves[:, -1], curves=curves, pruned=np.array([0.0, 0, 0, 1]))
    answer = Answer(np.nan_to_num(outputs.values, nan=np.inf))
    assert with_estimates(answer, outputs, 1.0).values.tolist() == [4, 5, 8, 20 - 4]


def test_without_prune_a_generator_runs_to_its_end_and_may_return_its_result():
    def with_result(x):
        yield from (9, 8)
        return x

    result = cenote.minimize(with_result, (1, 2), max_evals=6)
    assert result.history.curves.tolist() == [[9, 8]] * 6
    assert (result.fun, result.npruned) == (result.x, 0)


@pytest.mark.parametrize(
    ("shown", "flags"), [("loss", []), ("f'step {step} loss={loss}'", ["loss"])]
)
def test_a_program_is_told_to_end_and_is_judged_as_a_generator_is(shown, flags):
    script = f"""
        import signal, sys, time
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(print(x, file=open("ended", "a"))))
        x, y = map(float, sys.argv[1:])
        for step in range(1, {STEPS + 1}):
            loss = (x - 1) ** 2 + (y + 1) ** 2 + 5 / step
            print({shown})
            if step == 9 and str(x) in open("poor").read().split():
                time.sleep(600)
    """
    expected = cenote.minimize(train, BOUNDS, prune=True, max_evals=7).history
    poor = [str(x) for x in expected.x[expected.pruned, 0].tolist()]
    write("poor", " ".join(poor))
    command = f"{sys.executable} -S {write('train.py', script)} {{x}} {{y}}"
    bounds = ["-b", "x=-3:3", "-b", "y=-3:3", "--max-evals=7", "--checkpoint=job"]
    found = cli_json("minimize", *flags, "--command", command, "--prune", *bounds)
    assert (found["npruned"], found["nfail"], lines_in("ended")) == (len(poor), 0, poor) and poor
    np.testing.assert_array_equal(cenote.load("job").history.curves, expected.curves)
    assert "pruned after step" in cli("export", "job").stdout


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"fun": lambda x, y: x}, "must yield its value"),
        ({"fun": "x + y"}, "needs a generator"),
        ({"method": "bfgs"}, "These can prune: auto, surrogate"),
        ({"objective": ["a", "b"]}, "several objectives"),
    ],
)
def test_what_cannot_be_pruned_is_refused(keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize(**{"fun": train, "bounds": BOUNDS, "prune": True} | keywords)
