from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import cenote
from benchmarks.curves import curves
from cenote.problems.losses import huber
from tests.support import assert_same_result, cli, cli_json, write

T = np.linspace(0, 4, 30)
NOISE = np.random.default_rng(1).standard_normal(30)
TABLE = {"t": T, "y": 3 * np.exp(-1.3 * T) + 0.5 + 0.05 * NOISE}
DECAY = "y = a*exp(-b*t) + c"


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


@pytest.mark.parametrize("curve", list(curves(99)), ids=lambda curve: curve.name)
@pytest.mark.slow
def test_a_formula_needs_no_start(curve):
    truth = np.array(list(curve.truth.values()))
    peer = optimize.least_squares(lambda u: curve.residuals(u * truth), truth**0, x_scale="jac")
    result = cenote.curve_fit(f"y = {curve.formula}", {"x": curve.x, "y": curve.y})
    assert (result.status, result.fun <= 2 * peer.cost * (1 + 1e-9)) == ("converged", True)


@pytest.mark.parametrize(("across", "up"), [(1e-9, 1e12), (1e7, -1e-15)])
def test_units_do_not_matter(across, up):
    usual = cenote.curve_fit(DECAY, TABLE)
    scaled = cenote.curve_fit(DECAY, {"t": across * T, "y": up * TABLE["y"]})
    units = np.array([up, 1 / across, up])
    assert scaled.x / units == pytest.approx(usual.x)
    assert scaled.stderr / np.abs(units) == pytest.approx(usual.stderr)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("model", [DECAY.replace("t)", "x)"), decay])
def test_weights_and_errors_agree_with_scipys(model, absolute):
    given = {"sigma": 0.02 + 0.03 * T, "absolute_sigma": absolute}
    x, covariance = optimize.curve_fit(decay, T, TABLE["y"], xtol=1e-14, ftol=1e-14, **given)
    result = cenote.curve_fit(model, T, TABLE["y"], **given)
    assert result.params == pytest.approx(dict(zip("abc", x, strict=True)), rel=1e-6)
    assert result.covariance == pytest.approx(covariance, rel=1e-4)
    assert result.predict([5, 6]) == pytest.approx(decay(np.array([5, 6]), *x))


def test_a_line_has_the_textbooks_statistics():
    line, result = stats.linregress(T, TABLE["y"]), cenote.curve_fit("y = m*t + q", TABLE)
    reach = stats.t.ppf(0.975, 28)
    assert result.confidence_intervals[0] == pytest.approx(
        line.slope + reach * line.stderr * np.array([-1, 1])
    )
    assert result.r_squared == pytest.approx(line.rvalue**2)
    assert result.correlation[0, 1] == pytest.approx(-T.mean() / np.sqrt(np.mean(T**2)))
    assert np.diff(result.band(t=0)) == pytest.approx(2 * reach * line.intercept_stderr)
    scattered = np.hypot(line.intercept_stderr, result.residual_sd)
    assert np.diff(result.band(t=0, scatter=True)) == pytest.approx(2 * reach * scattered)


@pytest.mark.parametrize("model", [DECAY.replace("t)", "x)"), decay])
def test_hubers_loss_resists_outliers(model):
    clean, spoilt = cenote.curve_fit(DECAY, TABLE), TABLE["y"].copy()
    spoilt[[7, 20]] += [400, -30]
    result = cenote.curve_fit(model, T, spoilt, loss="huber")
    assert (np.abs(result.x - clean.x) < 1.5 * clean.stderr).all()
    assert result.stderr == pytest.approx(clean.stderr, rel=0.4)
    exact = np.where(np.abs(spoilt) > 9, spoilt, decay(T, 3, 1.3, 0.5))
    assert cenote.curve_fit(model, T, exact, loss="huber").x == pytest.approx([3, 1.3, 0.5], 1e-4)


@given(st.lists(st.floats(-9, 9).filter(lambda r: abs(r) > 1e-3), min_size=8, max_size=20))
def test_hubers_gradient_is_that_of_the_clipped_residuals(values):
    residuals = np.array(values)
    robust, steps = huber(residuals, 2), 1e-7 * np.eye(len(values))
    slopes = (huber(residuals + steps, 2).value - huber(residuals - steps, 2).value) / 2e-7
    assert slopes == pytest.approx(2 * robust.gain**2 * robust.weights * residuals, 1e-3, 1e-5)


def test_hubers_loss_is_the_sum_of_squares_for_normal_errors():
    robust = huber(3 * np.random.default_rng(0).standard_normal(10**5), 0)
    assert (robust.sd, robust.value) == (pytest.approx(3, 0.01), pytest.approx(9e5, 0.02))


def test_what_the_data_cannot_tell_is_said():
    product = cenote.curve_fit("y = a*k*exp(-b*t) + c", TABLE)
    assert (product.undetermined, product.alternatives) == (["a", "k"], [])
    assert product.stderr[1:3] == pytest.approx(cenote.curve_fit(DECAY, TABLE).stderr[1:])
    mirrored = cenote.curve_fit("y = a*exp(-(t/w)^2) + c", TABLE)
    assert mirrored.alternatives[0]["w"] == pytest.approx(-mirrored.params["w"])
    assert "other parameters fit equally well: w = -" in str(mirrored)


def test_bounds_guesses_constraints_and_fixed_parameters():
    result = cenote.curve_fit(DECAY, TABLE, bounds={"a": (None, 2), "c": 0.5}, x0={"b": 9})
    assert (result.params["a"], result.params["c"], result.at_bound) == (2, 0.5, ["a"])
    tied = cenote.curve_fit(DECAY, TABLE, constraints="a + c == 3")
    alike = cenote.curve_fit("y = a*exp(-b*t) + 3 - a", TABLE)
    assert tied.x[:2] == pytest.approx(alike.x, rel=1e-5)
    assert tied.stderr[:2] == pytest.approx(alike.stderr, rel=1e-4)
    assert cenote.curve_fit("y = a*exp(-(t/w)^2)", TABLE, x0={"w": -1}).params["w"] < 0


def test_either_side_may_be_a_formula_of_several_columns():
    table = pd.DataFrame({"time (s)": T, "dose": T % 1, "rate": np.exp(2 * T * (T % 1) ** 1.5 + 1)})
    result = cenote.curve_fit("log(rate) = e + k*time*dose^n", table)
    assert result.params == pytest.approx({"e": 1, "k": 2, "n": 1.5})
    assert result.predict(time=[1, 2], dose=1) == pytest.approx([3, 5])
    assert cenote.plot(result).axes[1].get_xlabel() == "fitted log(rate)"


ROWS = [(0, 1.25), (1, 3.5), (2, 5.25), (3, 7.5)]


@pytest.mark.parametrize(
    ("head", "row", "foot"),
    [
        ("t,y\n", "{},{}\n", ""),
        ('# 5" disc, run 7\n# gain = 2.5\n#  t [s]   y [V]\n', "  {}\t {:e}\n", "# end\n"),
        ("Model 3, serial 12\nPoints: 4\n\nt (s) y (mV)\n", "{} {} ! ok\n", "End of data\n"),
        ("T;Y;remark\r\ns;V;\r\n", "{};{};ok 1\r\n", "4;;lost\r\n"),
        ("% t/s, y/V\n", "{}, {}\n", "4, nan\nTotal,17.5\n"),
        ("t y\n", "{}  {};\n", ""),
        ("Sample no   t   y\n", "A1 {} {}\n", ""),
        ("name\tt\ty\n", "a b\t{}\t{}\n", "name\tt\ty\n"),
    ],
)
def test_files_are_read_as_instruments_write_them(head, row, foot):
    body = "".join(row.format(*each) for each in ROWS)
    Path("data").write_text(head + (body.replace(".", ",") if ";" in row else body) + foot)
    write("data", Path("data").read_text().replace(";\n", "\n"))
    result = cenote.curve_fit("y = a*t + b", "data")
    assert (result.x.tolist(), result.rows) == (pytest.approx([2.05, 1.3]), 4)
    assert result.skipped == foot.startswith("4")


def test_the_command_prints_predicts_draws_and_resumes():
    pd.DataFrame(TABLE | {"sd": np.where(T > 0, 0.05, np.nan)}).to_csv("data.csv", index=False)
    words = ["fit", DECAY, "data.csv", "--sigma=sd", "-b", "b=0:inf", "--checkpoint=job"]
    assert "no standard errors" in cli(*words, "--max-evals=1").stdout
    whole = cenote.curve_fit(DECAY, "data.csv", sigma="sd", bounds={"b": (0, None)}, max_evals=99)
    printed = cli_json(*words, "--max-evals=99", "--predict", "t=5,6", "--plot=fit.svg")
    assert (printed["stderr"], printed["skipped"]) == (whole.stderr.tolist(), 1)
    assert printed["predictions"]["predicted"] == whole.predict(t=[5, 6]).tolist()
    assert "95% band" in Path("fit.svg").read_text()
    write("data.csv", Path("data.csv").read_text().replace("0.05", "0.06"))
    assert "the numbers in objective sigma changed" in cli(*words, code=2).stderr
    Path("data.csv").unlink()
    assert_same_result(cenote.resume("job", max_evals=200), whole)
    assert cenote.load("job").predict(1) == whole.predict(1)


def test_in_a_file_of_jobs():
    write("rows.txt", "1 3\n2 5\n3 7\n")
    write("jobs.toml", '[[job]]\nfit = "y = a*x + b"\ndata = "rows.txt"\nloss = "huber"')
    assert cli_json("run", "jobs.toml")["jobs"]["1"]["x"] == pytest.approx([2, 1])


def test_a_functions_job_is_refused_for_other_data():
    cenote.curve_fit(decay, T, TABLE["y"], checkpoint="job")
    with pytest.raises(cenote.InputError, match="holds no Python function"):
        cenote.load("job").predict(1)
    with pytest.raises(cenote.JobFileError, match="changed"):
        cenote.curve_fit(decay, T, 2 * TABLE["y"], checkpoint="job")


@pytest.mark.parametrize(
    ("model", "keywords", "complaint"),
    [
        ("a*t + b", {}, "on the left"),
        ("z = a*t", {}, "no column 'z'"),
        ("y = a*time + b", {}, "uses no column .* t, y"),
        ("y = 2*t", {}, "nothing to fit"),
        ("y = a t", {}, "column 7"),
        ("log(y - 1) = a*t", {}, "is nan at position"),
        (DECAY, {"sigma": 0 * T}, "above 0"),
        (DECAY, {"sigma": "sd"}, "no column 'sd'"),
        (DECAY, {"bounds": {"d": (0, 1)}}, "no parameter"),
        (DECAY, {"bounds": {"a": (0, 9, "int")}}, "steps or choices"),
        (DECAY, {"loss": "hubert"}, "Did you mean"),
        (DECAY, {"batch": 4}, "Leave it out"),
    ],
)
def test_what_cannot_be_used_is_named(model, keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.curve_fit(model, TABLE, **keywords)


def test_uneven_rows_resolve_a_wave_that_is_shorter_than_their_mean_gap():
    random = np.random.default_rng(0)
    x = random.uniform(0, 300, 80)
    table = {"x": x, "y": 50 * np.sin(2 * np.pi * x / 4.23 + 1) + random.normal(0, 5, 80)}
    result = cenote.curve_fit("y = a*sin(2*pi*x/period + p)", table)
    assert abs(result.params["period"]) == pytest.approx(4.23, abs=0.01)


@pytest.mark.parametrize("bounds", [None, (0, 9), ([0, 1], [5, 10]), [(0, 5), (1, 10)]])
def test_a_function_takes_scipys_jac_and_bounds(bounds):
    def slopes(t, a, b):
        return np.column_stack([np.exp(-b * t), -a * t * np.exp(-b * t)])

    job = {"jac": slopes, "bounds": bounds}
    result = cenote.curve_fit(lambda t, a, b: decay(t, a, b, 0), T, decay(T, 3, 1.3, 0), **job)
    assert (result.status, result.x) == ("converged", pytest.approx([3, 1.3]))


def test_a_row_outside_the_models_domain_is_named():
    assert "t = 0" in cenote.curve_fit("y = a*log(t) + b", TABLE).message


@pytest.mark.parametrize("times", ["\N{MIDDLE DOT}", "*"])
def test_e_before_a_product_is_a_parameter(times):
    x = np.arange(8.0)
    result = cenote.curve_fit(f"y = d{times}x^2 + e{times}x", {"x": x, "y": 2 * x**2 + 7 * x})
    assert result.params == pytest.approx({"d": 2, "e": 7})


def test_a_column_may_be_named_sigma():
    table = {"strain": [1, 2, 3, 4], "sigma": [2, np.nan, 6, 8]}
    assert cenote.curve_fit("sigma = E*strain", table, sigma=0.1).skipped == 1
    with pytest.raises(cenote.InputError, match="above 0"):
        cenote.curve_fit("sigma = E*strain", table, sigma=[0.1, 0.1, 0, 0.1])


def test_bounds_in_an_array_count_the_parameters():
    bounds = np.array([[0, 5], [0, 5]])
    result = cenote.curve_fit(lambda x, *p: p[0] * x + p[1], [1, 2, 3], [3, 5, 7], bounds=bounds)
    assert result.x == pytest.approx([2, 1])


def test_a_second_guess_is_not_dropped_in_silence():
    with pytest.raises(cenote.InputError, match="one guess"):
        cenote.curve_fit(lambda x, a, b: a * x + b, [1, 2, 3], [3, 5, 7], x0=[[1, 1], [5, 5]])


def test_a_constant_is_drawn():
    figure = cenote.plot(cenote.curve_fit(lambda x, a: a, [1, 2, 3], [2, 2.1, 1.9]))
    (curve,) = (each for each in figure.axes[0].lines if each.get_label() == "fit")
    assert curve.get_ydata() == pytest.approx([2, 2, 2])
