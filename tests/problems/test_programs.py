import os
import time
from pathlib import Path

import pytest

import cenote
from cenote import Command
from tests.support import alive, lines_in, wait_for, write


def program(body, variables="{x}", **keywords):
    return Command(f"sh {write('model.sh', body)} {variables}", **keywords)


def once(command, **keywords):
    return cenote.minimize(command, {"x": (1, 1)}, **keywords)


@pytest.mark.parametrize(
    ("output", "value"),
    [
        ("1.5D+02", 150),
        ("  -2.5e-1  \r\n\n", -0.25),
        ("0.1-100", 1e-101),
        ("step 1\nstep 2\n7", 7),
        ('{"value": 3, "remark": "fine"}', 3),
    ],
)
def test_the_value_is_the_last_line(output, value):
    Path("output").write_text(output)
    assert once(program("cat output")).fun == value


def test_no_shell_stands_between():
    command = program('printf "%s\\n" "$@" > words; echo 0', "'a b' $HOME ';' --n={n} {{x}} {x}")
    cenote.minimize(command, {"n": (3, 3, "int"), "x": (0.1, 0.1)})
    assert lines_in("words") == ["a b", "$HOME", ";", "--n=3", "{x}", "0.1"]


def test_json_brings_constraints():
    body = """awk -v x=$1 'BEGIN {
        printf "{\\"value\\": %.17g, \\"constraints\\": [%.17g]}", x * x, 1 - x }'"""
    result = cenote.minimize(program(body), {"x": (-3, 2)}, max_evals=30)
    assert result.x == pytest.approx([1], abs=1e-5)
    with pytest.raises(cenote.InputError, match="cannot honour constraints"):
        cenote.minimize(program(body), {"x": (-3, 2)}, method="direct")


def test_json_brings_a_gradient():
    body = """awk -v x=$1 'BEGIN {
        printf "{\\"value\\": %.17g, \\"gradient\\": [%.17g]}", (x - 1)^2, 2 * (x - 1) }'"""
    result = cenote.minimize(program(body), {"x": (-3, 2)}, method="bfgs")
    assert result.x == pytest.approx([1], abs=1e-9)
    assert result.njev == result.nfev < 14


def test_a_failure_is_recorded_with_its_standard_error_and_the_search_goes_on():
    command = program('case $1 in -*) echo "mesh is bad" >&2; exit 3;; esac; echo $1')
    result = cenote.minimize(command, {"x": (-1, 2)}, method="grid", options={"points": 7})
    assert (result.fun, result.nfail, result.nfev) == (0, 2, 7)
    note = result.history.notes[result.history.x.argmin()]
    assert "exited with code 3; its standard error ends: mesh is bad" in note


@pytest.mark.parametrize("workers", [1, 4])
def test_it_stops_and_shows_why_if_the_first_all_fail(workers):
    command = program("echo 'no licence' >&2; echo done")
    result = cenote.minimize(command, {"x": (0, 1)}, workers=workers)
    assert (result.status, result.success) == ("failed", False)
    assert result.nfev < 15
    assert "'done', not a number" in result.message
    assert "no licence" in result.message


def test_a_retry_can_succeed():
    command = program("echo try >> tries; [ $(wc -l < tries) -ge 3 ] && echo 5")
    result = once(command, retries=2)
    assert (result.fun, result.nfev, result.nfail) == (5, 1, 0)


def test_a_timeout_ends_the_program_and_its_children():
    result = once(program("sleep 600 & echo $! > child; wait"), timeout=0.5)
    assert "timed out after 0.5 s" in result.message
    wait_for(lambda: not alive(lines_in("child")[0]))


def test_each_evaluation_can_have_a_scratch_folder():
    command = program(f"pwd >> {os.getcwd()}/folders; ls | wc -l; touch litter", scratch=True)
    result = cenote.minimize(command, {"x": (0, 1)}, method="grid", options={"points": 3})
    assert result.history.fun.tolist() == [0, 0, 0]
    assert len(set(lines_in("folders"))) == 3
    assert not any(map(os.path.exists, lines_in("folders")))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("echo {y}", "no variable has that name"),
        ("echo 1", "never uses x"),
        ("echo '{x}", "No closing quotation"),
        ("no-such-simulator {x}", "is not found"),
    ],
)
def test_a_bad_command_is_refused_before_any_job_is_made(line, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        once(Command(line), checkpoint="job")
    assert not os.path.exists("job")


def test_an_outage_stops_the_job_and_it_goes_on_after_the_repair():
    command = program("echo >> calls; [ $(wc -l < calls) -le 3 -o -e repaired ] && echo $1")
    result = cenote.minimize(command, {"x": (0, 1)}, max_evals=300, checkpoint="job")
    assert (result.status, result.nfev) == ("failed", 3)
    write("repaired", "")
    assert cenote.resume("job").fun == pytest.approx(0, abs=1e-3)


def test_a_misspelt_key_is_not_dropped_in_silence():
    Path("output").write_text('{"value": 1, "constraint": [1]}')
    assert "Did you mean 'constraints'" in once(program("cat output")).message


def test_a_busy_driver_neither_spares_a_late_program_nor_blames_a_prompt_one():
    command = program("case $1 in 2.0) sleep 1;; 3.0) sleep 0.1; exit 3;; esac; echo $1")
    job = {"x0": [[1], [2], [3]], "method": "coordinate", "workers": 3, "max_evals": 3}
    pauses = [0, 0, 1.3]
    notes = cenote.minimize(
        command, {"x": (0, 9)}, **job, timeout=0.7, callback=lambda _: time.sleep(pauses.pop())
    ).history.notes
    assert "timed out" in notes[1]
    assert "exited with code 3" in notes[2]
