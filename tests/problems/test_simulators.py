import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import cenote
from cenote import Choice, Command
from tests.support import ROOT, assert_same_result, cli, cli_json, lines_in, start, wait_for, write


def once(command, **keywords):
    return cenote.minimize(command, {"x": (1, 1)}, **keywords)


def reading(output, objective="mass", **keywords):
    Path("report").write_bytes(output if isinstance(output, bytes) else output.encode())
    return once(
        Command("sh -c 'cp $0 out.txt' report {x}", read="out.txt", **keywords), objective=objective
    )


@pytest.mark.parametrize(
    "output",
    [
        "mass = 9\nstep 2 of 2\nmass = 1.5 kg\r\nPeak stress [MPa]: 2.0D+01\nstarted = 12:30\n",
        "mass=1.5, Peak_stress=20",
        "mass = 1,5\nPeak stress ....: 20.\nx = 1\ndate = 2024-01-02".encode("utf-16"),
        '{\n "mass": 1.5,\n "Peak": {"stress": 20},\n "solver": "cg"\n}',
        'working\n{"mass": 1.5, "Peak stress": "20"}',
        'mass (kg),"Peak stress",state\n1.5,20,ok\n',
        "mass;Peak stress\n1,5;20\n",
        "title\n# mass  Peak_stress\n  ----  ----\n  1.5   2e1\n",
    ],
)
def test_outputs_are_read_in_each_form(output):
    assert reading(output).outputs == {"mass": 1.5, "Peak_stress": 20}


@pytest.mark.parametrize("pattern", ["weighs {mass} kg (net)", r"weighs\s+(?P<mass>\S+)"])
def test_a_pattern_reads_anything_else(pattern):
    assert reading("it weighs 9 kg (net)\nit weighs   1.5 kg (net)", pattern=pattern).fun == 1.5


@pytest.mark.parametrize(
    "output",
    [
        "",
        "mas",
        "mass = ",
        "mass = 1.5e",
        "mass = 1.5e-",
        "mass = 2\nmass = ******",
        "mass = NaN",
        "mass = 1,234",
        "mass = 1 2 3",
        '{"mass": 1.5, "stress": 2',
        '{\n"mass": 1.5,\n"stress": 2',
        "mass,stress\n1.5",
        "mass,stress\n1,2\n3",
    ],
)
def test_a_half_written_or_doubtful_output_fails_and_names_the_file(output):
    result = reading(output)
    assert result.nfail == 1
    assert "out.txt" in result.message


def test_a_missing_or_stale_file_fails_and_is_named():
    write("out.txt", "mass = 1")
    os.utime("out.txt", (0, 0))
    old = os.path.abspath("out.txt")
    for line, complaint in (
        ("true", "no file out.txt"),
        (f"sh -c 'cp -p {old} .'", "out.txt is stale"),
    ):
        command = Command(line + " {x}", read="out.txt", copy="out.txt")
        assert complaint in once(command, objective="mass").message


def test_a_template_keeps_every_other_byte_and_values_stay_text():
    os.makedirs("case/system")
    deck = b"\xb5 {\r\n a {x} {{x:.2f}} {n:03d} {k} {other} {x: 1} ${HOME} }}"
    Path("case/system/deck").write_bytes(deck)
    write("case/mesh", "mesh"), write("more.in.tmpl", "{k}")
    templates = ["case/system/deck", "more.in.tmpl"]
    line = "sh -c 'cat case/mesh more.in; echo; echo $0' {x:.1e}"
    bounds = {"x": (0.5, 0.5), "n": (7, 7, "int"), "k": Choice("$(touch hacked); *")}
    command = Command(line, template=templates, copy="case", keep="runs")
    assert cenote.minimize(command, bounds).fun == 0.5
    filled = b"\xb5 {\r\n a 0.5 {0.50} 007 $(touch hacked); * {other} {x: 1} ${HOME} }}"
    assert Path("runs/best/case/system/deck").read_bytes() == filled
    assert Path("runs/best/cenote.stdout").read_text() == "mesh$(touch hacked); *\n5.0e-01\n"
    assert Path("case/system/deck").read_bytes() == deck


def test_the_best_and_the_failed_folders_are_kept():
    command = Command("sh -c 'echo $0 > x; [ $0 != 3 ] && echo $0' {x}", keep="runs")
    result = cenote.maximize(command, {"x": (0, 3, "int")}, method="grid", workers=2)
    kept = {each.parent.name: each.read_text() for each in Path("runs").glob("*/x")}
    assert kept == {"best": "2\n", f"failed-{1 + result.history.x.argmax()}": "3\n"}
    with pytest.raises(cenote.InputError, match="holds other files"):
        once(command)


def can(r, h):
    return {"area": r * (r + h), "volume": r * r * h, "shape": "round"}


def test_outputs_in_constraints_do_not_name_unnamed_bounds():
    job = {"objective": "area", "constraints": ["volume >= 2", "area <= 9"], "max_evals": 60}
    result = cenote.minimize(lambda x: can(*x), [(0.5, 3)] * 2, **job)
    assert result.params == pytest.approx({"x1": 1, "x2": 2}, abs=1e-2)


def test_a_function_returns_outputs_which_another_job_can_reuse():
    bounds = {"r": (0.5, 3), "h": (0.5, 3)}
    job = {"objective": "area", "max_evals": 60}
    first = cenote.minimize(can, bounds, constraints="volume >= 2", checkpoint="job", **job)
    assert first.outputs == pytest.approx({"area": 3, "volume": 2}, abs=1e-4)
    table = pd.DataFrame(cenote.load("job").history)
    assert (table.volume == table.r * table.r * table.h).all()
    table.to_csv("known.csv", index=False)
    for source in ("job", "known.csv"):
        second = cenote.minimize(
            can, bounds, objective="volume - r", warm_start=source, max_evals=1
        )
        assert second.history.fun[:60] == pytest.approx(table.volume - table.r)


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: cenote.minimize(can, {"r": (1, 2), "h": (1, 2)}), "objective='area'"),
        (lambda: once(sum, constraints="stress <= 1"), "return a mapping"),
        (lambda: once("x", objective="mass"), "unknown variable 'mass'"),
        (lambda: once(sum, objective="mass", jac=True), "outputs of a program"),
        (lambda: once(Command("echo {x:d}")), "cannot format"),
        (lambda: once(Command("echo {x}", template="none")), "cannot read the template"),
        (lambda: once(Command("echo {x}", copy="none")), "no file or folder"),
        (lambda: once(Command("echo {x}", read="/tmp/out")), "own folder"),
        (lambda: once(Command("echo {x}", pattern="peak")), "names no output"),
    ],
)
def test_what_cannot_be_used_is_named(attempt, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        attempt()


@pytest.mark.slow
def test_the_example_is_killed_and_resumed_on_two_workers():
    shutil.copytree(ROOT / "examples/beam", ".", dirs_exist_ok=True)
    line = f"{sys.executable} -S simulate.py deck.in"
    bounds = {
        "width": "30:120",
        "height": "60:160",
        "wall": "2:8:step=0.5",
        "material": "steel,aluminium",
    }
    words = ["minimize", "mass", "-c", "safety >= 2", "--command", line, "--keep=runs"]
    words += [f"--bound={name}={side}" for name, side in bounds.items()]
    words += ["--template=deck.in", "--copy=materials.csv", "--read=out.txt", "--checkpoint=job"]
    with start(*words, "--workers=2", "--batch=2", "--max-evals=40"):
        wait_for(lambda: os.path.exists("runs/best") and cenote.load("job").nfev > 6)
    resumed = cli_json("resume", "job", "--workers=2")
    assert resumed["outputs"]["safety"] >= 2
    assert f"{resumed['fun']:.6f} kg" in Path("runs/best/out.txt").read_text()
    assert not list(Path("runs").glob("cenote-*"))
    command = Command(line, template="deck.in", copy="materials.csv", read="out.txt")
    job = {"objective": "mass", "constraints": "safety >= 2", "batch": 2, "max_evals": 40}
    assert_same_result(cenote.load("job"), cenote.minimize(command, bounds, **job))
    write("deck.in", Path("deck.in").read_text().replace("4000", "5000"))
    with pytest.raises(cenote.JobFileError, match=r"deck\.in"):
        cenote.resume("job", max_evals=50)


def test_the_folders_are_made_in_the_workdir_which_a_resume_may_change():
    write("f.sh", f'dirname "$(pwd -P)" >> {Path("log").absolute()}; echo $1')
    words = ("minimize", "--command", "sh f.sh {x}", "-b", "x=0:1", "--max-evals", 1)
    cli(*words, "--workdir", "first", "--checkpoint", "a")
    cli("resume", "a", "--max-evals", 2)
    cli("resume", "a", "--max-evals", 3, "--workdir", "second")
    assert [Path(each).name for each in lines_in("log")] == ["first", "first", "second"]
    assert list(Path("first").iterdir()) == []
    cli(*words, "--checkpoint", "b")
    assert "runs in the job's folder" in cli("resume", "b", "--workdir", "first", code=2).stderr
    assert "goes with --command" in cli("minimize", "branin", "--workdir", "first", code=2).stderr
