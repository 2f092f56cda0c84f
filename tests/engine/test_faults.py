"""Real processes, signals and file limits."""

import os
import resource
import signal
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import cenote
from cenote.store import reader
from cenote.store.blocks import joined
from cenote.store.writer import Writer
from tests.support import (
    alive,
    assert_same_result,
    cli,
    cli_json,
    lines_in,
    rastrigin,
    recorded,
    start,
    wait_for,
    write,
)

MODEL = """
    import math, os, time

    def loss(x):
        with open("calls", "a") as log:
            print(os.getpid(), *x, file=log)
        if not os.path.exists("quick"):
            time.sleep(600 if len(open("calls").readlines()) > {stall} else {pause})
        return sum(v * v - math.cos(5 * v - 1) for v in x)
"""
JOB = ["-b", "x=-3:4", "-b", "y=-3:4", "--checkpoint", "job"]


def model(pause=0.02, stall=10**9):
    return write("model.py", MODEL.format(pause=pause, stall=stall)) + ":loss"


def unbroken(**keywords):
    write("quick", "")
    return cenote.minimize("model.py:loss", {"x": (-3, 4), "y": (-3, 4)}, **keywords)


@pytest.mark.parametrize(("workers", "kills"), [(1, 3), (3, 2)])
@pytest.mark.slow
def test_killed_again_and_again_it_repeats_only_what_was_in_flight(workers, kills):
    random = np.random.default_rng(workers)
    words = ["minimize", model(), *JOB, "--max-evals", 60, "--starts", 3]
    for _ in range(kills):
        goal = len(lines_in("calls")) + random.integers(1, 10)
        with start(*words, "--workers", workers) as process:
            wait_for(lambda goal=goal: len(lines_in("calls")) >= goal)
            time.sleep(random.uniform(0, 0.02))
            process.kill()
        assert cenote.load("job").status == "interrupted"
        words = ["resume", "job"]
    cli(*words)
    assert 60 <= len(lines_in("calls")) <= 60 + kills * workers
    pids = {line.split()[0] for line in lines_in("calls")}
    wait_for(lambda: not any(map(alive, pids)))
    assert_same_result(cenote.load("job"), unbroken(max_evals=60, starts=3))


@pytest.mark.parametrize("pause", [0, 0.02])
def test_half_a_batch_survives_a_kill(pause):
    """Cheap values, too, reach the disk while the objective keeps the process."""
    words = ["minimize", model(pause, stall=3), *JOB, "--method", "direct", "--max-evals", 5]
    with start(*words) as process:
        wait_for(lambda: len(lines_in("calls")) == 4 and cenote.load("job").nfev == 3)
        process.kill()
    write("quick", "")
    cli(*words)
    points = [line.split()[1:] for line in lines_in("calls")]
    assert len(points) == 6
    assert points[4] == points[3] != points[5]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("kind", ["inline", "pool", "program"])
def test_a_signal_saves_prints_the_best_and_leaves_no_child(number, kind):
    write("sim.sh", "echo $$ >> calls; [ $(wc -l < calls) -le 1 ] || sleep 600; echo $1")
    objective = ["--command", "sh sim.sh {x} {y}"] if kind == "program" else [model(stall=1)]
    workers = 1 if kind == "inline" else 2
    with start("minimize", *objective, *JOB, "-m", "direct", "--workers", workers) as process:
        wait_for(lambda: len(lines_in("calls")) == 1 + workers and cenote.load("job").nfev)
        children = psutil.Process(process.pid).children(True)
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        output, errors = process.communicate(timeout=30)
    assert process.returncode == 130
    assert "minimum" in output
    assert "cenote resume job" in errors
    assert "Traceback" not in errors
    wait_for(lambda: not any(alive(child.pid) for child in children), seconds=10)
    assert (cenote.load("job").nfev, cenote.load("job").nfail) == (1, 0)


def test_a_program_does_not_outlive_a_killed_driver():
    write("sim.sh", "sleep 0.2; sleep 600 & echo $! >> calls; wait")
    with start("minimize", "--command", "sh sim.sh {x} {y}", *JOB) as process:
        wait_for(lambda: lines_in("calls"))
        process.kill()
    wait_for(lambda: not alive(lines_in("calls")[0]), seconds=10)


def test_ctrl_c_in_python_saves_and_raises():
    fun, calls = recorded(lambda x: signal.raise_signal(signal.SIGINT) if len(calls) == 7 else x)
    with pytest.raises(KeyboardInterrupt):
        cenote.minimize(fun, (0, 1), method="direct", checkpoint="job")
    assert (cenote.load("job").status, cenote.load("job").nfev) == ("interrupted", 6)


@pytest.mark.slow
def test_others_can_watch_a_running_job_but_not_write_to_it():
    words = ["minimize", model(stall=3), *JOB[:-1], "job.cenote", "--max-evals", 9]

    def state():
        (job,) = cli_json("list")["jobs"]
        return job["state"], job["nfev"]

    with start(*words) as process:
        wait_for(lambda: len(lines_in("calls")) == 4)
        assert state() == ("running", 3)
        assert cli_json("show", "job")["status"] == "running"
        assert "already running" in cli(*words, code=2).stderr
        process.kill()
    assert state() == ("interrupted", 3)
    write("quick", "")
    cli("resume")
    assert state() == ("finished", 9)


@pytest.mark.parametrize("pause", [0, 0.011])
@pytest.mark.slow
def test_a_full_disk_stops_the_job_and_loses_nothing(pause, tmp_path):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2500, 2500))

    # The limit holds for each file, so the log of calls is one byte for each.
    write(
        "model.py",
        f"""
        import time

        def loss(x):
            open("calls", "a").write(".")
            time.sleep({pause})
            return x @ x
        """,
    )
    words = ["minimize", "model.py:loss", *JOB, "--max-evals", 90]
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    errors = cli(*words, code=2, preexec_fn=limit, env=environment).stderr
    assert "Make room on the disk" in errors
    assert cenote.load("job").nfev < 90
    cli("resume", "job", env=environment)
    assert os.path.getsize("calls") == 90
    assert_same_result(cenote.load("job"), unbroken(max_evals=90))


@pytest.mark.parametrize("method", ["direct", "auto", "bfgs"])
def test_a_record_that_no_longer_matches_is_kept_and_built_on(method):
    def run(fun, max_evals, checkpoint):
        return cenote.minimize(
            fun, [(-5, 5)] * 2, method=method, max_evals=max_evals, checkpoint=checkpoint
        )

    fun, calls = recorded(rastrigin)
    run(fun, 12, "job")
    record = reader.read(Path("job"))
    whole = joined(record.blocks[0])
    rounded_otherwise = whole.points + 1e-9 * (np.arange(12) > 4)[:, None]
    record.blocks[0] = [whole._replace(points=rounded_otherwise)]
    writer = Writer(record_path := Path("other"))
    writer.begin(record)
    writer.close()
    before = cenote.load(record_path).history
    with pytest.warns(cenote.CenoteWarning, match="no longer match"):
        result = run(fun, 25, record_path)
    assert len(calls) == result.nfev == 25
    assert np.array_equal(result.history.x[:12], before.x)
    assert len(np.unique(result.history.x, axis=0)) > 22
    assert result.fun <= before.fun.min()
    assert "stopped matching" in result.message
    assert np.array_equal(run(fun, 30, record_path).history.x[:25], result.history.x)


def test_the_last_evaluations_are_written_however_soon_the_flushing_thread_ends(monkeypatch):
    is_alive = threading.Thread.is_alive
    monkeypatch.setattr(
        threading.Thread, "is_alive", lambda self: time.sleep(0.05) or is_alive(self)
    )
    cenote.minimize("branin", method="direct", max_evals=20, checkpoint="job")
    assert (cenote.load("job").nfev, cenote.load("job").status) == (20, "budget")
