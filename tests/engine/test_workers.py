import asyncio
import os
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
import pytest
import trio
import trio.testing

import cenote
from tests.support import alive, assert_same_result, cli_json, lines_in, wait_for, write

BOUNDS = [(-5, 5)] * 3
JOBS = [{"method": "bfgs", "starts": 5}, {"options": {"batch": 4}}]


def bumpy():
    """A closure, which only cloudpickle can send."""
    shift = 0.7
    return lambda x: float(np.sum((x - shift) ** 2 - np.cos(5 * x)))


@pytest.mark.parametrize("job", JOBS)
def test_the_result_is_the_same_for_any_workers(job, cluster):
    def run(workers):
        return cenote.minimize(bumpy(), BOUNDS, max_evals=100, seed=3, workers=workers, **job)

    expected = run(1)
    with ThreadPoolExecutor(3) as threads:
        for workers in (8, threads, cluster):
            assert_same_result(run(workers), expected)


def test_the_standard_process_pool_takes_a_lambda():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert cenote.minimize(lambda x: abs(x - 1), (0, 2), workers=pool, max_evals=3).fun == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_it_works_inside_an_event_loop_and_from_a_thread(workers):
    results = []

    def run():
        results.append(cenote.minimize(bumpy(), BOUNDS, max_evals=20, workers=workers))

    async def cell():
        run()

    asyncio.run(cell())
    trio.run(cell)
    (thread := threading.Thread(target=run)).start()
    thread.join()
    assert [result.nfev for result in results] == [20] * 3


def test_workers_are_spawned_with_few_blas_threads_and_are_gone_afterwards(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    monkeypatch.setattr(np, "set_before_a_fork", True, raising=False)

    def fun(x):
        with open("pids", "a") as file:
            print(os.getpid(), file=file)
        return int(os.environ["OPENBLAS_NUM_THREADS"]) + 1000 * hasattr(np, "set_before_a_fork")

    result = cenote.minimize(fun, (0, 1), method="grid", workers=2, max_evals=4)
    assert result.history.fun.max() <= max(1, os.cpu_count() // 2)
    assert not any(psutil.pid_exists(int(pid)) for pid in lines_in("pids"))


@pytest.mark.parametrize(
    ("trouble", "note"), [(lambda: os._exit(1), "crashed"), (lambda: time.sleep(600), "timed out")]
)
def test_a_worker_that_crashes_or_hangs_costs_one_evaluation(trouble, note):
    def fun(x):
        return trouble() if x == 2 else x

    result = cenote.minimize(
        fun, (0, 9), method="grid", options={"points": 10}, workers=2, timeout=2
    )
    assert (result.nfev, result.nfail) == (10, 1)
    assert note in result.history.notes[result.history.x.ravel().tolist().index(2)]


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_is_the_users_own_and_the_job_resumes(workers):
    order = cenote.minimize("x", (0, 6), method="grid", options={"points": 7}).history.fun.tolist()
    last = order[-1]

    def fun(x):
        if x == last and not os.path.exists("mended"):
            raise ZeroDivisionError("my own")
        return x

    job = {"method": "grid", "options": {"points": 7}, "checkpoint": "job", "workers": workers}
    with pytest.raises(ZeroDivisionError, match="my own") as caught:
        cenote.minimize(fun, (0, 6), **job)
    assert ", in fun\n" in "".join(traceback.format_exception(caught.value))
    assert (cenote.load("job").nfev, cenote.load("job").status) == (6, "error")
    write("mended", "")
    assert cenote.resume("job", fun).history.fun.tolist() == order


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_can_count_as_a_failed_evaluation(vectorized):
    def fun(x):
        if np.min(x) < 0.5:
            raise ValueError("too small")
        return (x - 1.25) ** 2

    result = cenote.minimize(
        fun, (-2, 2), method="direct", on_error="skip", vectorized=vectorized, max_evals=99
    )
    assert result.x == pytest.approx(1.25, abs=1e-3)
    assert result.nfail == np.count_nonzero(result.history.x < 0.5) > 0


def test_an_objective_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(cenote.InputError, match="cannot be sent to a worker"):
        cenote.minimize(lambda x: x + lock.locked(), (0, 1), workers=2)


@pytest.mark.slow
def test_a_lost_dask_worker_loses_nothing(cluster):
    mark, fun = os.path.abspath("died"), bumpy()

    def fragile(x):
        if x[0] > 3 and not os.path.exists(mark):
            open(mark, "w").close()
            os._exit(1)
        return fun(x)

    job = {"method": "direct", "max_evals": 60}
    result = cenote.minimize(fragile, BOUNDS, workers=cluster.get_executor(), **job)
    assert os.path.exists(mark)
    assert_same_result(result, cenote.minimize(fun, BOUNDS, **job))


@pytest.mark.slow
def test_an_evaluation_on_dask_is_recorded_while_its_neighbours_hang(cluster):
    job = os.path.abspath("job")

    def fun(x):
        if x == 30:  # in the middle of a task, by then
            wait_for(lambda: 29 in cenote.load(job).history.x, seconds=20)
        return x

    result = cenote.minimize(
        fun, (0, 99), method="grid", options={"points": 100}, workers=cluster, checkpoint=job
    )
    assert (result.nfev, result.nfail) == (100, 0)


@pytest.mark.slow
def test_waiting_in_dasks_queue_is_no_timeout(cluster):
    def fun(x):
        time.sleep(0.1)
        return x

    assert (
        cenote.minimize(
            fun, (0, 1), method="grid", max_evals=40, workers=cluster, timeout=1.5
        ).nfail
        == 0
    )


@pytest.mark.slow
def test_an_exception_on_dask_is_the_users_own(cluster):
    with pytest.raises(ZeroDivisionError):
        cenote.minimize(
            lambda x: 1 / (x - 7), (0, 9), method="grid", options={"points": 10}, workers=cluster
        )


@pytest.mark.parametrize("objective", [["model.py:loss"], ["--command", "echo {x}"]])
@pytest.mark.slow
def test_the_command_line_reaches_a_scheduler(cluster, objective):
    write("model.py", "def loss(x): return x[0]")
    words = ["minimize", *objective, "-b", "x=1:2", "--max-evals", 8]
    result = cli_json(*words, "--scheduler", cluster.scheduler.address)
    assert (result["nfev"], result["fun"]) == (8, 1)


def test_a_call_that_hangs_in_an_executor_fails_no_other():
    def fun(x):
        time.sleep(1.5 if x == 1 else 0)
        return x

    with ThreadPoolExecutor(1) as thread:
        result = cenote.minimize(
            fun, (0, 5), method="grid", options={"points": 6}, workers=thread, timeout=0.5
        )
    assert result.history.x[list(result.history.notes)].tolist() == [[1]]


@pytest.mark.parametrize("way", [{}, {"vectorized": True}, {"retries": 1}])
def test_a_grid_that_begins_on_a_failing_edge_goes_on(way):
    def fun(x):
        if np.min(x[..., 0]) < -4:
            raise ValueError("too far")
        return np.sum(x * x, axis=-1)

    job = {"method": "grid", "options": {"points": 10}, "on_error": "skip"}
    result = cenote.minimize(fun, [(-5, 5)] * 2, **job, **way)
    assert (result.status, result.nfev, result.nfail) == ("converged", 100, 10)
    assert "too far" in result.message


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_workers_do_not_keep_the_lock():
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        cenote.minimize(abs, (0, 1), workers=pool, max_evals=3, checkpoint="job")
        assert cenote.load("job").status == "budget"


@pytest.mark.parametrize("place", ["threads", "cluster"])
def test_a_program_that_times_out_on_an_executor_is_ended_there(place, cluster):
    write("sim.sh", "echo stuck >&2; sleep 600 & echo $! > child; wait")
    with ThreadPoolExecutor(1) as threads:
        result = cenote.minimize(
            cenote.Command("sh sim.sh {x}"),
            {"x": (1, 1)},
            workers=threads if place == "threads" else cluster,
            timeout=0.5,
        )
    assert "timed out after 0.5 s; its standard error ends: stuck" in result.message
    wait_for(lambda: not alive(lines_in("child")[0]))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_program_runs_in_forked_workers():
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        result = cenote.minimize(cenote.Command("echo {x}"), (0, 1), workers=pool, max_evals=3)
    assert (result.nfev, result.nfail) == (3, 0)
