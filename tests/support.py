"""Helpers for tests that run the real command, and objectives that several tests share."""

import contextlib
import json
import subprocess
import sys
import textwrap
import time
import zlib
from pathlib import Path

import numpy as np
import psutil

from cenote.solvers import Answer
from tests import forked

ROOT = Path(__file__).parents[1]
COOKWARE = ROOT / "examples" / "cookware_sales.csv"
CENOTE = [sys.executable, "-m", "cenote"]
may_fork = True  # not where the start or the end of the process is under test


def cli(*words, code=0, **keywords):
    """With keywords for `subprocess.run`, the command gets a new interpreter."""
    words = list(map(str, words))
    if keywords or not may_fork:
        done = subprocess.run([*CENOTE, *words], capture_output=True, text=True, **keywords)
    else:
        done = forked.run(words)
    assert done.returncode == code, done.stdout + done.stderr
    assert f"{ROOT / 'cenote'}" not in done.stderr, done.stderr  # no traceback of ours
    return done


def cli_json(*words, **keywords):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(cli(*words, "--json", **keywords).stdout, parse_constant=refuse)


@contextlib.contextmanager
def start(*words, **keywords):
    """The command in the background, in a process group of its own, as a shell would start it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **keywords}
    command = [*CENOTE, *map(str, words)]
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def write(name, text):
    Path(name).write_text(textwrap.dedent(text))
    return name


def lines_in(name):
    return Path(name).read_text().splitlines() if Path(name).exists() else []


def rastrigin(x):
    x = np.asarray(x) - 0.7
    return float(np.sum(x * x - 10 * np.cos(2 * np.pi * x) + 10))


def rough(fun, size):
    """`fun`, plus up to `size` that is fixed by a hash of x."""
    return lambda x: fun(x) + size * zlib.crc32(np.array(x, dtype=float).tobytes()) / 2**32


def noisy(fun, deviation, seed=0):
    random = np.random.default_rng(seed)
    return lambda x: fun(x) + deviation * random.standard_normal()


def bowl(size, seed=0, condition=10):
    """A rotated quadratic in the unit cube, whose least value is 0."""
    random = np.random.default_rng(seed)
    centre, hessian = random.uniform(0.15, 0.85, size), random_hessian(random, size, condition)
    return lambda x: float((x - centre) @ hessian @ (x - centre))


def recorded(fun):
    """`fun`, and the list of the points that it is called at."""
    calls = []

    def wrapper(x):
        calls.append(np.array(x))
        return fun(x)

    return wrapper, calls


def assert_same_result(first, second):
    for name in ("x", "fun", "violation"):
        np.testing.assert_array_equal(getattr(first.history, name), getattr(second.history, name))
    np.testing.assert_array_equal(first.optima, second.optima)
    for name in ("fun", "nfev", "status", "message", "bound", "intervals", "roots", "details"):
        assert getattr(first, name) == getattr(second, name), name


def alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def driven(search, fun, gradient=None):
    """What a raw generator returns when `fun` answers it."""
    answer = None
    while True:
        try:
            points = search.send(answer).points
        except StopIteration as stop:
            return stop.value
        gradients = gradient and np.array([gradient(x) for x in points])
        answer = Answer(np.array([fun(x) for x in points]), gradients)


def random_hessian(random, size, condition=100):
    axes = np.linalg.qr(random.standard_normal((size, size)))[0]
    return (axes * condition ** random.random(size)) @ axes.T
