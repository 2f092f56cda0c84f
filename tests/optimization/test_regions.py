"""Conditional variables, mixtures, forbidden combinations and tables of candidates."""

import itertools
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import cenote
from cenote import Choice, Range
from cenote.problems.regions.polytope import Polytope
from cenote.solvers.constrained.quadratic_program import solve_quadratic
from tests.support import cli, cli_json, lines_in, write

NESTED = {
    "kernel": Choice("linear", "poly", "rbf"),
    "degree": Range(2, 4, step=1, when={"kernel": "poly"}),
    "scaling": Choice("auto", "given", when={"kernel": ["poly", "rbf"]}),
    "gamma": Range(1e-3, 10, log=True, when={"scaling": "given"}),
}
BLEND = dict.fromkeys("abcd", (0, 100))
SUM = "a + b + c + d == 100"
PARTS = {"part": ["p1", "p2", "p3", "p4"], "ohms": [10, 10, 47, 33], "maker": list("xxyy")}


def error(**settings):
    kernel, has_gamma = settings["kernel"], settings.get("scaling") == "given"
    assert ("degree" in settings, "gamma" in settings) == (kernel == "poly", has_gamma)
    assert ("scaling" in settings) == (kernel != "linear")
    return (math.log10(settings["gamma"]) + 1) ** 2 + (kernel != "rbf") if has_gamma else 3.0


def blend(x):
    return float(np.square(np.asarray(x) - [10, 55, 35, -3]).sum())


def test_a_variable_that_does_not_apply_is_not_passed_and_makes_no_points_differ():
    result = cenote.minimize(error, NESTED, max_evals=70, checkpoint="job")
    assert result.params == {"kernel": "rbf", "scaling": "given", "gamma": pytest.approx(0.1)}
    table = pd.DataFrame(result.history)
    assert (table.degree.notna() == (table.kernel == "poly")).all()
    assert not table.duplicated(list(NESTED)).any()
    cli("export", "job", "-o", "known.csv")
    assert "\nlinear,,,,3.0," in Path("known.csv").read_text()
    for known in ("job", "known.csv"):
        warm = cenote.minimize(error, NESTED, warm_start=known, max_evals=1)
        assert (len(warm.history), warm.fun <= result.fun) == (71, True)
    cenote.plot(result, "page.html")


def test_few_distinct_combinations_are_each_tried_once():
    bounds = NESTED | {"gamma": Choice(0.1, 1, when={"scaling": "given"})}
    result = cenote.minimize(error, bounds, allowed="degree <= 3")
    assert (result.nfev, result.message) == (1 + 2 * 3 + 3, "every point has been tried")


def test_a_program_gets_no_flag_and_no_line_for_it():
    write("deck.in", "kind {kind}\nturns {n}\n")
    script = """
        import sys
        print(sys.argv[1:], repr(open("deck.in").read()), file=open(sys.argv[1], "a"))
        print(1)
    """
    write("sim.py", script)
    log = Path("log").absolute()
    text = f"""
        [[job]]
        minimize.command = "{sys.executable} sim.py {log} {{n}} --n {{n}} n={{n}}"
        minimize.template = "deck.in"
        bounds = {{ kind = "bar,coil", n = {{ choices = [7], when = {{ kind = "coil" }} }} }}
    """
    cli("run", write("jobs.toml", text))
    assert sorted(lines_in("log")) == [
        f"['{log}', ''] 'kind bar\\n'",
        f"['{log}', '7', '--n', '7', 'n=7'] 'kind coil\\nturns 7\\n'",
    ]


def test_by_hand_the_sheet_is_empty_there_and_an_amendment_keeps_the_condition():
    bounds = ["-b", "additive=none,salt", "-b", "dose=1:9 when additive=salt"]
    cli("maximize", "--manual", *bounds, "--batch=4", "--checkpoint=job.cenote")
    cli("ask", "job", "-o", "runs.csv")
    sheet = pd.read_csv("runs.csv").assign(value=lambda rows: rows.dose.fillna(0))
    assert (sheet.dose.isna() == (sheet.additive == "none")).all() and sheet.dose.isna().any()
    sheet.to_csv("runs.csv", index=False)
    cli("tell", "job", "runs.csv")
    assert "lacks dose" in cli("tell", "job", "new", "additive=salt", "value=1", code=2).stderr
    cli(
        "resume",
        "job",
        "-b",
        "dose=0:30",
        "-b",
        "additive=none,salt,acid",
        "-b",
        "ph=1:5 when additive=acid",
    )
    history = cenote.load("job.cenote").history
    assert not history.notes and pd.DataFrame(history).dose.equals(sheet.dose.astype(float))
    points = cli_json("ask", "job", "--at", "ph=2")["points"]
    assert points[-1]["params"] == {"additive": "acid", "ph": 2}
    refusal = cli("resume", "job", "-b", "dose=0:30 when additive=none", code=2).stderr
    assert "changes whether it applied" in refusal


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"bounds": {"a": "x,y when b=x", "b": "x,y when a=x"}}, "circle: . depends on"),
        ({"bounds": {"n": (1, 3, "int"), "x": "0:1 when n=2"}}, "'n', which is not a choice"),
        ({"bounds": {"kind": "a,b", "x": "0:1 when knd=a"}}, "Did you mean 'kind'"),
        ({"bounds": {"kind": "red,blue", "x": "0:1 when kind=rde"}}, "Did you mean 'red'"),
        ({"bounds": {"n": "1,2", "x": "0:1 when n=3"}}, "n has no choice 3"),
        ({"fun": "n + x", "bounds": {"n": "1,2", "x": "0:1 when n=2"}}, "does not always apply"),
        ({"fun": lambda n, x: 0, "bounds": {"n": "1,2", "x": "0:1 when n=2"}}, "Write x=None"),
        ({"method": "direct"}, "direct cannot honour conditional variables"),
        ({"allowed": "kernel == 'ploy'"}, "Did you mean 'poly'"),
        ({"allowed": "kernel < 'poly'"}, "has no order"),
        ({"allowed": "degree + 1"}, "no comparison"),
        ({"allowed": "degree <="}, "cannot read allowed"),
        ({"allowed": "__import__('os').getpid() > 0"}, "unknown function"),
        ({"allowed": "kernel not in (linear, poly, rbf)"}, "nothing is allowed"),
        ({"allowed": lambda kernel: None}, "must return True or False"),
        ({"allowed": "kernel != linear", "x0": {"kernel": "linear"}}, "x0 is ruled out"),
        ({"candidates": PARTS}, "leave out the bounds"),
        ({"candidates": {"a": [1, None]}, "bounds": None}, "row 2 of the candidates has no value"),
        ({"candidates": {"a": np.zeros(1_000_001)}, "bounds": None}, "1 to 1,000,000 rows"),
        ({"bounds": BLEND, "constraints": "a*b == 9", "keep_feasible": True}, "not linear"),
    ],
)
def test_what_cannot_be_honoured_is_refused(keywords, complaint):
    with pytest.raises(cenote.InputError, match=complaint):
        cenote.minimize(**{"fun": lambda **_: 0.0, "bounds": NESTED} | keywords)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_projection_is_the_nearest_point_of_the_polytope(seed):
    random, equalities = np.random.default_rng(seed), np.array([True, False, False])
    rows, sides = random.normal(size=(3, 5)), 10 ** random.uniform(-2, 2, 5)
    offsets = -rows @ (sides * random.random(5)) - 0.1 * ~equalities
    points = sides * random.random((8, 5))
    found = Polytope(rows, offsets, equalities, sides).nearest(points, 0 * sides, sides)
    program = np.vstack([rows * sides, np.eye(5), -np.eye(5)]), np.r_[-offsets, [1] * 5, [0] * 5]
    for x, ours in zip(points / sides, found / sides, strict=True):
        nearest, _ = solve_quadratic(np.eye(5), -x, *program, np.pad(equalities, (0, 10)))
        assert ours == pytest.approx(nearest, abs=1e-7)


def test_blends_are_drawn_evenly_from_the_simplex():
    random, sides = np.random.default_rng(0), np.ones(4)
    simplex = Polytope(sides[None], np.array([-1.0]), np.array([True]), sides)
    starts = simplex.nearest(random.random((4000, 4)), 0 * sides, sides)
    shares = simplex.spread(starts, 0 * sides, sides, random)
    assert shares.var(axis=0) == pytest.approx([3 / 80] * 4, rel=0.1)  # Dirichlet's variance


@pytest.mark.parametrize(
    "keywords",
    [
        {"max_evals": 90},
        {"max_evals": 90, "bounds": dict.fromkeys("abcd", (0, None))},
        {"max_evals": 25, "bounds": dict.fromkeys("abcd", Range(0, 100, step=5))},
        {"method": "bfgs", "constraints": LinearConstraint([[1] * 4], 100, 100)},
    ],
)
def test_a_search_stays_among_the_blends_and_finds_the_best(keywords):
    job = {"bounds": BLEND, "constraints": SUM, "keep_feasible": True} | keywords
    result = cenote.minimize(blend, **job)
    assert result.history.x.sum(axis=1) == pytest.approx(100, abs=1e-12)
    assert result.x == pytest.approx([10, 55, 35, 0], abs=1e-2)
    assert (result.violation, result.multipliers) == (0, None)


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_by_hand_each_batch_is_full_varied_round_and_adds_up(unit):
    rules = [f"a + b + c + d == {100 * unit}", "b <= 2*c"]
    bounds = dict.fromkeys("abcd", (0, 100 * unit))
    stepper = cenote.Stepper(bounds, constraints=rules, noisy=True, batch=8)
    for _ in range(3):
        blends = stepper.ask()
        assert (blends[:, 1] <= 2 * blends[:, 2]).all()
        percent = blends / unit
        assert percent.sum(axis=1) == pytest.approx([100] * 8, abs=1e-12)
        assert percent == pytest.approx(percent.round(3), abs=1e-10)
        assert np.median([math.dist(*pair) for pair in itertools.combinations(percent, 2)]) > 15
        stepper.tell([blend(each) + np.sin(each[0]).round() for each in percent.round()])
    stepper.enqueue({"a": 12.5 * unit})
    (point,) = stepper.suggest(1)
    assert point["a"] == 12.5 * unit
    assert sum(point[name] for name in "abcd") / unit == pytest.approx(100, abs=1e-12)


def test_a_program_is_told_digits_that_add_up():
    line = "awk 'BEGIN {{ print {a:.0f} * {b:.0f} + {c:.1f} }}'"
    job = {"constraints": "a + b + c == 100", "keep_feasible": True, "max_evals": 12}
    points = cenote.minimize(cenote.Command(line), dict.fromkeys("abc", (0, 100)), **job).history.x
    assert (points == points.round()).all() and (points.sum(axis=1) == 100).all()


def test_sums_that_cannot_be_met_cost_nothing():
    result = cenote.minimize(blend, BLEND, constraints="a + b == 300", keep_feasible=True)
    assert (result.status, result.nfev) == ("infeasible", 0)


@pytest.mark.parametrize(
    ("allowed", "keywords"),
    [
        ("solvent != 'THF' or temp <= 66", {"max_evals": 80}),
        ("not (solvent in (THF,) and 66 < temp)", {"noisy": True, "batch": 6, "max_evals": 24}),
        (lambda solvent, temp: solvent != "THF" or temp <= 66, {"max_evals": 25}),
    ],
)
def test_a_forbidden_point_is_never_run_and_costs_nothing(allowed, keywords):
    bounds = {"solvent": Choice("THF", "DMF"), "temp": (20, 100), "hours": (1, 9)}

    def crop(solvent, temp, hours):
        assert solvent != "THF" or temp <= 66
        return temp + 50 * (solvent == "THF") - (hours - 3) ** 2

    result = cenote.maximize(crop, bounds, allowed=allowed, **keywords)
    assert (result.nfev, result.nfail, result.params["solvent"]) == (
        keywords["max_evals"],
        0,
        "THF",
    )
    assert result.params["temp"] > 64


@pytest.mark.parametrize(
    ("rule", "same"),
    [
        ("a + b = 0.3 or flag", lambda a, b, flag, **_: round(a + b, 9) == 0.3 or flag),
        ("0.1 < a < 0.3 and not flag", lambda a, flag, **_: a == 0.2 and not flag),
        (
            "first != second and a^2 \u2265 b",
            lambda a, b, first, second, **_: first != second and a * a >= b,
        ),
        ("not lambda > 1", lambda **given: given.get("lambda", 0) <= 1),
    ],
)
def test_a_formula_allows_what_it_says(rule, same):
    tenths = Range(0, 0.3, step=0.1)
    bounds = {
        "a": tenths,
        "b": tenths,
        "flag": Choice(True, False),
        "first": "x,y",
        "second": "z,y",
    }
    bounds["lambda"] = "1,2 when flag=True"

    def points(allowed):
        stepper = cenote.Stepper(bounds, allowed=allowed, batch=256)
        return sorted(str(list(each.values())[1:]) for each in stepper.suggest())

    assert 0 < len(found := points(rule)) < len(points(None)) and found == points(same)


def test_an_amended_rule_rules_out_earlier_points_too():
    cenote.maximize("n + m", {"n": (1, 4, "int"), "m": (1, 3, "int")}, checkpoint="job")
    assert cli_json("resume", "job", "--allowed", "n * m < 7 and n != 2")["fun"] == 5
    assert cenote.resume("job", allowed="").fun == 7


def test_several_objectives_keep_to_a_region():
    def goals(x):
        assert x.sum() == pytest.approx(100, abs=1e-12) and not 40 < x[0] < 60
        return x[0], (x[0] - 100) ** 2 + x[1]

    job = {"constraints": SUM, "keep_feasible": True, "allowed": "a <= 40 or a >= 60"}
    for method, most in (("auto", 25), ("nsga-ii", 250)):
        result = cenote.minimize(
            goals, BLEND, objective=["u", "v"], method=method, max_evals=most, **job
        )
        assert (result.nfev, len(result.front) > 8) == (most, True)


@pytest.mark.parametrize(
    "fun",
    [
        lambda part: PARTS["ohms"][int(part[1]) - 1] - (part == "p2"),
        lambda **row: row["ohms"] - (row["part"] == "p2"),
        lambda ohms, maker: ohms + {"x": -1, "y": 0}[maker],
    ],
)
def test_each_candidate_is_run_once_with_its_name(fun):
    result = cenote.minimize(fun, candidates=pd.DataFrame(PARTS).set_index("part"))
    assert sorted(row["part"] for row in result.history) == PARTS["part"]
    assert (result.fun, result.params["ohms"], result.status) == (9, 10, "converged")


def test_the_model_finds_a_good_row_among_many_and_a_resume_needs_no_table():
    rows = np.random.default_rng(0).normal(size=(3000, 4))
    pd.DataFrame(rows, columns=["a", "b", "c", "log P"]).assign(id=range(3000)).to_csv(
        "lib.csv", index=False
    )
    formula = "(a - 1)^2 + (b + 1)^2 + log_P^2"
    cli(
        "minimize",
        formula,
        "--candidates=lib.csv",
        "-c",
        "c <= 1",
        "--max-evals=15",
        "--checkpoint=job",
    )
    Path("lib.csv").unlink()
    result = cenote.resume("job", max_evals=30)
    values = np.where(rows[:, 2] <= 1, np.square(rows - [1, -1, 0, 0])[:, [0, 1, 3]].sum(1), 99)
    names = [int(row["id"]) for row in result.history]
    assert result.history.fun == pytest.approx(values[names]) and len(set(names)) == 30
    assert np.count_nonzero(values < result.fun - 1e-9) < 3
    cenote.plot(result, "page.html")


def test_by_hand_no_pending_row_is_suggested_again_and_a_name_is_enough():
    stepper = cenote.Stepper(candidates=PARTS)
    stepper.ingest({"part": "p3", "fun": 1.0})
    stepper.enqueue({"part": "p2"})
    suggested = [each["part"] for count in (1, 1, 5) for each in stepper.suggest(count)]
    assert (suggested[0], sorted(suggested)) == ("p2", ["p1", "p2", "p4"])
    with pytest.raises(cenote.InputError, match="no row of the candidates"):
        stepper.ingest({"part": "p1", "ohms": 33, "fun": 0.0})
    noisy = cenote.Stepper(candidates=PARTS, noisy=True, max_evals=9)
    while not noisy.done:
        noisy.tell([x[1] + len(noisy.result.history) % 2 for x in noisy.ask()])
    assert (noisy.result.nfev, noisy.result.params["ohms"]) == (9, 10)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("t,on\n1,TRUE\n2,false\n3,True\n", [(1, True), (2, False), (3, True)]),
        ("base,salt\nKOH,x\nKOH,y\nTEA,x\n", [("KOH", "x"), ("KOH", "y"), ("TEA", "x")]),
        (
            "a,R\nx,4k7\nx,1k\ny,470\ny,2k2\n",
            [("x", "4k7"), ("x", "1k"), ("y", "470"), ("y", "2k2")],
        ),
        ("Parts\nmaker,t\n-,s\nx,1\nx,2\n", [("x", 1), ("x", 2)]),
    ],
)
def test_each_row_under_the_header_is_a_candidate(text, rows):
    points = cenote.Stepper(candidates=write("rows.csv", text)).suggest(9)
    assert sorted(tuple(each.values())[1:] for each in points) == sorted(rows)


def test_a_format_must_write_each_candidate_exactly():
    with pytest.raises(cenote.InputError, match="too few digits"):
        cenote.minimize(cenote.Command("echo {c:.1f}"), candidates={"c": [0.125, 1, 2]})


def test_a_prediction_needs_no_name_of_a_candidate():
    table = {"id": list("abcdefghij"), "x": np.arange(10) * 1.25}
    result = cenote.minimize(lambda x: (x - 3) ** 2, candidates=table, max_evals=10)
    known, new = cenote.predict(result, [{"x": 5}, {"x": 6.5}])
    assert known == {"fun": 4, "fun_sd": 0} and new["fun"] == pytest.approx(12.25, abs=0.5)


def test_by_hand_a_forced_blend_is_round_and_a_new_sum_withdraws_the_old_blends():
    cli(
        "maximize",
        "--manual",
        "--batch=3",
        "--checkpoint=job",
        *(f"-b{e}=0:100" for e in "abc"),
        "-c",
        "a + b + c == 100",
        "--allowed",
        "a < 90",
    )
    waiting = cli_json("ask", "job", "--at", "a=20.25")["points"]
    assert len(waiting) == 4 and all(len(str(each["params"]["b"])) < 7 for each in waiting)
    waiting = cli_json("resume", "job", "-c", "a + b + c == 90")["points"]
    assert [sum(each["params"].values()) for each in waiting] == pytest.approx([90] * 3)


@pytest.mark.parametrize("place", range(4))
def test_a_candidate_with_an_empty_cell_is_refused_wherever_it_stands(place):
    rows = ["A1,X,1", "A2,X,2", "A3,Y,5"]
    rows.insert(place, "A6,Z,")
    path = write("parts.csv", "\n".join(["additive,supplier,dose", *rows]))
    with pytest.raises(cenote.InputError, match=f"row {place + 2} of the candidates has no value"):
        cenote.Stepper(candidates=path)


@pytest.mark.parametrize("flags", [{}, {"rows": "3:"}])
def test_a_row_of_units_is_no_candidate_and_no_header(flags):
    path = write("parts.csv", "grade,flow,price\n,g/10min,EUR/kg\nR1,12,1.2\nR2,20,1.4\nR3,8,1.1\n")
    result = cenote.minimize(lambda flow, price: price, candidates=path, **flags)
    assert (result.params["grade"], result.nfev) == ("R3", 3)


def test_a_flag_for_tables_is_the_candidates_unless_the_warm_start_could_take_it():
    job = {"candidates": write("parts.csv", "a,b\n1,1\n2,1\n3,2\n4,2\n"), "rows": "3:"}
    cenote.minimize(sum, **job, max_evals=1, checkpoint="old.cenote")
    assert cenote.minimize(sum, **job, warm_start="old.cenote").fun == 3
    with pytest.raises(cenote.InputError, match="for the candidates or for the warm start"):
        cenote.minimize(sum, **job, warm_start=write("known.csv", "a,b,fun\n2,1,3\n"))


def test_by_hand_a_blend_that_misses_its_sum_is_named():
    bounds = ("-b", "a=0:100", "-b", "b=0:100")
    cli("maximize", "--manual", *bounds, "-c", "a + b == 100", "--batch=2", "--checkpoint=job")
    assert "warning" not in cli("tell", "job", "1=5").stderr
    said = cli("tell", "job", "2=9", "--at", "a=30.02", "--at", "b=70").stderr
    assert "misses a + b == 100 cannot be the best: 2." in said
    cli("maximize", "--manual", *bounds, "-c", "a + b == 250", code=1)


def test_a_prediction_says_where_no_run_is_allowed():
    result = cenote.minimize(sum, {"a": (0, 1), "b": (0, 1)}, allowed="a < 0.5", max_evals=14)
    with pytest.warns(cenote.CenoteWarning, match="ruled out by allowed"):
        cenote.predict(result, [{"a": 0.9, "b": 0.5}])
