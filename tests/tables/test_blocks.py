"""Files as instruments write them: split into blocks, of which one is read."""

import contextlib
import datetime
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import cenote
from cenote.optimization.result_report import ResultReport
from cenote.report import json_csv
from cenote.tables.hints import FileHints
from cenote.terminal.table_outline import as_text, facts_of
from tests.support import cli, cli_json, write

FILES = Path(__file__).parent / "instruments"  # invented numbers; every fit is 2 + 3x


def fitted(formula, path, **flags):
    fit = cenote.curve_fit(formula, path, **flags)
    assert fit.x == pytest.approx([2, 3])
    return fit


@pytest.mark.parametrize(
    ("name", "y", "x", "rows", "note"),
    [
        ("hash_label.csv", "signal", "conc", 6, ""),
        ("sentinel.csv", "v", "t", 8, "row 8 was skipped, as -9999"),
        ("stats_rows.csv", "signal", "conc", 6, "rows 8, 9 were skipped as a total"),
        ("setting_header.txt", "y", "x", 6, "no header"),
        ("log_after.csv", "Abs", "Wavelength", 12, "not read: block 2"),
        ("step_rows.txt", "I", "vin", 12, "were joined, under"),
        ("elapsed.txt", "A1", "Time", 6, "in seconds"),
        ("scope_channels.csv", "col2", "col1", 6, ""),
        ("units_numbers.csv", "CH1", "X", 6, "begin in row 3"),
        ("mixed_gaps.dat", "col2", "col1", 6, ""),
        ("nul_padded.txt", "Counts", "Wave", 6, ""),
        ("ac_polar.txt", "V", "Freq", 6, "magnitude in dB"),
        ("quoted_header.txt", "Zre", "Freq", 6, ""),
        ("cp1250_pl.csv", "Wydłużenie", "Czas", 6, "cp1250"),
    ],
)
def test_an_instruments_file_is_read_and_what_was_done_is_said(name, y, x, rows, note):
    fit = fitted(f"{y} = a + b*{x}", FILES / name)
    assert fit.rows == rows
    assert note in "; ".join(fit.notes)


@pytest.mark.parametrize(
    ("name", "formula"),
    [("two_reads.xlsx", "A1 = a + b*Minutes"), ("two_regions.xy", "counts = a + b*energy")],
)
def test_blocks_with_different_titles_must_be_chosen(name, formula):
    with pytest.raises(cenote.InputError, match=r"block 1 .*block 2 .*--block"):
        cenote.curve_fit(formula, FILES / name)
    rows = fitted(formula, FILES / name, block=1).rows
    rest = cenote.curve_fit(formula, FILES / name, block=2).rows
    assert cenote.curve_fit(formula, FILES / name, rows="1:").rows == rows + rest
    assert fitted(formula, FILES / name, rows=(3, 6)).rows == 4


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("t,y\n1,5\n\n2,8\n\n3,11\n", 3),
        ("t,y\n1,5\n2,8\n#3,99\n4,14\n", 3),
        ("t,y\n1,5\n2,8\nOVER,OVER\n4,14\n5,17\n", 4),
        ("User,bob\nRate,100\nPoints,3\nt,y\n1,5\n2,8\n3,11\nGain,5\nOffset,2\n", 3),
        ("well,t,y\nblank,0,2\n1,1,5\n2,2,8\ncontrol,3,11\n", 4),
        ("well,t,y\n#1,1,5\n#2,2,8\n#3,3,11\n", 3),
        ("t,y\n1,5\n2,8\n3,11\n\nlamp,volts\n1,7\n2,9\n3,8\n", 3),
        ("t,y,z,w\n1,5,0,0\n2,8,0,0\n3,11,0,0\n\nResults\n,1,2\nA,7,7\nB,8,8\n", 3),
        ('"t" "y"\n"1" 2 8\n"2" 4 14\n"3" 5 17\n', 3),
        ("t,y\nfirst,2,8\nsecond,4,14\nthird,5,17\n", 3),
        ("t,y\n1,5\n2,8\n3,OVRFLW\n4,14\n5,9.9E+37\n6,-7999\n", 3),
        ("t,y\n1,5\n2,8\n# gain checked\n1,5\n2,8\n", 4),
        ("Nr,t,y\n1,1,5\n2,2,8\n3,3,11\ns,1,9\n", 3),
        ("t,y,450\n1,5,0\n2,8,0\nt,y,450\n3,11,0\n4,14,0\n", 4),
        ("t y\n1 5\n2 8 # checked\n3 11\nRun took 5 s\n", 3),
        ("well,t,y\nA,1,5\nB,2,8\nMean,1.5,9\nC,3,11\nSD,1,3\n", 3),
    ],
)
def test_rows_of_data_are_told_from_the_rest(text, rows):
    assert fitted("y = a + b*t", write("data.txt", text)).rows == rows


def test_a_header_of_numbers_is_named_by_its_row_on_the_command_line_and_in_toml():
    write("data.csv", "0,450\n1,5\n2,8\n3,11\n")
    assert cli_json("fit", "col2 = a + b*col1", "data.csv", "--header-row", 1)["rows"] == 3
    write("jobs.toml", '[[job]]\nfit = "col2 = a + b*col1"\ndata = "data.csv"\nrows = "2:4"')
    assert cli_json("run", "jobs.toml")["jobs"]["1"]["x"] == pytest.approx([2, 3])


def test_settings_may_stand_beside_the_data():
    write("scope.csv", "Length,4,,1,5\nInterval,1,,2,8\n,,,3,11\n,,,4,14\nUnits,V,,5,17\n")
    assert fitted("col5 = a + b*col4", "scope.csv").rows == 5


def test_col2_is_the_second_column_whatever_the_header_says():
    fit = fitted("col2 = a + b*col1", write("data.csv", "t,col1,col2\n1,5,0\n2,8,1\n3,11,7\n"))
    assert "col2 is a position" in " ".join(fit.notes)


def test_a_forecast_takes_one_block():
    first, second = ("".join(f"{2000 + n},{at + n}\n" for n in range(12)) for at in (5, 900))
    write("sales.csv", f"North\nyear,units\n{first}\nSouth\nyear,units\n{second}")
    assert "912" in cli("forecast", "sales.csv", "--block", 2, "--horizon", 1).stdout
    assert "--block" in cli("forecast", "sales.csv", code=2).stderr


def test_read_shows_blocks_columns_and_rows_left_out():
    shown = cli("read", FILES / "two_reads.xlsx").stdout
    assert "Block 2, 'Read 2: GFP': rows 12:17, header in row 11" in shown
    facts = cli_json("read", FILES / "stats_rows.csv")
    assert [each["name"] for each in facts["blocks"][0]["columns"]] == ["sample", "conc", "signal"]
    assert [each["row"] for each in facts["left_out"]] == [8, 9]


PIECES = [*"0123456789", *',;\t \n\n\n\r"#.-:e(\0\xff', "t,y\n", "1,5\n", "Mean", "nan", "0:01:00"]


@settings(max_examples=400)
@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from(PIECES), max_size=50).map("".join).map(str.encode),
    st.sampled_from([{}, {}, {"rows": "2:4"}, {"header_row": 2}, {"block": 2}]),
)
def test_any_bytes_give_a_reading_or_a_refusal(data, flags):
    Path("data").write_bytes(data)
    with contextlib.suppress(cenote.InputError):
        assert "Block" in as_text(facts_of(Path("data"), FileHints.checked(**flags)))
    with contextlib.suppress(cenote.InputError):
        assert cenote.curve_fit("y = a*t", "data", max_evals=1, **flags).nfev == 1


LINES = ["t,y", "1,5", "2.5,8", "", "Gain,7", "# 3,4", "Mean,2", "Sweep: 2", "7", "a,1", "1,2,3"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(LINES), min_size=1, max_size=14))
def test_every_row_with_a_number_is_accounted_for(lines):
    write("data", "\n".join(lines))
    with contextlib.suppress(cenote.InputError):
        facts = facts_of(Path("data"), FileHints(delimiter=","))
        named = {each["row"] for each in facts["left_out"]}
        for block in facts["blocks"]:
            named |= {block["header_row"], *range(block["rows"][0], block["rows"][1] + 1)}
        cells = (line.split(",") for line in lines)
        assert {row for row, each in enumerate(cells, 1) if each[-1].isdigit()} <= named


def workbook(rows, change=lambda book, page: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book, book.active)
    book.save("data.xlsx")
    return "data.xlsx"


def test_formulas_with_no_stored_values_are_named():
    rows = [["t", "y"], *([t, 2 + 3 * t] for t in range(1, 6)), [6, "=2+3*A7"]]
    with pytest.raises(cenote.InputError, match="no stored value, in B7"):
        cenote.curve_fit("y = a + b*t", workbook(rows))
    assert "B7" in cli("forecast", "data.xlsx", code=2).stderr


def test_durations_merged_cells_and_the_1904_system_are_read():
    rows = [["t", "y"], *([datetime.timedelta(hours=h), 2 + 10_800 * h] for h in (1, 30, 50, 50))]

    def change(book, page):
        book.epoch = CALENDAR_MAC_1904
        page.merge_cells("A4:A5")
        page["A3"].number_format = "h:mm:ss"

    assert fitted("y = a + b*t", workbook(rows, change)).rows == 4
    rows = [["day", "units"], *([datetime.date(2030, 1, n), n] for n in range(1, 21))]
    workbook(rows, lambda book, _: setattr(book, "epoch", CALENDAR_MAC_1904))
    assert "2030-01-21" in cli("forecast", "data.xlsx").stdout


@pytest.mark.parametrize("name", ["tell_pasted.csv", "tell_hash_note.csv"])
def test_every_row_of_a_sheet_is_told(name):
    bounds = ["-b", "heat=150:250", "-b", "minutes=10:40"]
    cli("maximize", "--manual", *bounds, "--batch=5", "--checkpoint=job")
    cli("tell", "job", shutil.copy(FILES / name, "."))
    assert cenote.load("job").history.fun.tolist() == [6.5, 3.5, 8, 7.5, 4.5]


def test_another_jobs_sheet_gets_a_warning():
    cli("minimize", "--manual", "-b", "heat=0:9", "--batch=2", "--checkpoint=job")
    said = cli("tell", "job", write("runs.csv", "id,heat,value\n1,1.23,5\n2,2.34,6\n")).stderr
    assert "differ from those that were asked for" in said


WORDS = ["mean", "max", "#2", "%", "=1+1", "-x", "a,b", 'say "x"', "1,5", "é; ü", "n/a", "0:01:00"]


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(WORDS), min_size=2, max_size=3, unique=True),
    st.sampled_from(["kind", "#kind", "total", "col2", "fun", "=a", "flow (l/s)"]),
    st.sampled_from([(0, 1), (-1e-300, 1e-300), (1e9, 1e12), (999, 9999, "int")]),
    st.lists(st.floats(-1e50, 1e50) | st.sampled_from([np.nan, -9999.0]), min_size=4, max_size=4),
    st.sampled_from(["csv", "xlsx", "json"]),
)
def test_every_export_is_read_back_whole(choices, name, side, values, suffix):
    path = Path(f"known.{suffix}")
    bounds, left = {name: cenote.Choice(*choices), "x": side}, [*values, 1.0]
    first = cenote.minimize(lambda _: left.pop(), bounds, max_evals=5, method="direct", seed=0)
    json_csv.export(ResultReport(first), path)
    with cenote.Stepper(bounds, method="direct", warm_start=path) as stepper:
        again = stepper.result.history
    assert again.x.tolist() == first.history.x.tolist()
    np.testing.assert_array_equal(again.fun, first.history.fun)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.sampled_from(["sqrt", "0.5", "None", "2N2222"]), st.sampled_from(["", "old"])),
        min_size=3,
        max_size=6,
    )
)
def test_a_first_column_may_mix_words_and_numbers_where_the_last_is_partly_filled(rows):
    lines = [f"{kind},{x},{2 + 3 * x},{remark}" for x, (kind, remark) in enumerate(rows)]
    path = write("data.csv", "\n".join(["kind,x,y,remark", *lines]))
    assert fitted("y = a + b*x", path).rows == len(rows)
    bounds = {"kind": cenote.Choice("sqrt", "0.5", "None", "2N2222"), "x": (0, 9)}
    with cenote.Stepper(bounds, method="direct", warm_start=path) as stepper:
        assert stepper.result.history.fun.tolist() == [2 + 3 * x for x in range(len(rows))]


@pytest.mark.parametrize("row", ['2,8,"two\nlines"', "\n2,8,redone"])
def test_a_row_with_a_remark_is_data_after_a_line_break(row):
    path = write("data.csv", f"x,y,remark\n0,2,\n1,5,\n{row}\n3,11,\n4,14,\n")
    assert fitted("y = a + b*x", path).rows == 5


def test_a_short_row_of_results_under_a_table_is_no_data():
    rows = [f"{x},{2 + 3 * x},20,7.4" for x in range(4)]
    fit = fitted("y = a + b*x", write("data.csv", "\n".join(["x,y,T,pH", *rows, "slope,3,0.1"])))
    assert fit.rows == 4


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_sheet_of_runs_is_read_back(suffix):
    bounds = ["-b", 'solvent="1,4-dioxane",=THF,#3', "-b", "heat=0.1:0.7"]
    cli("minimize", "--manual", *bounds, "--batch=4", "--checkpoint=job")
    points = cli_json("ask", "job", "-o", sheet := f"runs.{suffix}")["points"]
    if suffix == "csv":
        write(sheet, Path(sheet).read_text().replace(",\n", ",1\n"))
    else:
        book = openpyxl.load_workbook(sheet)
        for row in range(2, 6):
            assert [cell.data_type for cell in book.active[row][:3]] == ["n", "s", "n"]
            book.active.cell(row, 4, 1)
        book.save(sheet)
    assert "warning" not in cli("tell", "job", sheet).stderr
    assert cenote.load("job").history.x.tolist() == [each["x"] for each in points]
