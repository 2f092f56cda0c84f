"""Workers that get a new point as soon as they are free."""

import time
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest
import trio

import cenote
from cenote.solvers.registry import METHODS
from tests.support import bowl, cli, lines_in, rastrigin, start, wait_for, write

BOUNDS, WORKERS = [(-4, 5)] * 3, 8


class Uneven:
    """An objective with log-normal run times, on trio's virtual clock."""

    def __init__(self, fun=rastrigin):
        self.fun, self.random, self.worked, self.calls = fun, np.random.default_rng(0), 0.0, []

    async def __call__(self, x):
        await trio.sleep(pause := 60 * self.random.lognormal())
        self.worked += pause
        self.calls.append(tuple(x))
        return self.fun(x)

    def share_busy(self):
        return self.worked / WORKERS / trio.current_time()


@pytest.mark.trio
@pytest.mark.parametrize(
    "job",
    [
        {},
        {"method": "bfgs"},
        {"method": "cma-es"},
        {"noisy": True, "method": "surrogate"},
        {"starts": 3},
        {"constraints": "x1 + x2 >= 2"},
        {"bounds": [(None, None)] * 3, "x0": [1, 1, 1]},
        {"bounds": [(-1e12, 1e12)] * 3},
    ],
    ids=str,
)
@pytest.mark.slow
async def test_workers_stay_busy_and_the_budget_holds(autojump_clock, job):
    fun, job = Uneven(), {"bounds": BOUNDS, "max_evals": 160} | job
    result = await cenote.minimize_async(fun, **job, workers=WORKERS, asynchronous=True)
    assert result.nfev == len(fun.calls) == 160
    assert fun.share_busy() > 0.75  # the rest is the wait for the last evaluations
    assert "noisy" in job or len(set(fun.calls)) >= 157


@pytest.mark.trio
async def test_it_reaches_a_target_sooner_than_batches_do(autojump_clock):
    times, job = [], {"bounds": [(0, 1)] * 3, "workers": WORKERS, "target": 1e-5}
    for keywords in ({"asynchronous": True}, {"batch": WORKERS}):
        began = trio.current_time()
        for seed in range(3):
            result = await cenote.minimize_async(Uneven(bowl(3, seed)), **job, **keywords)
            assert result.status == "target"
        times.append(trio.current_time() - began)
    assert times[0] < times[1]


@pytest.mark.trio
async def test_no_point_of_a_lattice_is_evaluated_twice(autojump_clock):
    fun, bounds = Uneven(), [(-2, 3, "int"), cenote.Choice(0.5, 0.7, 2)]
    result = await cenote.minimize_async(fun, bounds, workers=WORKERS, asynchronous=True)
    assert len(fun.calls) == len(set(fun.calls)) == 18
    assert (result.status, result.x.tolist()) == ("converged", [1, 0.7])


@pytest.mark.trio
@pytest.mark.parametrize("method", ["bfgs", "trust-region"])
async def test_a_local_method_runs_more_starts_and_ends(autojump_clock, method):
    fun = Uneven(lambda x: float((x[0] ** 2 - 4) ** 2 + x[0] + x[1] ** 2))
    job = {"method": method, "x0": [3, 1], "workers": WORKERS, "asynchronous": True}
    result = await cenote.minimize_async(fun, [(-4, 4)] * 2, **job)
    assert (result.status, set(result.history.proposer)) == ("converged", {method, "new-start"})
    assert [round(each.x[0]) for each in result.local_optima] == [-2, 2]


@pytest.mark.parametrize("name", [name for name, each in METHODS.items() if not each.start])
def test_a_method_that_cannot_says_which_can(name):
    run = cenote.roots if name == "roots" else cenote.minimize
    with pytest.raises(cenote.InputError, match=r"cannot be asynchronous\. These can: auto"):
        run("x^2", (0, 1), method=name, asynchronous=True)


@pytest.mark.trio
@pytest.mark.parametrize("job", [{}, {"noisy": True}, {"method": "bfgs"}], ids=str)
async def test_a_resume_is_exact_and_gives_no_id_twice(autojump_clock, job):
    fun, points = Uneven(), {}
    job |= {"workers": WORKERS, "asynchronous": True, "max_evals": 120, "checkpoint": "job"}
    for minutes in (2, 3, 1, 5, 4, 1000):
        with trio.move_on_after(60 * minutes):
            await cenote.minimize_async(fun, BOUNDS, **job)
        result = cenote.load("job")
        for number, x in zip(result.history.id, map(tuple, result.history.x), strict=True):
            assert points.setdefault(number, x) == x
        assert sorted(points.values()) == sorted(fun.calls)
    assert (result.nfev, "stopped matching" in result.message) == (120, False)


class Opaque(Executor):
    """It does not say how many workers it has."""

    def __init__(self, inner):
        self._inner = inner

    def submit(self, *call):
        return self._inner.submit(*call)


@pytest.mark.parametrize("wrap", [lambda pool: pool, Opaque])
def test_an_executor_gets_as_many_points_as_it_has_workers(wrap):
    def slow(x):
        time.sleep(0.1)
        return rastrigin(x)

    with ThreadPoolExecutor(4) as pool:
        job = {"workers": wrap(pool), "asynchronous": True, "max_evals": 24}
        history = cenote.minimize(slow, BOUNDS, **job).history
    ends = history.started + history.seconds
    assert max(np.sum((history.started <= at) & (at < ends)) for at in history.started) == 4
    assert "global-model" in history.proposer  # so they were not all chosen at the start


@pytest.mark.slow
def test_a_program_is_killed_and_goes_on_asynchronously():
    write("sim.sh", "sleep 0.0$(($$ % 9 + 1)); echo $1 >> calls; echo $1")
    words = ["--command", "sh sim.sh {x} {y}", "-b", "x=0:1", "-b", "y=0:1", "--max-evals", 60]
    with start("minimize", *words, "--workers", 4, "--async", "--checkpoint=job") as process:
        wait_for(lambda: len(lines_in("calls")) > 20)
        process.kill()
    before = cenote.load("job").history
    assert "warning" not in cli("resume", "job", "--workers", 4).stderr
    after = cenote.load("job").history
    assert set(zip(before.id, before.fun, strict=True)) < set(zip(after.id, after.fun, strict=True))
    assert 60 == len(set(after.id)) <= len(lines_in("calls")) <= 64
    assert (after.seconds > 0.01).all()
    assert "warning" not in cli("resume", "job", "--no-async", "--max-evals", 70).stderr
