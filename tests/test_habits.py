"""What users of SciPy, NumPy and asyncio do without thinking."""

import asyncio
import os
import signal
import stat
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy.optimize

import cenote
from tests.support import cli, cli_json

X = np.arange(8.0)
Y = 2 * np.exp(-0.3 * X) + 0.02 * np.sin(7 * X)


def decay(x, a, b):
    return a * np.exp(-b * x)


@pytest.mark.parametrize(
    "sigma", [None, 0.01 * 0.6 ** np.abs(X - X[:, None]) * np.outer(1 + X, 1 + X)]
)
def test_a_fit_unpacks_as_scipys_does(sigma):
    expected = scipy.optimize.curve_fit(decay, X, Y, p0=[1, 1], sigma=sigma)
    cenote.curve_fit("y = a*exp(-b*x)", X, Y, sigma=sigma, checkpoint="job")
    for fit in (cenote.curve_fit(decay, X, Y, p0=[1, 1], sigma=sigma), cenote.resume("job")):
        popt, pcov = fit
        assert popt == pytest.approx(expected[0], rel=1e-5)
        assert pcov == pytest.approx(expected[1], rel=1e-3)


@pytest.mark.parametrize("seed", [None, 2**100])
def test_a_drawn_seed_is_kept_by_its_job(seed):
    job = {"method": "cma-es", "seed": seed, "workers": -1}
    first = cenote.minimize("branin", **job, max_evals=6, checkpoint="job").history.x
    assert cenote.minimize("branin", **job, max_evals=9, checkpoint="job").nfev == 9
    assert (cenote.minimize("branin", **job, max_evals=6).history.x == first).all() == bool(seed)


@pytest.mark.parametrize(("bounds", "slip"), [([[0, 0], [9, 9]], "corner"), ([1, 2], "x0=")])
def test_bounds_that_look_like_something_else_get_a_warning(bounds, slip):
    with pytest.warns(cenote.CenoteWarning, match=slip):
        cenote.minimize(np.sum, bounds, max_evals=2)


def test_masked_numbers_are_not_used():
    def residuals(p):
        return np.ma.array([p[0] - 1, p[0] - 3, p[0] - 99], mask=[0, 0, 1])

    assert cenote.least_squares(residuals, x0=[0]).x == pytest.approx([2])
    result = cenote.minimize(lambda x: np.ma.array(x, mask=x < 0.5), (0, 1), max_evals=20)
    assert result.nfail and result.fun >= 0.5


def test_a_tensor_that_tracks_its_gradient_gives_its_number():
    class Tensor:
        def __init__(self, value):
            self.value = value

        def detach(self):
            return np.array(self.value)

        def __array__(self, *_, **__):
            raise RuntimeError("it requires its gradient")

    assert cenote.minimize(lambda x: Tensor(x), (2, 3), max_evals=20).fun == pytest.approx(2)


def test_choices_may_hold_commas_and_colons():
    def choices(text):
        points = cli_json("minimize", "--manual", "-b", f"solvent={text}", "--batch=6")["points"]
        return {each["params"]["solvent"] for each in points}

    assert choices("THF:H2O,DMF") == {"THF:H2O", "DMF"}
    assert choices('"1,4-dioxane",THF') == {"1,4-dioxane", "THF"}
    said = cli("minimize", "--manual", "-b", "solvent=1,4-dioxane,THF").stderr
    assert 'solvent="1,4-dioxane",THF' in said


def test_the_first_ctrl_c_stops_a_blocking_call_under_asyncio():
    def interrupting(x):
        calls.append(signal.raise_signal(signal.SIGINT) if len(calls) == 2 else x)
        return x

    async def main():
        cenote.minimize(interrupting, (0, 1), max_evals=20, checkpoint="job")

    calls = []
    with pytest.raises(KeyboardInterrupt):
        asyncio.run(main())
    assert len(calls) == 2


def crash(x):
    os._exit(1)


def test_a_broken_pool_names_the_fix():
    with ProcessPoolExecutor(1) as pool, pytest.raises(cenote.InputError, match="workers=4"):
        cenote.minimize(crash, (0, 1), workers=pool, checkpoint="job")


def test_the_folder_of_a_new_job_is_synced(monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    cenote.minimize("x", (0, 1), max_evals=2, checkpoint="new/job")
    folders = {each.st_ino for each in synced if stat.S_ISDIR(each.st_mode)}
    assert folders == {os.stat(each).st_ino for each in ("new", ".")}


def test_an_annotation_need_not_be_defined_at_run_time():
    scope = {}
    lazy = "" if sys.version_info >= (3, 14) else "from __future__ import annotations\n"
    exec(f"{lazy}def f(x: Unknown, a: Unknown = 1): return a * x", scope)
    assert cenote.minimize(scope["f"], {"x": (2, 3)}, max_evals=20).fun == pytest.approx(2)
    assert cenote.curve_fit(scope["f"], X, 3 * X).x == pytest.approx([3])
