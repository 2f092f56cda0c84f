"""Every worker evaluates the function that the driver has."""

import os
import subprocess
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

import cenote
from tests.support import cli, write

GRID = {"method": "grid", "options": {"points": 5}}
WORDS = ["-b", "x=0:4", "-m", "grid", "-o", "points=5"]


def script(text):
    done = subprocess.run(
        [sys.executable, write("script.py", text)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert not done.stderr
    return done.stdout.split()


def test_state_that_a_script_has_set_reaches_the_workers():
    write("helper.py", "def shift(): return 0\nclass Part:\n    size = 0")
    write("late.py", "C = 0")
    write(
        "model.py",
        """
        import os, tempfile, threading
        import helper

        K, TABLE, PART, LOCK = 0, {"a": 0}, helper.Part(), threading.Lock()
        SCRATCH = tempfile.mkdtemp(dir=".")

        def f(x):
            import late
            with LOCK, open(os.path.join(SCRATCH, "owners"), "a") as file:
                print(os.getpid(), file=file)
            return K + TABLE["a"] + helper.shift() + PART.size + late.C
        """.replace('dir="."', "dir=os.getcwd()"),
    )
    text = f"""
        import glob
        import cenote, helper, late, model

        model.K, model.TABLE["a"], helper.Part.size, late.C = 1, 10, 100, 1000
        helper.shift = lambda: 10_000
        for way in ({{"workers": 2}}, {{"timeout": 60}}):
            print(*set(cenote.minimize(model.f, (0, 4), **{GRID}, **way).history.fun))
        print(max(len(set(open(each))) for each in glob.glob("*/owners")))
        model.K = model.LOCK
        try:
            cenote.minimize(model.f, (0, 4), workers=2)
        except cenote.InputError as error:
            print(str(error)[:2])
    """
    assert script(text) == ["11111.0", "11111.0", "1", "K,"]


@pytest.mark.slow
def test_a_second_job_on_a_cluster_has_the_new_data_and_helper(cluster):
    write(
        "model.py",
        "import aid\nD = float(open('d').read())\nf = lambda x: D + aid.g()",
    )
    for number in (1, 2):
        write("d", str(number))
        write("aid.py", f"def g(): return {10 * number}")
        result = cenote.minimize("model.py:f", (0, 4), workers=cluster, **GRID)
        assert set(result.history.fun) == {11 * number}


def test_a_replaced_worker_has_the_code_and_data_with_which_the_job_began():
    write("d", "1")
    write("aid.py", "def g(): return 10")
    text = """
        import os, aid
        D = float(open("d").read())

        def f(x):
            if x[0] == 2:
                for name, text in [("d", "5"), ("aid.py", "def g(): 1/0"), ("model.py", "f = sum")]:
                    open(name, "w").write(text)
                os._exit(1)
            return D + aid.g() + 100
    """
    cli("minimize", write("model.py", text) + ":f", *WORDS, "--timeout", 60, "--checkpoint", "job")
    result = cenote.load("job")
    assert (result.nfail, sorted(result.history.fun == 111)) == (1, [False, *[True] * 4])


@pytest.mark.parametrize(("start", "workers"), [("fork", 1), ("fork", 2), ("spawn", 2)])
def test_the_objective_may_have_a_process_pool(start, workers):
    text = f"""
        import multiprocessing

        def square(v): return v * v

        def f(x):
            with multiprocessing.get_context({start!r}).Pool(1) as pool:
                return sum(pool.map(square, [x[0] + 1]))
    """
    words = [write("model.py", text) + ":f", "-b", "x=1:1", "--workers", workers]
    done = cli("minimize", *words, "--json")
    assert '"fun": 4.0' in done.stdout
    assert "Traceback" not in done.stderr


def test_a_scripts_function_may_have_a_process_pool():
    text = """
        import multiprocessing, warnings
        import cenote

        def square(v): return v * v

        def f(x):
            warnings.simplefilter("ignore")
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return sum(pool.map(square, [x + 1]))

        print(cenote.minimize(f, (1, 1), workers=2).fun)
    """
    assert script(text) == ["4.0"]


class Opaque(Executor):
    def __init__(self, inner):
        self.submit = inner.submit


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_a_timeout_runs_from_the_calls_start_in_any_executor(kind):
    def fun(x):
        time.sleep(1 if x == 0 else 0.04)
        return x

    inner = (
        ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, get_context("spawn"))
    )
    with inner:
        job = {"method": "grid", "options": {"points": 30}, "timeout": 0.5}
        result = cenote.minimize(fun, (0, 29), workers=Opaque(inner), **job)
    assert result.history.x[list(result.history.notes)].tolist() == [[0]]


def test_a_time_budget_takes_back_what_waits_in_an_executor():
    with ThreadPoolExecutor(1) as thread:
        job = {"method": "grid", "options": {"points": 900}, "max_time": 0.1}
        result = cenote.minimize(lambda x: time.sleep(0.05) or x, (0, 1), workers=thread, **job)
    assert (result.status, result.nfail) == ("time", 0)
    assert result.nfev < 400


@pytest.mark.parametrize("timeout", [None, 5])
@pytest.mark.slow
def test_a_cluster_without_workers_stops_on_time(timeout):
    from distributed import Client, LocalCluster

    settings = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as empty, Client(empty, set_as_default=False) as client:
        result = cenote.minimize(abs, (0, 1), workers=client, max_time=0.2, timeout=timeout)
    assert (result.status, result.nfev) == ("time", 0)


@pytest.mark.slow
def test_a_lost_dask_worker_is_no_timeout(cluster):
    mark = os.path.abspath("died")

    def fragile(x):
        if not os.path.exists(mark):
            open(mark, "w").close()
            time.sleep(0.8)
            os._exit(1)
        time.sleep(0.5)
        return x

    cluster.wait_for_workers(2)
    assert cenote.minimize(fragile, (1, 1), workers=cluster, timeout=1.2).fun == 1


@pytest.mark.slow
def test_a_function_that_hangs_on_dask_times_out(cluster):
    result = cenote.minimize(lambda x: time.sleep(1.5), (1, 1), workers=cluster, timeout=0.2)
    assert "timed out" in result.message


def test_a_cluster_has_the_environment_of_this_job_and_not_the_last(cluster, monkeypatch):
    def fun(x):
        return float(os.environ.get("MESH", 1))

    monkeypatch.setenv("MESH", "2")
    assert cenote.minimize(fun, (1, 1), workers=cluster).fun == 2
    monkeypatch.delenv("MESH")
    assert cenote.minimize(fun, (1, 1), workers=cluster).fun == 1
