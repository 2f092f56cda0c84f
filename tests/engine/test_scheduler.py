"""The scheduler on trio's virtual clock, where an evaluation may take hours and no test waits."""

import numpy as np
import pytest
import trio

import cenote
from tests.support import assert_same_result, rastrigin

pytestmark = pytest.mark.trio
BOUNDS = [(-5, 5)] * 3
HOUR = 3600


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "job",
    [
        {"method": "bfgs", "starts": 5},
        {"options": {"batch": 4}},
        {"method": "direct", "target": 3.0},
        {"starts": 3, "target": 3.0},
    ],
)
async def test_the_order_of_completion_does_not_matter(autojump_clock, job, seed):
    random, order = np.random.default_rng(seed), []

    async def erratic(x):
        await trio.sleep(HOUR * random.random())
        order.append(x)
        return rastrigin(x)

    result = await cenote.minimize_async(erratic, BOUNDS, max_evals=300, workers=7, **job)
    assert_same_result(result, cenote.minimize(rastrigin, BOUNDS, max_evals=300, **job))
    assert not np.array_equal(order, result.history.x)


async def test_no_run_waits_for_another_and_no_more_than_the_workers_run_at_once(autojump_clock):
    active, running = [], []

    async def fun(x):
        active.append(x)
        running.append(len(active))
        await trio.sleep(1000 if x == 0.25 else 1)
        active.pop()
        return (x - 0.6) ** 2

    starts = [[0.25], *([x] for x in np.linspace(0.3, 1, 30))]
    await cenote.minimize_async(fun, (0, 1), method="bfgs", x0=starts, workers=4)
    assert trio.current_time() < 1030
    assert max(running) == 4


async def test_cancelling_saves_the_job(autojump_clock):
    async def fun(x):
        await trio.sleep(HOUR)
        return x

    with trio.move_on_after(5.5 * HOUR):
        await cenote.minimize_async(fun, (0, 1), checkpoint="job")
    assert (cenote.load("job").status, cenote.load("job").nfev) == ("interrupted", 5)


@pytest.mark.parametrize("retries", [0, 2])
async def test_a_timeout_runs_from_each_try_and_not_from_the_wait_for_a_worker(
    autojump_clock, retries
):
    async def fun(x):
        await trio.sleep(99 * HOUR if x == 2 else HOUR)
        return x

    job = {"method": "grid", "options": {"points": 6}, "timeout": "90m", "retries": retries}
    result = await cenote.minimize_async(fun, (0, 5), **job)
    assert trio.current_time() == (5 + 1.5 * (1 + retries)) * HOUR
    assert result.history.x[list(result.history.notes), 0].tolist() == [2]
    assert "timed out after 5400 s" in result.message


@pytest.mark.parametrize(("batch", "hints"), [(1, 1), (8, 0)])
async def test_idle_workers_are_told_of_once(batch, hints, autojump_clock, caplog):
    async def slow(x):
        await trio.sleep(60)
        return float((x[0] - 0.3) ** 2 + x[1] ** 4)

    await cenote.minimize_async(slow, [(-1, 2)] * 2, workers=8, batch=batch, max_evals=64)
    assert caplog.text.count("--batch 8") == caplog.text.count("--async") == hints
