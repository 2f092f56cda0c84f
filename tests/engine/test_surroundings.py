"""Outages, crashes, limits and file systems: none of them is a property of a point."""

import errno
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
import trio
from scipy.optimize import rosen

import cenote
from tests.support import CENOTE, assert_same_result, cli, cli_json, write

BOUNDS = [(-2, 2)] * 2


class Licensed:
    """Fails on the calls in `outage`."""

    def __init__(self, outage):
        self.calls, self.is_down = 0, lambda: self.calls in outage

    def __call__(self, x):
        self.calls += 1
        if self.is_down():
            raise ConnectionError("no licence")
        return rosen(x)


@pytest.mark.trio
@pytest.mark.parametrize(("method", "workers"), [("bfgs", 1), ("auto", 1), ("direct", 8)])
async def test_an_outage_stops_the_job_and_its_failures_are_not_kept(
    autojump_clock, method, workers
):
    model = Licensed(range(11, 61))

    async def fun(x):
        await trio.sleep(60)
        return model(x)

    job = {"method": method, "on_error": "skip", "max_evals": 200}
    result = await cenote.minimize_async(fun, BOUNDS, **job, workers=workers, checkpoint="job")
    assert (result.status, result.nfev, result.nfail) == ("failed", 10, 0)
    assert "no licence" in result.message
    for _ in range(9):
        result = await cenote.minimize_async(fun, BOUNDS, **job, workers=workers, checkpoint="job")
        if result.success:
            break
    assert result.nfail < 5  # too few in a row to call for a control
    assert result.fun < 0.02


@pytest.mark.trio
async def test_a_failure_that_was_mended_is_not_withdrawn_by_the_next_outage(autojump_clock):
    async def fun(x):
        await trio.sleep(random.uniform(30, 90))
        value = model(x)
        worked.add(tuple(x))
        return value

    job = {"method": "grid", "on_error": "skip", "max_evals": 99, "workers": 4}
    for second in range(20, 36):
        random, worked = np.random.default_rng(second), set()
        model = Licensed([*range(11, 18), *range(second, 999)])
        result = await cenote.minimize_async(fun, BOUNDS, **job)
        assert result.status == "failed"
        assert set(map(tuple, result.history.x[np.isfinite(result.history.fun)])) == worked


@pytest.mark.parametrize("method", ["bfgs", "direct"])
def test_the_failures_of_a_short_outage_are_asked_again(method):
    job = {"method": method, "on_error": "skip", "max_evals": 400}
    result = cenote.minimize(Licensed(range(11, 17)), BOUNDS, **job)
    assert (result.nfail, result.fun) == (0, pytest.approx(0, abs=1e-2))


def test_a_program_resumes_after_an_outage_as_if_there_had_been_none():
    write("sim.sh", "echo >> calls; [ $(wc -l < calls) -le 10 -o -e up ] || exit 3; echo $1")
    fun, job = cenote.Command("sh sim.sh {x}"), {"method": "direct", "max_evals": 21}
    assert cenote.minimize(fun, {"x": (0, 1)}, checkpoint="job", **job).status == "failed"
    write("up", "")
    assert_same_result(cenote.resume("job"), cenote.minimize(fun, {"x": (0, 1)}, **job))


@pytest.mark.trio
async def test_retries_pause_and_back_off(autojump_clock):
    times = []

    async def fun(x):
        times.append(trio.current_time())
        return x / (len(times) > 9)

    result = await cenote.minimize_async(fun, (1, 1), retries=9, on_error="skip")
    assert np.diff(times) == pytest.approx([0.5, 1, 2, 4, 8, 16, 32, 60, 60])
    assert result.nfail == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_failed_points_can_be_asked_again(workers):
    def fun(x):
        if x[0] > 0.3 and not os.path.exists("up"):
            raise ConnectionError("no licence")
        return rosen(x)

    job = {"method": "bfgs", "x0": [0, 0], "on_error": "skip", "checkpoint": "job"}
    before = cenote.minimize(fun, BOUNDS, **job)
    assert before.nfail
    assert before.fun > 0.4
    write("up", "")
    after = cenote.resume("job", fun, retry_failed=True, workers=workers)
    assert (after.nfail, after.fun) == (0, pytest.approx(0, abs=1e-8))
    assert np.array_equal(after.history.x[: before.nfev], before.history.x)
    assert_same_result(after, cenote.load("job"))


@pytest.mark.parametrize("crash", ["ctypes.string_at(0)", "ctypes.CDLL(None).exit(0)"])
@pytest.mark.slow
def test_a_crash_of_the_driver_does_not_trap_the_job(crash):
    write("model.py", f"import ctypes\ndef f(x): return {crash} if x[0] == 2 else x[0]")
    words = ["minimize", "model.py:f", "-b", "x=0:4", "-m", "grid", "-o", "points=5"]
    assert not subprocess.run([*CENOTE, *words], capture_output=True).stdout
    result = cli_json("resume")
    assert (result["nfev"], result["nfail"], result["fun"]) == (5, 1, 0)


def test_sigterm_saves_a_job_in_python_and_then_ends_the_process():
    text = """
        import os, time
        import cenote

        def f(x):
            if x == 2:
                os.kill(os.getpid(), 15)
                time.sleep(60)
            return x

        cenote.minimize(f, (0, 4), method="bfgs", x0=[[1], [2]], checkpoint="job")
    """
    assert subprocess.run([sys.executable, write("script.py", text)]).returncode == -signal.SIGTERM
    result = cenote.load("job")
    assert result.nfev
    assert "without warning" not in result.message


def test_a_program_that_is_told_to_end_is_repeated():
    write("sim.sh", "[ -e once ] || { touch once; kill $$; }; echo $1")
    assert cenote.minimize(cenote.Command("sh sim.sh {x}"), {"x": (1, 1)}).fun == 1


def test_output_that_a_full_disk_has_cut_is_no_value():
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    write("sim.sh", "trap '' XFSZ; printf '%4092s\\n12345678\\n' log; true")
    words = ["minimize", "--command", "sh sim.sh {x}", "-b", "x=1:1"]
    assert "the disk of" in cli_json(*words, preexec_fn=limit, code=1)["message"]


@pytest.mark.parametrize("hard", [256, 4096])
@pytest.mark.slow
def test_many_workers_get_their_open_files_or_a_clear_limit(hard):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, hard))

    write("sim.sh", "sleep 0.5; echo $1")
    words = [
        "minimize",
        "--command",
        "sh sim.sh {x}",
        "-b",
        "x=0:1",
        "-m",
        "grid",
        "-o",
        "points=150",
    ]
    if hard == 256:
        assert "at most 111" in cli(*words, "--workers", 150, preexec_fn=limit, code=2).stderr
    result = cli_json(*words, "--workers", 111 if hard == 256 else 150, preexec_fn=limit)
    assert (result["nfev"], result["nfail"]) == (150, 0)


def failing(number):
    def call(*_):
        raise OSError(number, os.strerror(number))

    return call


def test_a_file_system_without_locks_gets_a_warning(monkeypatch):
    import portalocker.portalocker

    monkeypatch.setattr(portalocker.portalocker, "LOCKER", failing(errno.ENOLCK))
    with pytest.warns(cenote.CenoteWarning, match="cannot be locked"):
        cenote.minimize("branin", max_evals=5, checkpoint="job")
    assert cenote.load("job").status == "budget"


def test_a_failed_sync_is_reported(monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    with pytest.warns(cenote.CenoteWarning, match="cannot sync"):
        cenote.minimize("branin", max_evals=5, checkpoint="job")
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    with pytest.raises(cenote.JobFileError, match="Input/output error"):
        cenote.resume("job", max_evals=9)


@pytest.mark.parametrize("method", ["auto", "cma-es"])
@pytest.mark.slow
def test_launches_on_two_kinds_of_processor_get_about_as_far(method):
    def evaluations_to_a_good_point(path):
        (good,) = np.nonzero(cenote.load(path).history.fun < 1e-5)
        return good[0]

    unit = 700 if method == "cma-es" else 100
    text = "def f(x): return sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)"
    words = ["minimize", write("model.py", text) + ":f", "-m", method]
    words += [f"--bound=x{n}=-2:2.5" for n in range(6)]
    for kernel, units in [("Nehalem", 1), ("Prescott", 2), ("Nehalem", 6)]:
        environment = os.environ | {"OPENBLAS_CORETYPE": kernel}
        cli(*words, "--max-evals", units * unit, "--checkpoint", "job", env=environment)
    cli(*words, "--max-evals", 6 * unit, "--checkpoint", "whole", env=environment)
    assert evaluations_to_a_good_point("job") < 1.3 * evaluations_to_a_good_point("whole")


@pytest.mark.parametrize("method", ["auto", "bfgs"])
def test_a_warm_start_takes_up_a_descent_with_its_curvature(method):
    job = {"fun": lambda x: 10 ** np.linspace(0, 4, 12) @ np.cumsum(x - 0.3) ** 2, "target": 1e-5}
    job |= {"bounds": [(-2, 2.5)] * 12}
    whole = cenote.minimize(**job, method="bfgs").nfev
    cenote.minimize(**job, method="bfgs", max_evals=whole * 3 // 4, checkpoint="job")
    assert cenote.minimize(**job, method=method, warm_start="job").nfev < whole / 2
