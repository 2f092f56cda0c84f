"""The command in a process forked from a warm one, since imports are most of a short run's time."""

import gc
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

CONTEXT = multiprocessing.get_context("forkserver")
WARM = ["cli", "api.any_job", "terminal.arguments", "terminal.foreground", "report.figures"]
WARM += ["optimization.views", "engine.drivers.scheduler", "terminal.by_hand"]
WARM += ["optimization.warm_tables", "terminal.listings"]
# Typer imports these at its first command. One that is not installed is passed over.
LIBRARIES = ["pydantic.type_adapter", "pydantic.functional_validators", "pydantic.fields"]
LIBRARIES += [
    "pydantic.plugin._loader",
    "pytest",
    "scipy.optimize",
    "matplotlib.backends.backend_agg",
]
CONTEXT.set_forkserver_preload([*LIBRARIES, *(f"cenote.{each}" for each in WARM)])


def run(words):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("stdout", "stderr")]
        process = CONTEXT.Process(target=_main, args=(words, dict(os.environ), paths))
        process.start()
        process.join()
        return subprocess.CompletedProcess(words, process.exitcode, *map(Path.read_text, paths))


def _main(words, environment, paths):
    from cenote.cli import main

    gc.freeze()  # a collection would copy every page of the parent
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(paths, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    sys.argv = ["cenote", *words]
    main()
