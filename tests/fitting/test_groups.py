"""A curve for each group. The figures are lmfit's, from one joint fit with good starts."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cenote
from tests.fitting.data import HILL, plate
from tests.support import cli, cli_json, write

LINE = "y = m*x + q"
LINES = {"x": [0, 1, 2, 3] * 2, "y": [1, 3.1, 4.9, 7, 2, 1.1, -0.1, -1], "g": list("aaaabbbb")}


def test_shared_parameters_are_lmfits():
    table, _ = plate(3)
    derived = {"ratio": "ic50[d0]/ic50[d1]", "p": "-log10(ic50)"}
    result = cenote.curve_fit(
        HILL, table, by="drug", shared=["top", "bottom"], profile=True, derived=derived
    )
    assert (result.fun, result.aic, result.dof) == pytest.approx((55.882711, 34.66173, 22))
    for name, estimate in {
        "top": (99.679785, 0.817683),
        "ic50[d1]": (0.3626737, 0.0142954),
    }.items():
        assert (result.params[name], result.params_stderr[name]) == pytest.approx(estimate, 1e-5)
    row = result.groups[1]
    assert (row["ic50_lower"], row["ic50_upper"]) == pytest.approx((0.334208, 0.393454), 1e-5)
    assert (row["top_lower"], row["top_upper"]) == pytest.approx((98.00976, 101.43577), 1e-5)
    assert row["p"] == pytest.approx(-np.log10(0.3626737))
    assert result.derived["ratio"].value == pytest.approx(1.6776161 / 0.3626737)


@pytest.mark.slow
def test_more_parameters_than_one_fit_takes():
    slopes, x = np.arange(210.0), np.array([1, 2, 4])
    table = {"g": np.repeat(slopes, 3), "x": np.tile(x, 210), "y": np.outer(slopes, x).ravel() + 7}
    table["y"] += np.tile([0.02, -0.03, 0.01], 210)  # which no line can fit
    result = cenote.curve_fit(LINE, table, by="g", shared="q")
    assert result.x == pytest.approx([7, *slopes], abs=1e-9)
    assert result.success


@pytest.mark.slow
def test_a_plate_needs_no_starting_values():
    table, truth = plate(12, seed=1)
    rows = pd.DataFrame(cenote.curve_fit(HILL, table, by="drug", shared="top,bottom").groups)
    assert (abs(rows.ic50 - truth) < 4 * rows.ic50_stderr).all()


def test_without_sharing_each_group_is_a_fit_of_its_own():
    keywords = {"constraints": "q <= 1.5", "sigma": "1 + x"}
    result = cenote.curve_fit(LINE, LINES, by="g", **keywords)
    for row, (label, rows) in zip(result.groups, pd.DataFrame(LINES).groupby("g"), strict=True):
        alone = cenote.curve_fit(LINE, rows, **keywords)
        assert [row["m"], row["q"], row["m_stderr"]] == pytest.approx([*alone.x, alone.stderr[0]])
        assert result.band(x=5, group=label) == pytest.approx(alone.band(x=5))
    assert result.params["q[b]"] == pytest.approx(1.5)


def test_a_group_that_fails_spoils_no_other():
    table = {"x": [1, 2, 4, 1, -1, 2, 3], "y": [1, 1.7, 2.4, 1, 1, 2, 5], "g": list("aaabbbc")}
    result = cenote.curve_fit("y = m*log(x) + q", table, by="g")
    assert [row["status"] for row in result.groups] == ["converged", "failed", "failed"]
    assert result.params["m[a]"] == pytest.approx(0.7 / np.log(2))
    assert np.isnan(result.params["m[b]"])
    assert [note[:12] for note in result.notes] == ["in b: no fit", "in c: there "]


def test_a_group_that_biases_the_shared_parameters_is_named():
    table = {
        "x": [0, 1, 2] * 3,
        "y": [1, 2.1, 3, 1, 2.9, 5, 1, 9, 1],
        "g": np.repeat([1.0, 2, 3], 3),
    }
    result = cenote.curve_fit(LINE, table, by="g", shared="m", derived={"rise": "q - q[1.0]"})
    assert [bool(row["notes"]) for row in result.groups] == [False, False, True]
    assert result.derived["rise[2]"].value == pytest.approx(2.8 / 3)


def test_a_fixed_parameter_is_common_to_all():
    result = cenote.curve_fit(LINE, LINES, by="g", bounds={"q": 1})
    assert result.params == pytest.approx({"q": 1, "m[a]": 27.9 / 14, "m[b]": -8.1 / 14})


@pytest.mark.parametrize("shared", [None, "q"])
def test_a_fit_that_was_cut_resumes(shared):
    whole = cenote.curve_fit(LINE, LINES, by="g", shared=shared)
    cut = cenote.curve_fit(LINE, LINES, by="g", shared=shared, max_evals=1, checkpoint="a.cenote")
    assert cut.status == "budget"
    assert cenote.resume("a.cenote", max_evals=100).params == whole.params
    assert cenote.load("a.cenote").params_stderr == whole.params_stderr


@pytest.mark.parametrize(
    ("files", "by", "labels"),
    [
        (["long.csv"], "g", ["a", "b"]),
        (["blocks.txt"], "block", ["1", "2"]),
        (["a.csv", "b.csv"], "file", ["a", "b"]),
    ],
)
def test_the_command_groups_by_a_column_by_block_or_by_file(files, by, labels):
    (table := pd.DataFrame(LINES)).to_csv("long.csv", index=False)
    for label, rows in table.groupby("g"):
        rows[["x", "y"]].to_csv(f"{label}.csv", index=False)
    write("blocks.txt", "\n".join(Path(f"{label}.csv").read_text() for label in "ab"))
    groups = cli_json("fit", LINE, *files, "--by", by)["groups"]
    assert [(e["group"], round(e["m"], 9)) for e in groups] == list(
        zip(labels, [1.98, -1.02], strict=True)
    )


def test_the_table_is_exported_drawn_and_run_from_toml():
    pd.DataFrame(LINES | {"g": ["=1+1"] * 4 + ["<b>"] * 4}).to_csv("d.csv", index=False)
    write(
        "jobs.toml",
        f'[[job]]\nname = "a"\nfit = "{LINE}"\ndata = "d.csv"\nby = "g"\nshared = ["q"]',
    )
    params = cli_json("run", "jobs.toml")["jobs"]["a"]["params"]
    words = ("--by", "g", "--share", "q", "--checkpoint", "g.cenote", "--plot", "g.html")
    assert cli_json("fit", LINE, "d.csv", *words, "--predict", "x=9")["params"] == params
    assert "&lt;b&gt;" in Path("g.html").read_text()
    exported = pd.read_csv(io.StringIO(cli("export", "g.cenote").stdout))
    assert list(exported.group) == ["'=1+1", "<b>"]
    assert exported.m[1] == pytest.approx(params["m[<b>]"])


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"by": "h"}, "no column 'h'"),
        ({"by": None, "shared": "q"}, "shared needs groups"),
        ({"shared": "qq"}, "which is no parameter"),
        ({"shared": "m,q"}, "no parameter is left"),
        ({"shared": "q", "loss": "huber"}, "cannot honour Huber"),
        ({"method": "bfgs"}, "method does not go with"),
        ({"by": "y"}, "as many rows as it has parameters"),
        ({"xdata": LINES | {"g": [*"aaaabbb", None]}}, "g has no value at position 7"),
        ({"xdata": dict.fromkeys("xyg", np.arange(2001))}, "the limit is 4,000"),
    ],
)
def test_what_cannot_be_used_is_named(keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.curve_fit(LINE, **{"xdata": LINES, "by": "g"} | keywords)


@pytest.mark.parametrize(("top", "bottom"), [(100, 0), (0, 100)])
def test_of_shared_fits_that_tie_the_guess_chooses(top, bottom):
    table, guess = plate(3)[0], {"top": top, "bottom": bottom}
    result = cenote.curve_fit(HILL, table, by="drug", shared=["top", "bottom"], x0=guess)
    assert result.fun == pytest.approx(55.882711)
    assert abs(result.params["top"] - top) < 20


def test_files_whose_units_differ_get_a_note():
    files = [write(f"{unit}.csv", f"x ({unit}),y\n0,1\n1,3.1\n2,4.9\n") for unit in ("s", "min")]
    notes = cenote.curve_fit(LINE, files, by="file").notes
    assert "x is 'x (s)' in s, and 'x (min)' in min; no unit is converted" in notes
