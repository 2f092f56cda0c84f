import shutil
import signal
from pathlib import Path

import pytest

import cenote
from cenote.api.any_job import KINDS
from cenote.jobs.toml_jobs import read_batch
from cenote.jobs.worker_options import WorkerOptions
from tests.support import COOKWARE, cli, cli_json, lines_in, start, wait_for, write

JOBS = """
    workers = 2

    [[job]]
    name = "formula"
    maximize = "-(x - 1)^2"
    bounds = { x = [0, 3] }

    [[job]]
    name = "program"
    minimize = { command = "sh sim.sh {x}" }
    bounds = { x = [1, 2] }
    method = "grid"
    options = { points = 6 }

    [[job]]
    name = "model"
    minimize = "model.py:loss"
    bounds = { n = [0, 5, "int"] }

    [[job]]
    name = "sales"
    forecast = "sales.csv"
    horizon = 2
"""


def test_jobs_run_together_and_only_the_unfinished_resume():
    Path("study").mkdir()
    shutil.copy(COOKWARE, "study/sales.csv")
    write(
        "study/model.py", "def loss(x): open('calls', 'a').write('call\\n'); return abs(x[0] - 2)"
    )
    write("study/sim.sh", "[ $1 = 2.0 -a ! -e go ] && sleep 600; echo $1 >> runs; echo $1")

    def only_the_program_is_left():
        return len(lines_in("study/runs")) == 5 and cenote.load(".cenote/jobs-model.cenote").success

    with start("run", write("study/jobs.toml", JOBS)) as process:
        wait_for(only_the_program_is_left)
        process.send_signal(signal.SIGTERM)
        errors = process.communicate()[1]
    assert process.returncode == 130
    assert "cenote run study/jobs.toml" in errors
    write("study/go", "")
    jobs = cli_json("run", "study/jobs.toml")["jobs"]
    assert [jobs[name]["x"][0] for name in ("formula", "program", "model")] == pytest.approx(
        [1, 1, 2]
    )
    assert len(jobs["sales"]["forecast"]) == 2
    assert len(lines_in("study/runs")) == len(lines_in("calls")) == 6


def test_one_failing_job_does_not_stop_the_others():
    write("model.py", "def loss(x): raise OSError('no licence')")
    text = """
        [[job]]
        minimize = "model.py:loss"
        bounds = [[0, 1]]

        [[job]]
        roots = "x"
        bounds = [-1, 2]
    """
    done = cli("run", write("jobs.toml", text), code=1)
    assert "OSError: no licence" in done.stderr
    assert "found 1 root" in done.stdout


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            '[[job]]\nminimize = "branin"\nmax_eval = 3',
            "job '1': unknown key 'max_eval'. Did you mean 'max_evals'",
        ),
        ("worker = 2", "Did you mean 'workers'"),
        ('[[job]]\nminimise = "branin"', "Did you mean 'minimize'"),
        ('[[job]]\nminimize = "branin"\nmax_evals = "many"', "max_evals is 'many'"),
        ('[[job]]\nname = "../up"\nminimize = "branin"', "a name has up to 60"),
        ('[[job]]\nname = "a"\nminimize = "branin"\n' * 2, "an earlier job has this name"),
        ('[[job]]\nminimize = "branin"\nmaximize = "branin"', "exactly one of"),
        ('[job]\nminimize = "branin"', r"Begin each with a line \[\[job\]\]"),
        ("[[job]", "not valid TOML"),
    ],
)
def test_mistakes_are_named(text, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        read_batch(Path(write("jobs.toml", text)), KINDS, WorkerOptions())
