"""The commands: parse, call the library, print.

The library is imported inside each command, so that help and completion are quick.
"""

import contextlib
import inspect
import re
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import cenote
from cenote.errors import InputError, printable, say, users_traceback
from cenote.terminal.help import Command

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
_command = partial(app.command, cls=Command)


def _option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


Job = Annotated[str, Argument(metavar="JOB", help="A job's id, the start of one, or its file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Text = str | None
Texts = list[str] | None
Count = int | None
MaxEvals = Annotated[Count, _option("N", "The most evaluations, over all launches.")]
MaxTime = Annotated[Text, _option("T", "The most time for this launch: 90s, 15m, 2h.")]
Workers = Annotated[Count, _option("N", "Evaluations to run at once.")]
Scheduler = Annotated[Text, _option("ADDRESS", "Evaluate on this Dask cluster.")]
Slurm = Annotated[Text, _option("OPTIONS", 'Run each worker as a Slurm job: "-p short -t 30".')]
Workdir = Annotated[Text, _option("FOLDER", "Make the evaluations' folders here.")]
Method = Annotated[Text, _option("M", "See `cenote methods`.", "--method", "-m")]
Options = Annotated[Texts, _option("NAME=VALUE", "An option of the method.", "--option", "-o")]
Starts = Annotated[Count, _option("N", "Runs from different starting points.")]
Seed = Annotated[int, _option("S", "Fixes everything random. Default: 0.")]
Checkpoint = Annotated[Path | None, _option("FILE", "The job's file. Repeating resumes it.")]
Sheet = Annotated[
    Path | None, _option("FILE", "Write the pending runs here: CSV or xlsx.", "--output", "-o")
]
Constraints = Annotated[Texts, _option("RULE", 'Such as "x + y >= 2".', "--constraint", "-c")]
Worksheet = Annotated[Text, _option("NAME", "The workbook's sheet.")]
Encoding = Annotated[Text, _option("NAME", "Such as cp1252.")]
Delimiter = Annotated[Text, _option("CHAR", "Between cells; 'tab' for a tab.")]
Decimal = Annotated[Text, _option(".|,", "The decimal mark.")]
Block = Annotated[Count, _option("N", "The block to read; see `cenote read`.")]
Rows = Annotated[Text, _option("12:80", "The first and the last row of data.")]
HeaderRow = Annotated[Count, _option("N", "The row that names the columns.")]
RetryFailed = Annotated[bool, Option("--retry-failed", help="Ask again where it has failed.")]
AcceptChanges = Annotated[
    bool, Option("--accept-changes", help="Resume although the objective was edited.")
]
AbsoluteSigma = Annotated[
    bool, Option("--absolute-sigma", help="Trust sigma; do not scale it by the residuals.")
]
Profile = Annotated[bool, Option("--profile", help="Give intervals by the profile likelihood.")]
Derived = Annotated[
    Texts, _option("NAME=FORMULA", 'A quantity with its error: "fwhm = 2.355*s".', "--derive")
]
Program = Annotated[Text, _option("LINE", 'A program as the objective: "sim {x} {y}".')]
Scratch = Annotated[bool, Option("--scratch", help="Run the program in a new folder each time.")]
Template = Annotated[Texts, _option("FILE", "An input file with {x} in it.")]
Copy = Annotated[Texts, _option("PATH", "Another file or folder that it needs.")]
Read = Annotated[Texts, _option("FILE", "Where it writes its outputs.")]
Pattern = Annotated[Texts, _option("TEXT", 'An output\'s line: "Peak is {stress} MPa".')]
Keep = Annotated[Text, _option("FOLDER", "Keep the folders of the best and the failed.")]
Timeout = Annotated[Text, _option("T", "The most time for one evaluation.")]
Retries = Annotated[int, _option("N", "Further tries after a crash or timeout.")]
Batch = Annotated[int, _option("N", "Points to ask for at once; match it to --workers.")]
Plot = Annotated[Path | None, _option("FILE", "Draw the result: PNG, SVG, PDF or HTML.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cenote {cenote.__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find the true optimum of a slow, bumpy or opaque function, and never lose an evaluation."""


def _optimize(
    context: typer.Context,
    fun: Annotated[
        Text,
        Argument(
            metavar="OBJECTIVE",
            help="A formula, model.py:loss or a catalogue name. Beside --command, a formula of "
            "the program's outputs.",
        ),
    ] = None,
    objective: Annotated[
        Texts,
        _option(
            "FORMULA", "The output to optimize. Repeat it for a trade-off; max:NAME maximizes."
        ),
    ] = None,
    bounds: Annotated[
        Texts,
        _option(
            "x=LOW:HIGH",
            "The range of a variable; give one -b for each. A side may be inf. Add :int, :log, "
            ":step=0.25 or :E24; or list choices, as "
            "x=red,blue. For a condition, add ' when kind=red'.",
            "--bound",
            "-b",
        ),
    ] = None,
    constraints: Constraints = None,
    allowed: Annotated[
        Texts, _option("FORMULA", "What may be run: \"solvent != 'THF' or temp <= 66\".")
    ] = None,
    candidates: Annotated[
        Text, _option("FILE", "A table of the only points that may be run, in place of -b.")
    ] = None,
    keep_feasible: Annotated[
        bool, Option("--keep-feasible", help="Never evaluate outside the constraints.")
    ] = False,
    method: Method = None,
    options: Options = None,
    max_evals: MaxEvals = None,
    max_time: MaxTime = None,
    target: Annotated[float | None, _option("VALUE", "Stop at a value this good.")] = None,
    seed: Seed = 0,
    x0: Annotated[
        Texts, _option("1,2", "A starting point, with which bounds may be left out.", "--x0")
    ] = None,
    starts: Starts = None,
    noisy: Annotated[
        bool, Option("--noisy", help="Values vary from run to run: estimate the optimum.")
    ] = False,
    prune: Annotated[
        bool, Option("--prune", help="Stop a trial early if its steps show that it will not win.")
    ] = False,
    batch: Batch = 1,
    workers: Workers = None,
    asynchronous: Annotated[
        bool, Option("--async", help="Give each free worker a new point at once.")
    ] = False,
    scheduler: Scheduler = None,
    slurm: Slurm = None,
    workdir: Workdir = None,
    command: Program = None,
    scratch: Scratch = False,
    template: Template = None,
    copy: Copy = None,
    read: Read = None,
    pattern: Pattern = None,
    keep: Keep = None,
    timeout: Timeout = None,
    retries: Retries = 0,
    on_error: Annotated[
        str, _option("raise|skip", "skip counts an exception as a failed evaluation.")
    ] = "raise",
    manual: Annotated[bool, Option("--manual", help="No objective: use `ask` and `tell`.")] = False,
    warm_start: Annotated[Text, _option("JOB|TABLE", "Evaluations to take as known.")] = None,
    sheet: Worksheet = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    block: Block = None,
    rows: Rows = None,
    header_row: HeaderRow = None,
    checkpoint: Checkpoint = None,
    retry_failed: RetryFailed = False,
    accept_changes: AcceptChanges = False,
    plot: Plot = None,
    json: Json = False,
) -> None:
    from cenote.optimization.manual import ManualJob
    from cenote.terminal import arguments, by_hand, foreground

    foreground.check_outputs(plot=plot, keep=checkpoint)
    with foreground.users_output_on_stderr():
        job = arguments.optimization(context.info_name or "", context.params)
    if not manual:
        worker_options = arguments.worker_options(context.params)
        raise typer.Exit(foreground.run_one(job, worker_options, json, plot))
    code = by_hand.print_pending(ManualJob(job), json)
    if plot:
        say("--plot draws nothing for a job by hand. Once it has values, use `cenote plot`.")
    raise typer.Exit(code)


_command("minimize", help="Find the lowest value of a function.")(_optimize)
_command("maximize", help="Find the highest value of a function.")(_optimize)
_command("roots", help="Find every zero of a function on an interval.")(_optimize)


def _least_squares(
    absolute_sigma: AbsoluteSigma = False,
    profile: Profile = False,
    derived: Derived = None,
    **flags: Any,
) -> None:
    _optimize(**flags)


# It has the flags of the others, and then its own.
_own = list(inspect.signature(_least_squares).parameters.values())[:-1]
_least_squares.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [*inspect.signature(_optimize).parameters.values(), *_own]
)
_least_squares.__annotations__ |= _optimize.__annotations__
_command("least-squares", help="Minimize the squares of a model's residuals.")(_least_squares)


@_command()
def fit(
    context: typer.Context,
    model: Annotated[
        str, Argument(help='Such as "y = a*exp(-b*t) + c". Beside --command, the measured columns.')
    ],
    file: Annotated[
        list[str], Argument(help="CSV, columns of text or xlsx; - for standard input.")
    ],
    sigma: Annotated[
        Text, _option("COLUMN", "Each row's standard deviation; or a formula.")
    ] = None,
    absolute_sigma: AbsoluteSigma = False,
    loss: Annotated[Text, _option("linear|huber|poisson", "For outliers; for counts.")] = None,
    by: Annotated[Text, _option("COLUMN|block|file", "Fit a curve for each group.")] = None,
    shared: Annotated[
        Texts, _option("top,bottom", "What the groups have in common.", "--share")
    ] = None,
    profile: Profile = False,
    derived: Derived = None,
    on: Annotated[Text, _option("COLUMN", "Interpolate the program's series along this.")] = None,
    command: Program = None,
    scratch: Scratch = False,
    template: Template = None,
    copy: Copy = None,
    read: Read = None,
    pattern: Pattern = None,
    keep: Keep = None,
    timeout: Timeout = None,
    retries: Retries = 0,
    workers: Workers = None,
    batch: Batch = 1,
    scheduler: Scheduler = None,
    slurm: Slurm = None,
    workdir: Workdir = None,
    retry_failed: RetryFailed = False,
    accept_changes: AcceptChanges = False,
    bounds: Annotated[
        Texts, _option("b=LOW:HIGH", "A side may be inf; b=2 fixes b.", "--bound", "-b")
    ] = None,
    x0: Annotated[Texts, _option("b=0.1", "A guess at any parameters.", "--x0")] = None,
    constraints: Constraints = None,
    predict: Annotated[Texts, _option("t=1,2,3", "Also give the curve at these points.")] = None,
    method: Method = None,
    options: Options = None,
    max_evals: MaxEvals = None,
    max_time: MaxTime = None,
    seed: Seed = 0,
    sheet: Worksheet = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    block: Block = None,
    rows: Rows = None,
    header_row: HeaderRow = None,
    checkpoint: Checkpoint = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Fit a formula or a program to a table. A formula's other names are its parameters."""
    from cenote.fitting.fit_report import FitReport
    from cenote.terminal import arguments, foreground

    for kept in (*map(Path, file), checkpoint):
        foreground.check_outputs(plot=plot, keep=kept)
    job, at = arguments.fit(context.params)
    reporter = partial(FitReport, at=at)
    worker_options = arguments.worker_options(context.params)
    raise typer.Exit(foreground.run_one(job, worker_options, json, plot, None, reporter))


@_command()
def compare(
    first: Annotated[str, Argument(metavar="A", help="A fit's id, or its file.")],
    second: Annotated[str, Argument(metavar="B", help="Another fit of the same rows.")],
    nested: Annotated[
        bool, Option("--nested", help="One program or function is a special case of the other.")
    ] = False,
    json: Json = False,
) -> None:
    """Compare two fits, by AIC, BIC and the F-test."""
    from cenote.fitting.comparison import as_text
    from cenote.jobs import folder
    from cenote.report import json_csv

    found = cenote.compare(folder.find(first), folder.find(second), nested=nested)
    print(json_csv.as_json(found) if json else as_text(found))


@_command()
def forecast(
    context: typer.Context,
    file: Annotated[str, Argument(help="CSV, TSV or xlsx; - for standard input.")] = "-",
    period: Annotated[Count, _option("N", "Rows in a season's cycle; else from the dates.")] = None,
    horizon: Annotated[Count, _option("H", "Rows to forecast; else one period.")] = None,
    trend: Annotated[Text, _option("none|add|damped", "Else several are combined.")] = None,
    season: Annotated[Text, _option("none|add|mul", "Else chosen from the data.")] = None,
    warmup: Annotated[Count, _option("M", "Start from M rows, and score only the rest.")] = None,
    weights: Annotated[
        Texts, _option("level=0.2,...", "Fix level, season, trend or damping.")
    ] = None,
    holdout: Annotated[Count, _option("H", "Score a forecast of the last H rows.")] = None,
    coverage: Annotated[float, _option("SHARE", "Of the intervals. Default: 0.95.")] = 0.95,
    method: Method = None,
    options: Options = None,
    starts: Starts = None,
    seed: Seed = 0,
    column: Annotated[
        Texts, _option("NAME", "A column to forecast; else all with numbers.")
    ] = None,
    date: Annotated[Text, _option("NAME", "The column of dates.")] = None,
    id: Annotated[Texts, _option("NAME", "A column that names the series.")] = None,
    sheet: Worksheet = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    block: Block = None,
    rows: Rows = None,
    header_row: HeaderRow = None,
    date_order: Annotated[Text, _option("dmy|mdy|ymd", "How to read 01/02/03.")] = None,
    time_runs: Annotated[Text, _option("down|across", "Which way the time runs.")] = None,
    step: Annotated[Text, _option("STEP", "hour, day, week, month, quarter or year.")] = None,
    aggregate: Annotated[Text, _option("sum|mean", "Gather the rows of one time.")] = None,
    absent: Annotated[Text, _option("missing|zero", "What a date without a row means.")] = None,
    workers: Annotated[Count, _option("N", "Processes to spread many series over.")] = None,
    output: Annotated[Path | None, _option("FILE", "Write the forecasts: CSV or xlsx.")] = None,
    checkpoint: Checkpoint = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Forecast each series in a table."""
    from cenote.terminal import arguments, foreground

    path = None if file == "-" else Path(file)
    if path is None and sys.stdin.isatty():
        raise InputError("name the file to forecast, as in: cenote forecast sales.csv")
    foreground.check_outputs(plot=plot, table=output, keep=path)
    foreground.check_outputs(plot=plot, table=output, keep=checkpoint)
    job = arguments.forecast(path, context.params)
    raise typer.Exit(
        foreground.run_one(job, arguments.worker_options(context.params), json, plot, output)
    )


@_command()
def read(
    context: typer.Context,
    file: Annotated[str, Argument(help="CSV, columns of text or xlsx; - for standard input.")],
    sheet: Worksheet = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    block: Block = None,
    rows: Rows = None,
    header_row: HeaderRow = None,
    json: Json = False,
) -> None:
    """Show how a table is read. That is its blocks, its columns, and the rows left out."""
    from cenote.report import json_csv
    from cenote.terminal import arguments, table_outline

    path = None if file == "-" else Path(file)
    facts = table_outline.facts_of(path, arguments.file_hints(context.params))
    print(json_csv.as_json(facts) if json else table_outline.as_text(facts))


@_command()
def resume(
    context: typer.Context,
    job: Annotated[Text, Argument(help="An id or a file; else the latest unfinished job.")] = None,
    max_evals: MaxEvals = None,
    max_time: MaxTime = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    slurm: Slurm = None,
    workdir: Workdir = None,
    asynchronous: Annotated[
        bool | None,
        Option(
            "--async/--no-async", help="Give each free worker a point at once.", show_default=False
        ),
    ] = None,
    batch: Annotated[Count, _option("N", "A new number of points to ask for at once.")] = None,
    bounds: Annotated[
        Texts, _option("x=LOW:HIGH", "Change or add a variable; x=2 fixes it.", "--bound", "-b")
    ] = None,
    was: Annotated[Texts, _option("z=VALUE", "What a new variable has been so far.")] = None,
    constraints: Annotated[
        Texts, _option("RULE", 'In place of the constraints; "" for none.', "--constraint", "-c")
    ] = None,
    allowed: Annotated[
        Texts, _option("FORMULA", 'What may be run from now on; "" for all.')
    ] = None,
    objective: Annotated[
        Texts, _option("FORMULA", "A new objective; repeat it for several.")
    ] = None,
    command: Annotated[Text, _option("LINE", "The program's line, with a new variable.")] = None,
    method: Method = None,
    options: Options = None,
    timeout: Annotated[Text, _option("T", "A new limit on one evaluation.")] = None,
    on_error: Annotated[Text, _option("raise|skip", "A new rule for exceptions.")] = None,
    retries: Annotated[Count, _option("N", "A new number of further tries.")] = None,
    profile: Annotated[
        bool | None,
        Option(
            "--profile/--no-profile",
            help="A fit's intervals by the profile likelihood.",
            show_default=False,
        ),
    ] = None,
    derived: Derived = None,
    retry_failed: RetryFailed = False,
    accept_changes: AcceptChanges = False,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Go on with a job, and amend it if asked. What is left out stays as it was."""
    from cenote.api.any_job import KINDS, resumed
    from cenote.jobs import folder
    from cenote.optimization.manual import amended
    from cenote.optimization.optimization_job import Optimization
    from cenote.terminal import arguments, by_hand, foreground

    path = folder.find(job) if job else folder.latest(KINDS)
    foreground.check_outputs(plot=plot, keep=path)
    changes: dict[str, Any] = {"max_evals": max_evals, "max_time": max_time, "timeout": timeout}
    changes |= {"retries": retries, "retry_failed": retry_failed, "accept_changes": accept_changes}
    changes |= {"asynchronous": asynchronous, "amendment": arguments.amendment(context.params)}
    changes |= {"profile": profile, "derived": arguments.derived(derived) if derived else None}
    worker_options, changes["workdir"] = arguments.worker_options(context.params), workdir
    with foreground.users_output_on_stderr():
        stored = resumed(path, locally=worker_options.is_local, on_error=on_error, **changes)
    if isinstance(stored, Optimization) and stored.is_by_hand:
        by_hand.print_pending(amended(stored), json)
        return
    raise typer.Exit(foreground.run_one(stored, worker_options, json, plot))


@_command()
def run(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A TOML file with a [[job]] for each.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    slurm: Slurm = None,
    json: Json = False,
) -> None:
    """Run the jobs of a TOML file at once. Running it again resumes the unfinished ones."""
    from cenote.api.any_job import KINDS
    from cenote.jobs.toml_jobs import read_batch
    from cenote.report import json_csv
    from cenote.terminal import arguments, foreground

    with foreground.users_output_on_stderr():
        batch = read_batch(file, KINDS, arguments.worker_options(context.params))
    launches = foreground.carry_out(batch.jobs, batch.worker_options, again=["run", str(file)])
    reports = {name: each.job.report(each.outcome()) for name, each in launches.items()}
    if json:
        print(json_csv.as_json({"jobs": {name: each.fields() for name, each in reports.items()}}))
    else:
        print("\n\n".join(f"[{name}]\n{each.text()}" for name, each in reports.items()))
    raise typer.Exit(max(foreground.exit_code(launches[name], reports[name]) for name in reports))


@_command("list")
def list_jobs(json: Json = False) -> None:
    """List the jobs in this folder, with their states."""
    from cenote.api.any_job import KINDS
    from cenote.jobs import folder
    from cenote.report import json_csv
    from cenote.terminal import listings

    summaries = folder.summaries(KINDS)
    print(json_csv.as_json({"jobs": summaries}) if json else listings.jobs(summaries))


@_command()
def show(job: Job, json: Json = False) -> None:
    """Show a job's result so far, even while it runs."""
    from cenote.api.any_job import report_of
    from cenote.jobs import folder
    from cenote.terminal import foreground

    path = folder.find(job)
    foreground.print_report(report_of(cenote.load(path)), json, path)


@_command()
def predict(
    job: Job,
    settings: Annotated[list[str], Argument(help="NAME=VALUE for each variable.")],
    json: Json = False,
) -> None:
    """Estimate a job's outputs at settings that were not run."""
    from cenote.api.any_job import optimization_result
    from cenote.jobs import folder
    from cenote.optimization.predictions import predictions
    from cenote.report import json_csv
    from cenote.terminal import arguments, listings

    point = arguments.named(settings, "the setting", "heat=200")
    (row,), notes = predictions(optimization_result(folder.find(job)), [point])
    print(json_csv.as_json(row | {"notes": notes}) if json else listings.prediction(row))
    for note in notes:
        say(f"warning: {note}")


@_command()
def export(
    job: Job,
    output: Annotated[
        Path | None, _option("FILE", "Else standard output.", "--output", "-o")
    ] = None,
    format: Annotated[Text, _option("csv|json", "Else from the file's name, or csv.")] = None,
    json: Annotated[bool, Option("--json", help="The same as --format json.")] = False,
) -> None:
    """Write every evaluation of a job, or its forecasts."""
    from cenote import checks
    from cenote.api.any_job import report_of
    from cenote.jobs import folder
    from cenote.report import json_csv
    from cenote.terminal import foreground

    path = folder.find(job)
    foreground.check_outputs(table=output, keep=path)
    form = (
        checks.one_of("--format", format, ("csv", "json")) if format else "json" if json else None
    )
    json_csv.export(report_of(cenote.load(path)), output, form)


@_command("plot")
def plot_job(
    job: Job,
    output: Annotated[
        Path | None, _option("FILE", "PNG, SVG, PDF or HTML.", "--output", "-o")
    ] = None,
    view: Annotated[
        Text,
        _option(
            "VIEW",
            "progress, importance, slices, parallel, gains, timeline, line, plane, curves, "
            "cluster, fit or front.",
        ),
    ] = None,
    watch: Annotated[bool, Option("--watch", help="Draw it anew while the job runs.")] = False,
) -> None:
    """Draw a job, or write a page with every view."""
    from cenote.jobs import folder
    from cenote.terminal import foreground, watching

    path = folder.find(job)
    output = output or Path(f"{path.stem}.{'html' if watch and not view else 'png'}")
    foreground.check_outputs(plot=output, keep=path)
    if watch:
        say(f"Following the job in {output}, until it stops or you press Ctrl-C.")
        watching.watch(path, output, view)
    cenote.plot(cenote.load(path), output, view=view)
    print(printable(str(output)))


@_command()
def ask(
    job: Job,
    more: Annotated[Count, _option("N", "Add so many points to those that wait.")] = None,
    at: Annotated[
        Texts, _option("NAME=VALUE", "Add a point with these settings; the search picks the rest.")
    ] = None,
    max_evals: MaxEvals = None,
    output: Sheet = None,
    json: Json = False,
) -> None:
    """Print the points that a manual job waits for."""
    from cenote.jobs import folder
    from cenote.optimization.manual import ManualJob, reopened
    from cenote.terminal import by_hand, foreground

    foreground.check_outputs(table=output)
    manual = ManualJob(reopened(folder.find(job), max_evals))
    by_hand.print_pending(manual, json, output, partial(by_hand.add_points, more, at or ()))


@_command()
def tell(
    context: typer.Context,
    job: Job,
    values: Annotated[
        list[str],
        Argument(
            help="ID=VALUE for any points, a value for each, or the filled-in sheet. For named "
            "outputs, an id and then NAME=VALUE; for a run of your own, 'new' in place of the id."
        ),
    ],
    at: Annotated[Texts, _option("NAME=VALUE", "A setting as it was really used.")] = None,
    correct: Annotated[
        bool, Option("--correct", help="Replace what was told before; the record keeps it.")
    ] = False,
    sheet: Worksheet = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    block: Block = None,
    rows: Rows = None,
    header_row: HeaderRow = None,
    output: Sheet = None,
    json: Json = False,
) -> None:
    """Give a manual job some values; nan marks a failure."""
    from cenote.jobs import folder
    from cenote.optimization.manual import ManualJob, reopened
    from cenote.terminal import arguments, by_hand, foreground

    foreground.check_outputs(table=output)
    hints = arguments.file_hints(context.params)
    give = partial(by_hand.give_results, values, at or (), correct, hints)
    by_hand.print_pending(ManualJob(reopened(folder.find(job))), json, output, give)


@_command()
def methods(
    name: Annotated[Text, Argument(help="One method, with its options.")] = None, json: Json = False
) -> None:
    """List the methods."""
    from cenote.jobs.method_options import find_method
    from cenote.report import json_csv
    from cenote.solvers.registry import METHODS
    from cenote.terminal import listings

    chosen = [find_method(name)] if name else list(METHODS.values())
    facts = [listings.method_facts(method) for method in chosen]
    print(json_csv.as_json({"methods": facts}) if json else listings.methods(facts))


@_command()
def problems(json: Json = False) -> None:
    """List the test problems that can be named as objectives."""
    from cenote.report import json_csv
    from cenote.terminal import listings

    facts = listings.problem_facts()
    print(json_csv.as_json({"problems": facts}) if json else listings.problems(facts))


def _with_formulas_shielded(words: list[str]) -> list[str]:
    """A leading space keeps "-cos(x)" from being read as the option -c."""
    if not words or words[0] not in ("minimize", "maximize", "roots", "fit", "tell", "resume"):
        return words
    option = re.compile(r"--|-[bcom]|--[a-z][a-z0-9-]+|-.*[=<>].*", re.DOTALL)
    return [
        f" {w}" if w.startswith("-") and w != "-" and not option.fullmatch(w) else w for w in words
    ]


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(_with_formulas_shielded(sys.argv[1:]), prog_name="cenote")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except Exception as error:  # as when the objective's file fails on import
        say(users_traceback(error).rstrip())
        sys.exit(2)
