import array
import importlib
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import cenote
from tests.support import assert_same_result, cli, rastrigin, recorded, write

JOB = {"fun": "x^2 + y", "bounds": {"x": (-1, 2), "y": (0, 1)}, "method": "bfgs", "max_evals": 4}


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"fun": "x^2 - y"}, r"formula changed from 'x\^2 \+ y' to 'x\^2 - y'"),
        ({"fun": sum}, "objective changed from formula to python"),
        ({"bounds": {"x": (-1, 3), "y": (0, 1)}}, "bounds changed"),
        ({"method": "dfp"}, "method changed from 'bfgs' to 'dfp'"),
        ({"options": {"xtol": 0.1}}, "options xtol changed"),
        ({"constraints": "x >= 1"}, "constraints changed"),
        ({"seed": 1}, "seed changed"),
        ({"starts": 2}, "starts changed"),
    ],
)
def test_a_changed_job_is_refused_by_name_and_the_file_is_kept(change, difference):
    cenote.minimize(**JOB, checkpoint="job")
    before = Path("job").read_bytes()
    with pytest.raises(cenote.JobFileError, match=difference):
        cenote.minimize(**JOB | change, checkpoint="job")
    assert Path("job").read_bytes() == before


def test_changed_code_or_data_is_noticed():
    def closure(data):
        return lambda x, shift=0: float(np.sum((data - x - shift) ** 2))

    def run(fun, **keywords):
        return cenote.minimize(fun, (0, 9), max_evals=5, checkpoint="job", **keywords)

    run(closure(np.arange(5.0)))
    assert run(closure(np.arange(5.0))).nfev == 5
    for fun, args in [(closure(np.arange(6.0)), ()), (closure(np.arange(5.0)), (1,)), (abs, ())]:
        with pytest.raises(cenote.JobFileError, match="different job"):
            run(fun, args=args)


def test_a_file_may_gain_comments_but_not_new_code():
    write("model.py", "def loss(x): return x[0]")
    cenote.minimize("model.py:loss", [(0, 1)], max_evals=3, checkpoint="job")
    write("model.py", "# a remark\ndef loss(x):\n    return x[0]")
    assert cenote.resume("job", max_evals=5).nfev == 5
    write("model.py", "def loss(x): return -x[0]")
    with pytest.raises(cenote.JobFileError, match="code of the objective changed"):
        cenote.resume("job", max_evals=7)


def test_code_that_raised_may_be_mended():
    write("model.py", "def loss(x): return 1 / float(x[0] - 2)")
    job = {"method": "grid", "options": {"points": 4}, "checkpoint": "job"}
    with pytest.raises(ZeroDivisionError):
        cenote.minimize("model.py:loss", [(0, 3)], **job)
    write("model.py", "def loss(x): return 1 / (float(x[0] - 2) or 1)")
    with pytest.warns(cenote.CenoteWarning, match="code has changed"):
        result = cenote.resume("job")
    assert result.nfev == 4
    assert "code was changed" in result.message


def test_resuming_calls_the_objective_for_new_points_only():
    fun, calls = recorded(rastrigin)
    cenote.minimize(fun, [(-5, 5)] * 2, max_evals=73, checkpoint="job")
    with pytest.raises(cenote.InputError, match="Pass it again"):
        cenote.resume("job")
    assert cenote.resume("job", fun).nfev == len(calls) == 73
    resumed = cenote.resume("job", fun, max_evals=200)
    assert len(calls) == 200
    assert_same_result(resumed, cenote.minimize(rastrigin, [(-5, 5)] * 2, max_evals=200))


def test_an_importable_function_is_found_again(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    write("importable_model.py", "def loss(x, shift): return abs(x - shift)")
    loss = importlib.import_module("importable_model").loss
    cenote.minimize(loss, (0, 3), args=(1.25,), max_evals=2, checkpoint="job")
    assert cenote.resume("job", max_evals=200).x == pytest.approx(1.25)


@dataclass
class Model:
    centre: float
    unused: float = 0.0

    def loss(self, x):
        return self.distance(x) ** 2

    def distance(self, x):
        return x - self.centre


def run(fun, args=()):
    return cenote.minimize(fun, (0, 9), args=args, max_evals=5, checkpoint="job")


@pytest.mark.parametrize(
    "objective",
    [
        lambda c: (Model(c).loss,),
        lambda c: (lambda x, model: model.loss(x), (Model(c),)),
        lambda c: (lambda x, table={"c": [c]}: x - table["c"][0],),
        lambda c: (lambda x, space=SimpleNamespace(c=c): x - space.c,),  # noqa: B008
        lambda c: (CubicSpline([0, 4, 9], [1, c, 1]),),
    ],
)
def test_a_parameter_is_noticed_wherever_it_is_kept(objective):
    run(*objective(1.0))
    assert run(*objective(1.0)).nfev == 5
    with pytest.raises(cenote.JobFileError, match=r"the value of .* changed"):
        run(*objective(3.0))


def test_what_the_objective_does_not_read_or_itself_changes_is_no_difference():
    buffer, log, model = np.zeros(3), [], Model(1.0)

    def fun(x):
        buffer[:] = x
        log.append(x)
        return model.loss(buffer.mean())

    run(fun)
    model.unused = 7.0
    assert run(fun).nfev == len(log) == 5


def test_changed_text_is_judged_by_a_repeated_evaluation():
    mode = {"name": "first"}

    def fun(x):
        return x * len(mode["name"])

    run(fun)
    mode["name"] = "second"
    with pytest.raises(cenote.JobFileError, match="reads mode, which changed; a point now"):
        run(fun)
    mode["name"] = "third"
    with pytest.warns(cenote.CenoteWarning, match="reads mode, which changed.*same value"):
        run(fun)


def test_another_function_of_the_file_or_other_data_under_it_is_refused():
    write("data.txt", "1 2")
    write(
        "model.py",
        """
        import numpy
        D = numpy.loadtxt("data.txt")
        def a(x): return x[0] * D[0]
        def b(x): return -x[0]
        """,
    )
    words = ["-b", "x=0:1", "--max-evals", 3, "--checkpoint", "job"]
    cli("minimize", "model.py:a", *words)
    assert "code of the objective changed" in cli("minimize", "model.py:b", *words, code=2).stderr
    write("data.txt", "5 2")
    assert "the value of D changed" in cli("resume", code=2).stderr


def test_an_exception_in_a_callback_does_not_let_another_objective_in():
    with pytest.raises(ZeroDivisionError):
        cenote.minimize(lambda x: x, (0, 9), callback=lambda _: 1 / 0, checkpoint="job")
    with pytest.raises(cenote.JobFileError):
        run(lambda x: -x)


def defined(body, **scope):
    exec(f"def g(x, shift=0, scale=1): return scale * x + shift\ndef f(x):\n {body}", scope)
    return scope["f"]


@pytest.mark.parametrize(
    ("body", "before", "after"),
    [
        ("return float(data.sum()) * x", *(np.ma.array([1, 2], mask=[n, 0]) for n in (0, 1))),
        ("return sum(data[0]) * x", [[1, 2], [3]], [[1], [2, 3]]),
        ("return data[0] * x", array.array("d", [1]), array.array("d", [2])),
        ("return len(str(data).strip('1[]')) + x", [[[[[[[[[[1]]]]]]]]]], [[[[[[[[[[2]]]]]]]]]]),
        ("return data('a') * x", {"a": 1}.get, {"a": 2}.get),
        ("return data['a'] * x", pd.Series([1, 2], ["a", "b"]), pd.Series([1, 2], ["b", "a"])),
        ("return globals()['atad'[::-1]] * x", 1, 2),
    ],
    ids=["mask", "nesting", "buffer", "deep", "method", "labels", "computed name"],
)
def test_a_change_in_data_is_noticed_however_it_is_held(body, before, after):
    cenote.minimize(defined(body, data=before), (1, 2), max_evals=3, checkpoint="job")
    cenote.minimize(defined(body, data=before), (1, 2), max_evals=4, checkpoint="job")
    with pytest.raises(cenote.JobFileError, match="different job"):
        cenote.minimize(defined(body, data=after), (1, 2), max_evals=5, checkpoint="job")


def test_a_keywords_name_matters_and_layout_does_not():
    def resume(body, budget):
        return cenote.minimize(defined(body), (1, 2), max_evals=budget, checkpoint="job")

    resume("a = x; b = a; return g(a * b, shift=3)", 3)
    assert resume("'Doc.'\n c = x\n d = c\n return g(c *\n d, shift=3)", 4).nfev == 4
    with pytest.raises(cenote.JobFileError, match="code of the objective"):
        resume("a = x; b = a; return g(a * b, scale=3)", 5)
