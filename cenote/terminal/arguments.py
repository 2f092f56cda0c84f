"""From flags as they are typed to a job's description."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cenote.errors import InputError, brief
from cenote.fitting.fit_job import LeastSquares
from cenote.fitting.groups.grouped_model import GroupedModel
from cenote.fitting.models import FormulaModel
from cenote.forecasting.forecast_job import Forecast
from cenote.jobs import folder
from cenote.jobs.job import Job
from cenote.jobs.worker_options import WorkerOptions
from cenote.optimization.amending import Changes
from cenote.optimization.description import SENSES
from cenote.optimization.optimization_job import Optimization
from cenote.problems.bounds import TEXT_FORMS
from cenote.problems.goals import has_sense
from cenote.problems.problem import Manual
from cenote.problems.programs import SETTINGS, command_from
from cenote.problems.references import is_reference
from cenote.solvers.models.model_methods import MOST_VARIABLES
from cenote.store import reader
from cenote.tables.hints import FileHints


def worker_options(flags: Mapping[str, Any]) -> WorkerOptions:
    slurm, workdir = flags.get("slurm"), flags.get("workdir")
    return WorkerOptions(
        flags["workers"], flags.get("scheduler"), slurm and slurm.strip(), workdir and Path(workdir)
    )


def optimization(verb: str, flags: Mapping[str, Any]) -> Optimization:
    kind = Optimization if verb in SENSES else LeastSquares
    stated = {"sense": SENSES.get(verb, "min"), "locally": worker_options(flags).is_local}
    keywords = _keywords(kind, flags) | _objective(flags)
    if flags["manual"] and verb != "roots" and flags["method"] in (None, "auto"):
        keywords["noisy"] |= _is_noisy_by_default(
            keywords["checkpoint"], len(flags["bounds"] or ())
        )
    return kind.checked(**keywords, **stated)


def _is_noisy_by_default(checkpoint: Path, variables: int) -> bool:
    """Values by hand are taken for measurements, unless their job began as exact."""
    if reader.begins_as_job(checkpoint):
        return bool(reader.read(checkpoint).header["job"].get("noisy"))
    return variables <= MOST_VARIABLES


def fit(flags: Mapping[str, Any]) -> tuple[LeastSquares, dict[str, Any]]:
    """The job, and the points to predict."""
    keywords = _keywords(LeastSquares, flags)
    if starts := keywords.get("x0"):
        is_named = all(isinstance(each, dict) for each in starts)
        keywords["x0"] = {k: v for each in starts for k, v in each.items()} if is_named else starts
    text, files = flags["model"].strip(), list(flags["file"])
    table = files if files[1:] or flags["by"] == "file" else files[0]
    if flags["command"] is None:
        _require_no_program(flags, [*SETTINGS, "on"])
        job = LeastSquares.of_curve(text, table, **keywords)
    else:
        locally = worker_options(flags).is_local
        job = LeastSquares.of_curve(command_from(flags), table, text, locally=locally, **keywords)
    texts = named(flags["predict"] or (), "--predict", "t=1,2,3")
    at = {name: text.split(",") for name, text in texts.items()}
    model = job.model.pooled if isinstance(job.model, GroupedModel) else job.model
    if at and not isinstance(model, FormulaModel):
        raise InputError("--predict needs a formula. Run the program with the fitted parameters.")
    if at and isinstance(model, FormulaModel):
        model.inputs(None, at)
    return job, at


def forecast(path: Path | None, flags: Mapping[str, Any]) -> Forecast:
    return Forecast.checked(**_keywords(Forecast, flags)).of_file(path)


def file_hints(flags: Mapping[str, Any]) -> FileHints:
    return FileHints.checked(**{name: flags[name] for name, *_ in FileHints.declared()})


def _keywords(kind: type[Job], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given and are named after an option, each read from its text."""
    readers: dict[str, Callable[[Any], Any]] = {
        "bounds": lambda texts: named(texts, "-b", TEXT_FORMS),
        "constraints": lambda texts: [text.strip() for text in texts],
        "options": lambda texts: named(texts, "-o"),
        "x0": points,
        "weights": weights,
        "warm_start": folder.find,
        "shared": ",".join,
        "derived": derived,
    }
    keywords = {"checkpoint": folder.new_path()}
    for name, *_ in kind.declared():
        if (value := flags.get(name)) not in (None, (), []):
            keywords[name] = readers[name](value) if name in readers else value
    return keywords


def _objective(flags: Mapping[str, Any]) -> dict[str, Any]:
    """What is evaluated; and the formulas of its outputs, of which one may stand in first place."""
    text, has_program = flags["fun"] and flags["fun"].strip(), flags["command"] is not None
    formulas, is_manual = _formulas(flags["objective"]), flags["manual"]
    is_function = bool(text) and is_reference(text) and not has_sense(text)
    is_evaluated = is_function or (text is not None and not formulas)
    if (
        (has_program and (is_manual or is_function))
        or (is_manual and is_evaluated)
        or not (text is not None or formulas or has_program or is_manual)
    ):
        raise InputError(
            'give exactly one objective: a formula such as "x^2 - x", model.py:loss, '
            "a name from `cenote problems`, --command or --manual."
        )
    _require_no_program(flags, [] if has_program else SETTINGS)
    if not (has_program or is_manual):
        return {"fun": text, "objective": formulas}
    formulas = [*[text] * bool(text), *(formulas or ())]
    return {"fun": command_from(flags) if has_program else Manual(), "objective": formulas or None}


def _require_no_program(flags: Mapping[str, Any], names: Sequence[str]) -> None:
    for name in filter(flags.get, names):
        if name != "workdir" or flags["slurm"] is None:  # whose workers keep their own files there
            raise InputError(f"--{name} goes with --command.")


def derived(texts: Sequence[str]) -> dict[str, str]:
    """An empty --derive leaves none."""
    return named([text for text in texts if text.strip()], "--derive", '"fwhm = 2.355*s"')


def _formulas(texts: Sequence[str] | None) -> list[str] | None:
    return [text.strip() for text in texts or ()] or None


def named(texts: Sequence[str], flag: str, example: str = "NAME=VALUE") -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign):
            raise InputError(f"{flag} {brief(text.strip())} must have the form {example}.")
        if name in pairs:
            raise InputError(f"{flag} gives {brief(name)} twice. Give it once.")
        pairs[name] = value
    return pairs


def points(texts: Sequence[str]) -> Any:
    """Each as 1,2 or as x=1,y=2."""
    parts = [text.split(",") for text in texts]
    return [named(each, "--x0") if "=" in each[0] else each for each in parts]


def weights(texts: Sequence[str]) -> dict[str, float]:
    pairs = named([part for text in texts for part in text.split(",")], "--weights", "level=0.2")
    try:
        return {name: float(value) for name, value in pairs.items()}
    except ValueError:
        raise InputError(f"--weights {brief(pairs)} must be numbers from 0 to 1.") from None


def settings(texts: Sequence[str], flag: str) -> dict[str, str]:
    """Of one point, in one flag or several."""
    return named([part for text in texts for part in text.split(",")], flag, "heat=205")


def amendment(flags: Mapping[str, Any]) -> Changes:
    """An empty -c or -o leaves none."""
    rules, options = (
        [text.strip() for text in flags[key] or ()] for key in ("constraints", "options")
    )
    return Changes(
        bounds=named(flags["bounds"] or (), "-b", TEXT_FORMS) or None,
        was=settings(flags["was"] or (), "--was") or None,
        constraints=list(filter(None, rules)) if rules else None,
        allowed=list(filter(None, map(str.strip, flags["allowed"]))) if flags["allowed"] else None,
        objective=_formulas(flags["objective"]),
        options=named(list(filter(None, options)), "-o") if options else None,
        **{name: flags[name] for name in ("method", "batch", "command")},
    )
