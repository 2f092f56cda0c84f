"""Every way of asking for a job builds the same description."""

import inspect
import re
import shlex
from dataclasses import dataclass
from functools import partial

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import cenote
from cenote.checks import whole
from cenote.cli import app
from cenote.forecasting.forecast_job import Forecast
from cenote.jobs.running import run
from cenote.optimization.optimization_job import Optimization
from cenote.options import option
from cenote.problems.programs import SETTINGS
from tests.support import cli, write


def declared(kind):
    return {name: default for name, default, _ in kind.declared()}


@pytest.mark.parametrize(
    ("function", "kind", "own"),
    [
        (cenote.minimize, Optimization, {"fun", "workers", "method", "progress"}),
        (cenote.Stepper, Optimization, {"bounds", "maximize", "method", "jac"}),
        (cenote.forecast, Forecast, {"y", "workers", "progress"}),
    ],
)
def test_each_keyword_is_an_option_with_the_same_default(function, kind, own):
    parameters = inspect.signature(function).parameters
    defaults = {name: each.default for name, each in parameters.items() if name not in own}
    assert defaults.items() <= declared(kind).items()


@pytest.mark.parametrize(
    ("function", "first", "any_value"),
    [
        (cenote.minimize, {"fun": "x", "bounds": (0, 1)}, {"jac", "vectorized"}),
        (cenote.Stepper, {"bounds": (0, 1)}, {"jac", "maximize"}),
        (cenote.forecast, {"y": [1, 2, 3, 4]}, set()),
    ],
)
def test_each_keyword_is_passed_on_to_its_check(function, first, any_value):
    for name in inspect.signature(function).parameters.keys() - any_value:
        with pytest.raises(cenote.InputError):
            function(**first | {name: object()})


@pytest.mark.parametrize(
    ("command", "kind", "own"),
    [
        (
            "minimize",
            Optimization,
            f"command {' '.join(SETTINGS)} manual workers scheduler slurm plot json",
        ),
        ("forecast", Forecast, "file output plot json workers"),
    ],
)
def test_each_flag_is_an_option_or_the_commands_own(command, kind, own):
    flags = {each.name for each in get_command(app).commands[command].params}
    assert flags - set(declared(kind)) == set(own.split())


def test_python_the_command_line_and_toml_resume_each_others_jobs():
    job = {"method": "bfgs", "options": {"xtol": 0.01}, "x0": [1, 2], "starts": 2, "seed": 5}
    bounds = {"x": (0.1, 9, "log"), "y": (0, 3)}
    cenote.maximize("sin(x*y)", bounds, constraints="x >= y", **job, max_evals=4, checkpoint="job")
    flags = "-b x=0.1:9:log -b y=0:3 -m bfgs -o xtol=0.01 --x0 1,2 --starts 2 --seed 5"
    cli("maximize", "sin(x*y)", "-c", "x >= y", *flags.split(), "--max-evals=6", "--checkpoint=job")
    text = """
        [[job]]
        maximize = "sin(x*y)"
        bounds = { x = [0.1, 9, "log"], y = [0, 3] }
        constraints = "x >= y"
        method = "bfgs"
        options = { xtol = 0.01 }
        x0 = [1, 2]
        starts = 2
        seed = 5
        max_evals = 8
        checkpoint = "job"
    """
    cli("run", write("jobs.toml", text))
    assert cenote.load("job").nfev == 8


def test_a_file_that_is_older_than_an_option_has_its_default():
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Later(Optimization):
        repeats: int = option(1, partial(whole, least=1))

    cenote.minimize("branin", max_evals=3, checkpoint="job")
    assert run(Later.checked(fun="branin", max_evals=5, checkpoint="job")).nfev == 5
    with pytest.raises(cenote.JobFileError, match="repeats changed from 1 to 2"):
        run(Later.checked(fun="branin", repeats=2, checkpoint="job"))


@pytest.mark.parametrize("name", get_command(app).commands)
def test_help_is_plain_and_ends_with_an_example_that_parses(name):
    text = CliRunner().invoke(app, [name, "--help"]).output
    assert not re.search(r"<\w+[\[>]", text)
    assert len(text.partition("\nOptions:")[2].partition("Example")[0].split("--")) == 2
    _, command, *words = shlex.split(text.splitlines()[-1])
    assert command == name
    get_command(app).commands[name].make_context(name, words)


def test_help_shows_the_common_flags_first():
    text = CliRunner().invoke(app, ["minimize", "--help"]).output
    flags = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    assert flags[:4] == ["--bound", "--max-evals", "--constraint", "--command"]
    assert len(flags) == len(set(flags))
