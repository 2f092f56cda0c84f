"""A job goes where its folder goes."""

import contextlib
import os
import shutil
from pathlib import Path

import pytest

import cenote
from tests.support import lines_in, write

BOUNDS, JOB = {"x": (0, 9)}, ".cenote/job.cenote"


def begin(kind):
    os.mkdir("old")
    with contextlib.chdir("old"):
        write("sim", '#!/bin/sh\necho >> "$(dirname "$0")/calls"; echo $1')
        os.chmod("sim", 0o755)
        write("deck", "{x}")
        write(
            "model.py",
            "def f(x):\n    open(__file__[:-8] + 'calls', 'a').write('\\n')\n    return x[0]",
        )
        fun = {
            "relative": cenote.Command("./sim {x}"),
            "absolute": cenote.Command(
                f"{os.path.abspath('sim')} {{x}}", template=os.path.abspath("deck")
            ),
            "python": "model.py:f",
        }[kind]
        cenote.minimize(fun, BOUNDS, method="direct", max_evals=3, checkpoint=JOB)


@pytest.mark.parametrize("kind", ["relative", "absolute", "python"])
@pytest.mark.parametrize("carry", [shutil.copytree, shutil.move])
def test_paths_follow_the_job(kind, carry):
    begin(kind)
    os.mkdir("far")
    carry("old", "far/new")
    result = cenote.resume(f"far/new/{JOB}", max_evals=5)
    assert (result.nfev, result.nfail, len(lines_in("far/new/calls"))) == (5, 0, 5)
    shutil.move("far/new", "third")
    assert cenote.resume(f"third/{JOB}", max_evals=6).nfev == len(lines_in("third/calls"))


def test_a_job_file_that_moves_alone_keeps_its_program():
    begin("relative")
    shutil.move(f"old/{JOB}", "job")
    with pytest.warns(cenote.CenoteWarning, match="moved without its objective"):
        assert cenote.resume("job", max_evals=5).nfev == len(lines_in("old/calls"))


@pytest.mark.parametrize("text", ["#!/no/such/shell\n", "#!/bin/sh\nno-such-solver $1", "\0\0"])
def test_a_program_that_cannot_start_spends_nothing(text):
    os.chmod(write("sim", text), 0o755)
    with pytest.raises(cenote.InputError, match="cannot start"):
        cenote.minimize(cenote.Command("./sim {x}"), BOUNDS, checkpoint="job", workers=2)
    assert cenote.load("job").nfev == 0
    write("sim", "#!/bin/sh\necho $1")
    assert cenote.resume("job", max_evals=4).nfail == 0


def test_a_script_that_is_missing_is_named():
    with pytest.raises(cenote.InputError, match=r"no file .*sim\.py"):
        cenote.minimize(cenote.Command("python3 sim.py {x}"), BOUNDS, checkpoint="job")
    assert not Path("job").exists()
