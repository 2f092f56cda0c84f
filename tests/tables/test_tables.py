"""However a table was saved, it gives the clean file's series, or a message."""

from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.tables import read_series
from cenote.tables.hints import Hints

MONTHS = [date(2020 + month // 12, month % 12 + 1, 1) for month in range(30)]
VALUES = [round(900 + 37.25 * month + 100 * (month % 5), 2) for month in range(30)]
SPANISH = ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"]


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def table(header="date,sales", when=str, amount=str, between=",", footer="", order=1):
    rows = [
        f"{when(day)}{between}{amount(value)}" for day, value in zip(MONTHS, VALUES, strict=True)
    ]
    return "\n".join(filter(None, [header, *rows[::order], footer])) + "\n"


def read(content, **hints):
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_series(Path("table"), Hints.checked(**hints)).series


def assert_clean(series):
    assert series.problem is None
    assert series.values.tolist() == VALUES
    assert (series.calendar.period, series.calendar.label(30)) == (12, "2022-07-01")


SAVED = {
    "plain": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table("date\tsales", between="\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-le"),
    "windows": table("Año;Ventas €", amount=lambda v: european(v) + " €", between=";")
    .replace("\n", "\r\n")
    .encode("cp1252"),
    "old mac lines": table().replace("\n", "\r"),
    "decimal comma": table("date;sales", amount=lambda v: str(v).replace(".", ","), between=";"),
    "dollars": table(amount=lambda v: f'"${v:,.2f}"'),
    "swiss": table(amount=lambda v: f"CHF {v:,.2f}".replace(",", "'")),
    "spaced": table("date;sales", amount=lambda v: european(v).replace(".", "\xa0"), between=";"),
    "title": table("Sales report, 2022\n\ndate,sales"),
    "stated separator": table("sep=;\ndate;sales", between=";"),
    "units": table("date,sales\n-,-"),
    "full-width digits": table().translate({ord(d): 0xFEE0 + ord(d) for d in "0123456789"}),
    "no header": table(""),
    "blank rows": table().replace("\n", "\n,\n\n", 5),
    "total": table(footer=f"Total,{sum(VALUES)}"),
    "unlabelled total": table(footer=f",{sum(VALUES)}"),
    "remark": table(footer="Source: our ledger"),
    "newest first": table(order=-1),
    "empty columns": table(",date,sales,", when=lambda d: f",{d}", amount=lambda v: f"{v},"),
    "row numbers": table(",date,sales", when=lambda d: f"{MONTHS.index(d)},{d}"),
    "year and month": table("year,month,sales", when=lambda d: f"{d:%Y,%B}"),
    "spanish": table(when=lambda d: f"{SPANISH[d.month - 1]}-{d:%y}"),
    "spreadsheet days": table(when=lambda d: (d - date(1899, 12, 30)).days),
    "dates across": f"item,{','.join(map(str, MONTHS))}\npots,{','.join(map(str, VALUES))}\n",
    "a row for each year": f"year,{','.join(SPANISH)}\n"
    + "".join(f"{2020 + y},{','.join(map(str, VALUES[12 * y : 12 * y + 12]))}\n" for y in range(3)),
} | {
    form: table(when=lambda day, form=form: day.strftime(form))
    for form in [
        "%Y-%m",
        "%Y%m",
        "%Y%m%d",
        "%YM%m",
        "%m/%Y",
        "%m.%Y",
        "%b-%y",
        "%B %Y",
        "%Y %b",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%d %b %Y",
        '"%B %d, %Y"',
        "%Y-%m-%dT00:00:00Z",
    ]
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_clean_series(way):
    (series,) = read(SAVED[way])
    assert_clean(series)


def test_a_workbook_with_a_title_a_total_and_two_sheets():
    book = openpyxl.Workbook()
    for row in [
        ["Report"],
        [],
        ["month", "sales"],
        *zip(MONTHS, VALUES, strict=True),
        ["Total", sum(VALUES)],
    ]:
        book.active.append(row)
    book.save("book.xlsx")
    assert_clean(*read(Path("book.xlsx").read_bytes()))
    book.copy_worksheet(book.active).title = "Other"
    book.save("book.xlsx")
    with pytest.raises(cenote.InputError, match="--sheet"):
        read(Path("book.xlsx").read_bytes())
    assert_clean(*read(Path("book.xlsx").read_bytes(), sheet="Other"))


@pytest.mark.parametrize("form", ["{y}-Q{q}", "Q{q} {y}", "{y}Q{q}", "{q}T{y}"])
def test_quarters(form):
    (series,) = read(
        "".join(f"{form.format(y=y, q=q)},{q}\n" for y in (2020, 2021) for q in (1, 2, 3, 4))
    )
    assert (series.calendar.period, series.calendar.label(9)) == (4, "2022-04-01")


def test_wide_and_long_tables_give_the_same_series():
    wide = table("date,pots,pans", amount=lambda value: f"{value},{value}")
    long = table("id,date,y", when=lambda d: f"pots,{d}") + table("", when=lambda d: f"pans,{d}")
    for content in (wide, long):
        assert [series.name for series in read(content)] == ["pots", "pans"]
        for series in read(content):
            assert_clean(series)
    assert [series.name for series in read(wide, column=["pans"])] == ["pans"]


def test_skipped_dates_and_empty_cells_are_gaps_and_are_reported():
    lines = table().splitlines()
    lines[4] = "2020-04-01,n/a"
    del lines[7]
    (series,) = read("\n".join(lines))
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [3, 6]
    assert "2020-04-01, 2020-07-01" in series.notes[0]


@pytest.mark.parametrize(
    ("content", "flag", "hint", "first"),
    [
        ("".join(f"{2000 + n};1,2{n}0\n" for n in range(6)), "--decimal", {"decimal": ","}, 1.2),
        (
            "".join(f"0{n}/01/2020,{n}\n" for n in range(1, 7)),
            "--date-order",
            {"date_order": "dmy"},
            1,
        ),
        ("5,25\n9,50\n7,75\n3,10\n", "--delimiter", {"decimal": ","}, 5.25),
        (table(amount=lambda v: f"{v:,.2f}"), "quotation marks", None, None),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(content, flag, hint, first):
    with pytest.raises(cenote.InputError, match=flag):
        read(content)
    if hint:
        assert read(content, **hint)[0].values[0] == first


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (str(VALUES[2]), "1o74.5", "row 4 has '1o74.5'"),
        ("2020-03-01", "2020-02-01", "rows 3 and 4 have the same date"),
        ("2020-03-01", "2020-13-01", "row 4 has '2020-13-01'"),
    ],
)
def test_a_bad_row_is_named(old, new, complaint):
    content = table().replace(old, new)
    try:
        message = read(content)[0].problem
    except cenote.InputError as error:
        message = str(error)
    assert complaint in message


def test_names_that_look_alike_are_one_series():
    content = table("id,date,y", when=lambda day: f"Caf\xe9 Sur,{day}")
    assert_clean(*read(content.replace("\xe9 ", "e\u0301\xa0", 3)))
    with pytest.raises(cenote.InputError, match="row 2 is not"):
        read(content.encode().replace("\xe9".encode(), b"\xe9", 1))


def test_times_are_not_forecast_for_want_of_values():
    with pytest.raises(cenote.InputError, match="no column holds values"):
        read("period,sales\n" + "".join(f"{row},\n" for row in range(1, 9)))


def test_a_file_past_the_limit_is_refused():
    with open("big", "wb") as file:
        file.truncate(2**30)
    with pytest.raises(cenote.InputError, match="limit is 128 MiB"):
        read_series(Path("big"), Hints())


CELLS = [
    "",
    "1",
    "2",
    "3.5",
    "1,234",
    "-",
    "2020",
    "2021",
    "2020-01",
    "1/2/03",
    "jan",
    "Q1",
    "total",
    "date",
    "year",
    "month",
    "id",
    '"',
    "é",
    "1e999",
]


@settings(max_examples=600)
@given(
    st.binary(max_size=60)
    | st.builds(
        lambda rows, between: "\n".join(map(between.join, rows)),
        st.lists(st.lists(st.sampled_from(CELLS), max_size=6), max_size=8),
        st.sampled_from(",;\t "),
    )
)
def test_any_file_gives_series_or_a_clear_error(content):
    try:
        many = read(content)
    except cenote.InputError as error:
        assert str(error).startswith("table: ")
    else:
        assert many
        assert all(series.problem or np.isfinite(series.values[0]) for series in many)


def test_fiscal_years_keep_their_order():
    months = SPANISH[3:] + SPANISH[:3]
    across = [f"{2021 + y},{','.join(map(str, range(12 * y, 12 * y + 12)))}" for y in range(3)]
    down = [f"{2021 + row // 12},{months[row % 12]},{row}" for row in range(36)]
    for lines in ([f"year,{','.join(months)}", *across], ["year,month,sales", *down]):
        (series,) = read("\n".join(lines))
        assert series.values.tolist() == list(range(36))
        assert series.calendar.label(36) == "2024-04-01"


def test_blank_months_to_come_are_the_ones_forecast():
    assert_clean(*read(table(footer="2022-07-01,\n2022-08-01,")))


def test_a_product_may_be_called_total_something():
    rows = [f"{name},{','.join(map(str, VALUES))}" for name in ("Soap", "Total Care", "Total")]
    many = read("\n".join([f"item,{','.join(map(str, MONTHS))}", *rows]))
    assert [series.name for series in many] == ["Soap", "Total Care"]
