import contextlib
import csv
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

import cenote
from cenote.solvers.registry import METHODS
from tests.support import CENOTE, COOKWARE, cli, cli_json, write


def test_a_formula_may_begin_with_a_minus_sign():
    words = ["-cos(x) - y", "-b", "x=-1:2", "-b", "y=0:3", "-c", "-y >= -2", "--x0", "-0.5,1"]
    result = cli_json("minimize", *words, "--max-evals", 60, "--target", "-9")
    assert result["variables"] == ["x", "y"]
    assert result["x"] == pytest.approx([0, 2], abs=1e-3)


def test_roots_and_intervals_as_json():
    result = cli_json("roots", "x^2 - 2", "-b", "x=-3:3")
    assert result["roots"] == pytest.approx([-(2**0.5), 2**0.5], abs=1e-15)
    assert [len(pair) for pair in result["intervals"]] == [2, 2]


def test_a_job_is_listed_shown_resumed_and_exported_by_its_id():
    cli("minimize", "branin", "-m", "direct", "--max-evals", 20)
    (job,) = cli_json("list")["jobs"]
    assert (job["state"], job["status"], job["nfev"]) == ("finished", "budget", 20)
    resumed = cli_json("resume", job["id"][:4], "--max-evals", 50)
    assert cli_json("show", job["id"]) == resumed
    rows = list(csv.DictReader(cli("export", job["id"]).stdout.splitlines()))
    history = cli_json("export", job["id"])["history"]
    assert [float(row["fun"]) for row in rows] == history["fun"]
    assert (len(rows), min(history["fun"])) == (50, resumed["fun"])


def test_what_an_objective_prints_stays_out_of_the_result_and_reading_runs_no_code():
    write("model.py", "print('loading')\ndef loss(x): print('busy'); return x[0]")
    done = cli(
        "minimize",
        "model.py:loss",
        "-b",
        "x=1:2",
        "--max-evals",
        3,
        "--checkpoint",
        "a.cenote",
        "--json",
    )
    assert json.loads(done.stdout)["nfev"] == done.stderr.count("busy") == 3
    for words in (["list"], ["show", "a"], ["export", "a"], ["plot", "a"]):
        done = cli(*words)
        assert "loading" not in done.stdout + done.stderr
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_an_exception_shows_the_users_traceback_alone():
    write("model.py", "def loss(x):\n    return 1 / 0")
    errors = cli("minimize", "model.py:loss", "-b", "x=1:2", code=1).stderr
    assert 'model.py", line 2, in loss' in errors
    assert "To go on: cenote resume" in errors
    assert cli_json("resume", "--on-error", "skip", code=1)["status"] == "failed"


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["log(x)", "-b", "x=-2:-1"], "failed"),
        (["x", "-b", "x=0:3", "-c", "x >= 2", "-c", "x <= 1"], "infeasible"),
    ],
)
def test_no_valid_or_feasible_point_exits_with_1(words, status):
    assert cli_json("minimize", *words, "--max-evals", 30, code=1)["status"] == status


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("minimize x -b x=2:1", "lower bound is above the upper"),
        ("minimize x -b x=1", "must have the form x=LOW:HIGH"),
        ("minimize x+y -b x=0:1", "unknown variable 'y'"),
        ("minimize x -b x=0:1 -o bach=2", "Did you mean 'batch'"),
        ("minimize brannin", "Did you mean 'branin'"),
        ("minimize", "exactly one objective"),
        ("minimize branin --plot a.gif", "must end in .png"),
        ("resume nothing", "there is no job file"),
        ("forecast nothing.csv", "cannot read it"),
        (f"forecast {COOKWARE} --output {COOKWARE}", "would destroy the input"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_job(words, complaint):
    done = cli(*words.split(), code=2)
    assert done.stderr.startswith("error: ")
    assert complaint in done.stderr
    assert not done.stdout
    assert not os.listdir()


def test_the_listings():
    assert [each["name"] for each in cli_json("methods")["methods"]] == list(METHODS)
    assert "exponential|classical" in cli("methods", "tunneling").stdout
    assert "barron3" in cli("problems").stdout


def test_version_and_completion():
    assert cli("--version").stdout == f"cenote {cenote.__version__}\n"
    asking = {"_CENOTE_COMPLETE": "complete_bash", "COMP_WORDS": "cenote m", "COMP_CWORD": "1"}
    assert cli(env=os.environ | asking).stdout.split() == ["minimize", "maximize", "methods"]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *CENOTE[1:], "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert "numpy" not in imports


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("matplotlib", ["--plot", "a.png"], "plot"),
        ("distributed", ["--scheduler", "127.0.0.1:1"], "dask"),
    ],
)
def test_a_missing_extra_is_named_with_its_command(module, words, extra):
    write(f"{module}.py", "raise ImportError")  # `python -m` looks here first
    refused = cli("minimize", "branin", *words, code=2, cwd=".")
    assert f"pip install 'cenote[{extra}]'" in refused.stderr


def test_a_terminal_gets_live_progress():
    write("model.py", "import time\ndef loss(x): time.sleep(0.05); return x[0]")
    screen, terminal = pty.openpty()
    words = ["minimize", "model.py:loss", "-b", "x=1:2", "--max-evals", "12", "--json"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*CENOTE, *words], stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert json.load(process.stdout)["nfev"] == 12
    os.close(screen)
    assert b"best 1 at x = 1" in shown
