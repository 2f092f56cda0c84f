"""What is edited between launches or during one, and the owner's last word."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, sparse, spatial, stats

import cenote
from tests.support import cli, write

FILES = {
    "model.py": """
import data, helper

def loss(x):
    return helper.f(x[0]) + data.Y[0] + float(open("offset.txt").read())
""",
    "helper.py": "K = 2\ndef f(v):\n    return (v - K) ** 2\n",
    "data.py": "import numpy\nY = numpy.array([1.0, 2.0])\nZ = 3\n",
    "offset.txt": "0.5",
}


def begin():
    for name, text in FILES.items():
        write(name, text)
    return cenote.minimize("model.py:loss", [(0, 9)], max_evals=6, checkpoint="job")


def edit(name, old, new):
    write(name, Path(name).read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "difference"),
    [
        ("helper.py", "** 2", "** 4", "the code of helper.f changed"),
        ("helper.py", "K = 2", "K = 3", "the value of K changed"),
        ("data.py", "2.0", "5.0", r"the value of data\.Y changed"),
        ("model.py", "    return", "    print(x)\n    return", "the code of the objective changed"),
        ("offset.txt", "5", "7", "offset.txt changed; a point now gives"),
    ],
)
def test_an_edit_is_refused_until_it_is_accepted(name, old, new, difference):
    before, content = begin(), Path("job").read_bytes()
    edit(name, old, new)
    with pytest.raises(cenote.JobFileError, match=f"{difference}.*--accept-changes"):
        cenote.resume("job")
    assert Path("job").read_bytes() == content
    assert cenote.resume("job", max_evals=8, accept_changes=True).nfev == 8
    after = cenote.resume("job", max_evals=9)
    assert "changes were accepted after 6 evaluations" in after.message
    assert np.array_equal(after.history.fun[:6], before.history.fun)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("model.py", "(x):", '(x):\n    """The loss."""'),
        ("model.py", "def loss", "def other(): return 1\n\ndef loss"),
        ("helper.py", "K = 2", "import os\nK = 2\nUNUSED = os.getpid()"),
        ("data.py", "Z = 3", "Z = 4"),
        ("offset.txt", "0.5", "0.50"),
    ],
)
def test_an_edit_that_it_cannot_reach_or_feel_is_no_difference(name, old, new):
    begin()
    edit(name, old, new)
    assert cenote.resume("job", max_evals=8).nfev == 8


@pytest.mark.parametrize(
    "objective",
    [
        lambda c: lambda x, a=sparse.csr_matrix([[c]]): (a @ x)[0],  # noqa: B008
        lambda c: lambda x, tree=spatial.cKDTree([[c]]): tree.query(x)[0],  # noqa: B008
        lambda c: np.vectorize(lambda v: v - c),
        lambda c: lambda x, law=stats.norm(c): law.pdf(x[0]),  # noqa: B008
        lambda c: lambda x, odd=frozenset({c, "a"}): x[0] + (3.0 in odd),
    ],
)
def test_data_is_noticed_inside_a_librarys_objects(objective):
    def run(c):
        return cenote.minimize(objective(c), [(1, 9)], max_evals=5, checkpoint="job")

    assert run(1.0).fun == run(1.0).fun
    with pytest.raises(cenote.JobFileError, match="changed"):
        run(3.0)


def test_another_function_through_scipy_with_its_gradient_is_refused():
    def run(fun):
        method = cenote.scipy_method("bfgs", checkpoint="job")
        return optimize.minimize(fun, [2.0], jac=True, bounds=[(-3, 3)], method=method)

    for _ in range(2):
        assert run(lambda x: (x @ x, 2 * x)).x == pytest.approx(0, abs=1e-6)
    with pytest.raises(cenote.JobFileError, match="code of the objective"):
        run(lambda x: ((x - 1) @ (x - 1), 2 * (x - 1)))


@pytest.mark.parametrize("change", [["x^2", "-b", "x=-1:9"], ["x^2 + 1", "-b", "x=-1:2"]])
def test_the_way_forward_that_a_refusal_names_keeps_the_points(change):
    cenote.minimize("x^2", {"x": (-1, 2)}, method="direct", max_evals=7, checkpoint="job")
    words = ["minimize", *change, "-m", "direct", "--max-evals", 1]
    advice = cli(*words, "--checkpoint", "job", "--accept-changes", code=2).stderr
    cli(*shlex.split(advice.partition("amend it: cenote ")[2].partition(" (in Python")[0]))
    history = cenote.load("job").history
    assert len(history) == 7
    assert history.fun == pytest.approx(history.x[:, 0] ** 2 + ("+" in change[0]))


@pytest.mark.parametrize("name", ["sim.sh", "k"])
def test_a_program_that_is_edited_as_it_runs_puts_no_other_value_in_the_record(name):
    write("k", "1")
    write("log", "begun")
    write("sim.sh", "echo >> log; sh editor.sh; echo $(cat k)$1\n")
    new = {"k": "printf 2 > k", "sim.sh": "echo 'echo 3$1' > new; mv new sim.sh"}[name]
    write("editor.sh", f"[ $(wc -l < log) -ne 5 ] || {{ {new}; }}")
    job = {"method": "grid", "options": {"points": 9}, "checkpoint": "job"}
    with pytest.raises(cenote.JobFileError, match=f"{name} changed; a point now gives"):
        cenote.minimize(cenote.Command("sh sim.sh {x}"), {"x": (1, 9)}, **job)
    history = cenote.load("job").history
    assert history.fun.tolist() == (10 + history.x[:, 0]).tolist()
    assert len(history) == 4


def test_a_noisy_job_is_not_refused_for_its_noise():
    random = np.random.default_rng(0)
    write("notes", "a")

    def fun(x):
        return x + len(Path("notes").read_text()) * 0 + random.random()

    cenote.minimize(fun, (0, 1), method="direct", max_evals=9, checkpoint="job")
    write("notes", "b")
    with pytest.warns(cenote.CenoteWarning, match="notes changed"):
        assert cenote.resume("job", fun, max_evals=11).nfev == 11
