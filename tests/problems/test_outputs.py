"""What a program prints is read whole or not at all, and what it is given is what is recorded."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote import Command
from cenote.problems.programs.named_outputs import decoded, read_outputs
from tests.support import cli, write


def printing(text, objective="loss", constraints=(), **command):
    Path("report").write_bytes(text if isinstance(text, bytes) else text.encode())
    program = Command("sh -c 'cat report' {x}", **command)
    return cenote.minimize(program, {"x": (1, 1)}, objective=objective, constraints=constraints)


@pytest.mark.parametrize(
    "text",
    [
        "loss = 2.5e-01 +/- 1e-06",
        "loss = 2.5e-01\N{PLUS-MINUS SIGN}0.1",
        "loss: 2.5e-01 - val_loss: 3.1e-04",
        "32/32 [====] - 0s 2ms/step - accuracy: 0.9 - loss: 0.25 - val_loss: 0.5",
        "loss = 9.0\n2025-03-01 12:00:07 INFO loss = 0.25",
        "loss = 9.0\n2025-03-01T12:00:07,123 [main] loss=0.25",
        "loss = 9.0\nINFO:root:loss = 0.25",
        "loss = 9.0\nstep 3 loss = 0.25",
        "loss = 0.25\nval loss = 9",
        "loss: 0.25 val loss: 9",
        "32/32 - 1s - loss: 0.25 - 1s/epoch - 5ms/step",
        "Final loss = 0.25.",
        "mass = 2 kg loss = 0.25 (best 0.1)",
        "100%|###| 9/9 [00:01<00:00, 9.1it/s, loss=9]\r100%|###| [loss=0.25]",
        "\x1b[32mloss\x1b[0m = \x1b[1m0.25\x1b[0m",
        "{'epoch': 3, 'loss': np.float64(0.25)}",
        "loss = tensor(0.25, grad_fn=<Mean>)",
        "a=1,loss=0.25,b=2",
        "loss = 0,25",
        "loss = 2.5D-01 W/m^2",
        "loss = 250000u",
        "loss = 2.5-001",
        "loss = 0.25".encode("utf-16-le"),
        "loss = 0.25".encode("utf-16-be"),
        '{"loss": 3}\n{"loss": 0.25}\ndone',
        "step loss\ns W\n1 3\n2 0.25\nfinished in time",
        "| step | loss |\n|---|---|\n| 1 | 3 |\n| 2 | 0.25 |",
        "loss = 0.25\nfinal loss\nstep 3\nbye",
        pytest.param("loss = 0.25\n" + "only a log\n" * 900_000, id="9 MB"),
    ],
)
def test_the_whole_value_is_read_wherever_it_stands(text):
    assert printing(text).fun == 0.25


UNCLEAR = "1m30.5s|1.5E 03|1.5 e-3|1.#INF|1 234|12:30|2024-01-02|3/4|1.5 x 10^3|1.2.3|0x1F|1_000"
UNCLEAR += "|1+2j|1.234(5)e-3|(2.5 +/- 0.1)e-4|5m|1.5M|900 p|1 min 30 s|2.5 million|1,234|1, 2"


@pytest.mark.parametrize("value", UNCLEAR.split("|"))
def test_an_unclear_value_fails_and_its_line_is_quoted(value):
    result = printing(f"loss = 7\nloss = {value}")
    assert result.nfail == 1
    assert f"loss = {value}" in result.message


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("loss is 3 here\nloss is 1.#INF here", "loss is {loss}", None),
        ("loss is 3 here\nloss is 1.#INF here", "loss is {loss} here", None),
        ("3 seconds\n1m30.5 seconds", "{loss} seconds", None),
        ("loss is 2.5e-04", r"is (?P<loss>[\d.]+)", None),
        ("loss = 5m", "loss = {loss}m", 5),
        ("t=2.5e-04 seconds", "{loss} seconds", 2.5e-4),
        ("peak 1.5-2.5", "peak {first}{loss}", -2.5),
    ],
)
def test_a_pattern_takes_a_whole_number_too(text, pattern, value):
    result = printing(text, pattern=pattern)
    assert result.nfail == 1 if value is None else result.fun == value


def test_a_name_keeps_what_tells_it_apart():
    text = "v(out) = 1.5, v(in) = 2\nstress[1] = 3\nmass(kg) = 4\nT (top) = 5\nT (base) = 6"
    outputs = {"v_out": 1.5, "v_in": 2, "stress_1": 3, "mass": 4, "T_top": 5, "T_base": 6}
    assert printing(text, "v_out").outputs == outputs
    assert printing(text, "v").nfail == 1
    assert printing(text, "stress").fun == 3  # as it is the only one
    assert printing("train loss = 1\nval loss = 2").nfail == 1


@pytest.mark.parametrize(
    "text",
    ["p = 9\np = 1\np = 2", "p = [9, 1, 2]", '{"p": [9, 1, 2]}', "corner,p\ntt,9\nff,1\nss,2"],
)
def test_an_output_with_several_values_is_a_series(text, caplog):
    formulas = {"p": 2, "max(p)": 9, "min(p)": 1, "mean(p)": 4, "sum(p)": 12, "last(p)": 2}
    formulas |= {"max(abs(p - mean(p)))": 5, "max(min(p), 3*x)": 3}
    assert {each: printing(text, each).fun for each in formulas} == formulas
    assert caplog.text.count("p has 3 values, and a plain p is the last") == 1
    assert printing(text, "x", "max(p) <= 5").violation == 4


@pytest.mark.parametrize(
    "text", ["p = nan\np = 1", "p = 900 ps\np = 1 ns", "corner p\ntt 1\nff failed\nss 2"]
)
def test_a_series_with_a_gap_has_no_maximum(text):
    assert printing(text, "max(p)").nfail == 1


def corners(x):
    return {"power": [x + 1, 3 - x], "gain": np.array([x, 2 * x])}


def test_a_function_returns_series_and_an_amendment_can_reduce_them_otherwise():
    job = {"objective": "max(power)", "constraints": "min(gain) >= 0.5", "checkpoint": "job"}
    result = cenote.minimize(corners, {"x": (0, 2)}, max_evals=40, **job)
    assert (result.x[0], result.fun) == pytest.approx((1, 2), abs=1e-3)
    assert set(result.history.outputs) == {"power", "gain", "max(power)", "min(gain)"}
    amended = cenote.resume("job", corners, objective="mean(gain)")
    assert amended.history.fun == pytest.approx(1.5 * amended.history.x[:, 0])
    with pytest.raises(cenote.InputError, match="keep only the min, max"):
        cenote.resume("job", corners, objective="max(gain*power)")


def test_a_series_is_told_by_hand():
    with cenote.Stepper({"x": (0, 2)}, objective="max(power)") as stepper:
        stepper.ingest([point | {"power": [1, 7, 2]} for point in stepper.suggest(1)])
        assert stepper.result.fun == 7


def test_an_exact_name_wins_over_a_division():
    def fun(x):
        return {"val/loss": 7.0, "val": 1.0, "loss": 2.0}

    for objective, value in {
        "val/loss": 7,
        "2*val/loss": 14,
        "val / loss": 0.5,
        "val_loss": 7,
    }.items():
        assert cenote.minimize(fun, (1, 1), objective=objective).fun == value
    assert printing("val/loss = 7\nval = 1\nloss = 2", "val/loss").fun == 7


def test_what_was_read_is_shown_once():
    line = "sh -c 'echo mass = $0 kg; echo note: none' {x}"
    words = ["minimize", "mass", "-b", "x=1:3", "--command", line, "--checkpoint", "job"]
    assert cli(*words, "--max-evals", 3).stderr.count("first evaluation gave mass = 2 kg.") == 1
    assert "first evaluation" not in cli(*words, "--max-evals", 4).stderr


def test_an_output_whose_unit_changes_fails():
    line = "sh -c '[ $0 = 1 ] && echo t = 900 ps || echo t = 1.2 ns' {n}"
    job = {"objective": "t", "method": "grid", "checkpoint": "job"}
    cenote.minimize(Command(line), {"n": (1, 2, "int")}, max_evals=1, **job)
    result = cenote.resume("job", max_evals=2)
    assert result.nfail == 1
    assert "Print it in one unit" in result.message


def test_a_job_keeps_a_limited_number_of_names(caplog):
    def fun(x):
        return {"value": x, **{f"k{x}_{n}": 1.0 for n in range(300)}}

    result = cenote.minimize(fun, (0, 1), method="direct", max_evals=9)
    assert (len(result.history.outputs), result.nfail) == (1000, 0)
    assert caplog.text.count("up to 1,000 names") == 1


def test_a_table_of_several_columns_is_no_list_of_residuals():
    def fitted(text):
        write("report", text)
        return cenote.least_squares(Command("sh -c 'cat report' {x}"), {"x": (1, 1)})

    assert "not every column" in fitted("t,y\n1,3\n2,4\n").message
    assert fitted("t,residual\n1,3\n2,4\n").fun == fitted("working\n3 0\n0 4\n").fun == 25


@pytest.mark.parametrize(
    ("field", "side", "complaint"),
    [
        ("8.3f", (1e-6, 1e-4), "too few digits"),
        (".3f", (1e-6, 1, "log"), "too few digits"),
        (".2f", cenote.Range(0, 1, step=0.125), "too few digits"),
        ("6.3f", (1, 500), "too long"),
        ("2d", (1, 500, "int"), "too long"),
    ],
)
def test_a_format_that_cannot_write_the_variable_is_refused(field, side, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize(Command(f"echo {{w:{field}}}"), {"w": side})


@pytest.mark.parametrize("field", [".2f", "9.2e", ".3g"])
def test_the_record_holds_what_was_written(field):
    result = cenote.minimize(Command(f"echo {{w:{field}}}"), {"w": (1 / 3, 7)}, max_evals=12)
    assert result.history.x[:, 0].tolist() == result.history.fun.tolist()
    assert 1 / 3 <= result.fun <= 0.34


def test_a_small_number_is_spelt_so_that_argparse_and_yaml_take_it():
    write("deck.yaml", "r: {r}")
    code = "import argparse; p = argparse.ArgumentParser(); p.add_argument('--q', type=float)"
    write("sim.py", f"{code}; print(p.parse_args().q)")
    command = Command(f"{sys.executable} -S sim.py --q {{q}}", template="deck.yaml", keep="runs")
    assert cenote.minimize(command, {"q": (-2e-5, -2e-5), "r": (1e-5, 1e-5)}).fun == -2e-5
    assert Path("runs/best/deck.yaml").read_text() == "r: 1.0e-05"


PIECES = [*"ab=:,.-+eE()[]{}\"' \t\n|#*/0129", "loss", "1.5", " = ", "nan", "+/-", "INFO", "\0"]


@settings(max_examples=400)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_bytes_give_a_reading(data):
    text = decoded(data) if isinstance(data, bytes) else data
    reading = read_outputs(text, ["loss"])
    assert all(each.shape[0] == 1 <= each.shape[1] for each in reading.series.values())
    assert ("loss" in reading.unclear) == (not np.isfinite(reading.series.get("loss", 0)).all())


@settings(max_examples=300)
@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["r", ".17e", ".17E", "+.17g"]),
    st.sampled_from(["", "a = 1, ", "12:00:07 INFO ", "x=1.5e3 ", "[3/9] "]),
    st.text(".eE+-0123456789 ,:;#^xms", max_size=4),
)
def test_a_number_is_never_read_in_part(value, form, before, after):
    spelt = repr(value) if form == "r" else format(value, form)
    (read,) = read_outputs(f"{before}loss = {spelt}{after}", ["loss"]).series["loss"][0]
    longer = [spelt + after[:n].replace(",", ".") for n in range(1, 5)]
    assert math.isnan(read) or read == value or any(_reads_as(each, read) for each in longer)
    assert after or read == value


def _reads_as(text, number):
    try:
        return float(text) == number
    except ValueError:
        return text[-4] in "+-" and _reads_as(f"{text[:-4]}e{text[-4:]}".replace("ee", "x"), number)
