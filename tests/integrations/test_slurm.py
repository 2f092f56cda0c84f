"""Against a real Slurm with one node, which these tests start on localhost. That needs root."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

import cenote
from tests.manual import run_examples
from tests.support import ROOT, cli, cli_json, lines_in, start, wait_for, write

pytestmark = [
    pytest.mark.skipif(
        not ((shutil.which("slurmctld") and os.geteuid() == 0) or os.environ.get("NEEDS_SLURM")),
        reason="it needs root, and Debian's packages slurmctld, slurmd, slurm-client and munge",
    ),
    pytest.mark.xdist_group("slurm"),
]
SETTINGS = """
    ClusterName=test
    SlurmctldHost={host}(127.0.0.1)
    SlurmctldPort={ports[0]}
    SlurmdPort={ports[1]}
    SlurmUser=root
    AuthInfo=socket={home}/munge.socket
    CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
    StateSaveLocation={home}
    SlurmdSpoolDir={home}
    SlurmctldPidFile={home}/slurmctld.pid
    SlurmdPidFile={home}/slurmd.pid
    ProctrackType=proctrack/linuxproc
    SelectType=select/cons_tres
    SelectTypeParameters=CR_CPU
    SchedulerParameters=batch_sched_delay=0,sched_interval=1
    SlurmdParameters=config_overrides
    KillWait=2
    NodeName={host} NodeAddr=127.0.0.1 CPUs=4
    PartitionName=short Nodes=ALL Default=YES
"""
PROGRAM = """
    echo "$SLURM_JOB_ID $SLURM_JOB_NAME $PWD" >> "$LOG"
    sleep "${PAUSE:-0}"
    awk "BEGIN { print ($1 - 1) ^ 2 }"
"""


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.split()


def queued():
    return slurm("squeue", "--noheader", "--format=%i")


@pytest.fixture(scope="module")
def daemons():
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with (
            socket.create_server(("127.0.0.1", 0)) as a,
            socket.create_server(("127.0.0.1", 0)) as b,
        ):
            ports = [each.getsockname()[1] for each in (a, b)]
        host = socket.gethostname().partition(".")[0]
        write(home / "slurm.conf", SETTINGS.format(host=host, home=home, ports=ports))
        (home / "key").write_bytes(os.urandom(64))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        patch.setenv("DASK_JOBQUEUE__SLURM__INTERFACE", "lo")
        munge = [f"--{name}={home / name}" for name in ("pid-file", "seed-file")]
        munge += [f"--key-file={home / 'key'}", f"--socket={home / 'munge.socket'}"]
        for words in (["munged", "-F", "--force", *munge], ["slurmctld", "-D"], ["slurmd", "-D"]):
            daemon = stack.enter_context(subprocess.Popen(words, cwd=home))
            stack.callback(daemon.terminate)
            wait_for((home / "munge.socket").exists)
        wait_for(lambda: slurm("sinfo", "--noheader", "--format=%t") == ["idle"])
        yield


@pytest.fixture(autouse=True)
def _no_job_is_left(daemons, monkeypatch):
    monkeypatch.setenv("LOG", str(Path("log").absolute()))
    yield
    wait_for(lambda: not queued(), 20)


def job(*more, options="-p short -t 30"):
    program = ("--command", f"sh {write('f.sh', PROGRAM)} {{x}}", "-b", "x=-3:3")
    return ("minimize", *program, "--checkpoint", "a.cenote", "--slurm", options, *more)


def logged(column):
    return {line.split(maxsplit=2)[column] for line in lines_in("log")}


def test_the_result_is_the_local_one_and_the_folders_are_on_the_shared_disk():
    more = ("--batch", 2, "--max-evals", 12, "--workdir", "shared disk", "--keep", "kept")
    found = cli_json(*job(*more, "--workers", 2, options="-p short -J 'mine'"), env=os.environ)
    assert (logged(1), len(logged(0)) <= 2) == ({"mine"}, True)
    assert {Path(each).parent for each in logged(2)} == {Path("shared disk").resolve()}
    assert Path("kept/best").is_dir()
    local = cenote.minimize(cenote.Command("sh f.sh {x}"), {"x": (-3, 3)}, batch=2, max_evals=12)
    assert found["x"] == local.x.tolist()


def test_workers_whose_time_runs_out_are_replaced_and_nothing_fails():
    words = job("--workers", 2, "--async", "--max-evals", 14)
    with start(*words, env=os.environ | {"PAUSE": "1"}) as process:
        wait_for(lambda: len(logged(0)) == 2)
        first = logged(0)
        slurm("scancel", *first)  # which signals them as the end of their time does
        assert process.wait() == 0
        assert process.stderr.read().splitlines()[2:] == []
    result = cenote.load("a.cenote")
    assert (result.nfev, result.nfail, len(logged(0) - first)) == (14, 0, 2)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_cancels_running_and_waiting_jobs(number):
    words = job("--workers", 6, "--async", options="-t 5")
    with start(*words, env=os.environ | {"PAUSE": "100"}) as process:
        wait_for(lambda: len(queued()) == 6 and len(logged(0)) == 4)  # each worker, as it arrives
        os.killpg(process.pid, number)
        assert process.wait(30) == 130
        assert "resume a.cenote --workers 6 --slurm '-t 5'" in process.stderr.read()


def test_a_function_is_resumed_on_slurm():
    model = """
        import os

        def f(x):
            return {"value": x[0] ** 2, "job": int(os.getenv("SLURM_JOB_ID", 0))}
    """
    write("m.py", model)
    cli("minimize", "m.py:f", "-b", "x=-1:2", "--max-evals", 3, "--checkpoint", "a.cenote")
    cli("resume", "a", "--max-evals", 6, "--slurm", "", env=os.environ)
    assert (cenote.load("a.cenote").history.outputs["job"] > 0).tolist() == [0, 0, 0, 1, 1, 1]


def test_a_refusal_has_slurms_own_message():
    said = cli(*job(options="-p nowhere"), code=2, env=os.environ).stderr
    assert "invalid partition specified: nowhere" in said


def test_jobs_that_cannot_start_a_worker_stop_the_job_with_their_log():
    broken = os.environ | {"DASK_JOBQUEUE__SLURM__PYTHON": "/no/python"}
    said = cli(*job("--workers", 3), code=2, env=broken).stderr
    assert "/no/python: No such file" in said


def test_the_guide(monkeypatch):
    monkeypatch.setattr("tests.support.may_fork", False)
    run_examples(ROOT / "docs/slurm.md", ROOT / "examples")
