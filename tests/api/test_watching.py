"""Progress, the result so far, asyncio and notebooks."""

import asyncio
import os
import pty
import re
import subprocess
import time

import nbformat
import pytest
import trio
from nbclient import NotebookClient

import cenote
from tests.support import CENOTE, assert_same_result, rastrigin, write

CELLS = [
    """
import asyncio, os, signal, time
import cenote

def slow(x):
    time.sleep(0.1)
    return (x[0] - 1) ** 2 + x[1] ** 2

result = cenote.minimize(slow, [(-5, 5)] * 2, max_evals=25)
""",
    """
calls = []

def impatient(x):
    calls.append(x)
    if len(calls) == 13:
        os.kill(os.getpid(), signal.SIGINT)
    return slow(x)

try:
    cenote.minimize(impatient, [(-5, 5)] * 2, progress=False)
except KeyboardInterrupt as error:
    print(error.result.nfev, cenote.load(error.result.checkpoint).nfev, error)
""",
    """
queue = asyncio.Queue()

async def remote(x):
    await queue.put(x)
    await asyncio.sleep(0.001)
    return (x - 3) ** 2

awaited = await cenote.minimize_async(remote, (0, 5), max_evals=15)
print(round(awaited.x, 2), queue.qsize())
""",
    "cenote.plot(result)",
]


@pytest.mark.slow
def test_a_notebook_shows_progress_survives_an_interrupt_awaits_a_job_and_draws():
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    NotebookClient(book, kernel_name="python3", resources={"metadata": {"path": "."}}).execute()
    (progress,), (interrupt,), (awaited,), (figure,) = (cell.outputs for cell in book.cells)
    assert re.search(r"25/25 evaluations.*\nbest .* at x1 = ", progress.data["text/plain"])
    assert interrupt.text.startswith("12 12 The job is saved in .cenote/")
    assert awaited.text == "3.0 15\n"
    assert "image/png" in figure.data


def test_progress_fits_a_terminal():
    write("sim.sh", "sleep 0.2; [ $1 = 1.0 ] || echo $1")
    name = "a_variable_with_a_name_that_goes_on_and_on_and_on_and_on_and_on_and_on"
    words = ["--command", f"sh sim.sh {{{name}}}", "-b", f"{name}=0:2", "--max-evals", "8"]
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    subprocess.run(
        [*CENOTE, "minimize", *words], stderr=theirs, stdout=subprocess.DEVNULL, env=environment
    )
    screen = re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", os.read(ours, 10**6).decode())
    for each in (ours, theirs):
        os.close(each)
    assert re.search(r"\d/8 evaluations, 1 failed, 0:00:0\d left\s+best ", screen)
    assert max(map(len, screen.splitlines())) <= 80


def test_an_exception_has_the_result_so_far_and_a_costly_job_is_saved():
    calls, job = [], {"bounds": [(-5, 5)] * 2, "max_evals": 14}

    def fun(x):
        calls.append(x)
        time.sleep(0.11 * (len(calls) < 11))
        return rastrigin(x) + 0 / (len(calls) - 11)

    with pytest.raises(ZeroDivisionError) as caught:
        cenote.minimize(fun, **job)
    result = caught.value.result
    assert (result.nfev, result.status) == (10, "error")
    assert str(result.checkpoint) in caught.value.__notes__[0]
    resumed = cenote.minimize(fun, **job, checkpoint=result.checkpoint)
    assert_same_result(resumed, cenote.minimize(rastrigin, **job))
    assert len(calls) == 15


@pytest.mark.parametrize("sleep", [asyncio.sleep, trio.sleep])
@pytest.mark.parametrize("caller", ["asyncio", "trio", "blocking"])
def test_an_async_objective_runs_under_its_own_library_whoever_calls(sleep, caller):
    async def fun(x):
        await sleep(0.001)
        return rastrigin(x)

    job = {"bounds": [(-5, 5)] * 2, "max_evals": 12, "batch": 3, "workers": 3}
    result = {
        "asyncio": lambda: asyncio.run(cenote.minimize_async(fun, **job)),
        "trio": lambda: trio.run(lambda: cenote.minimize_async(fun, **job)),
        "blocking": lambda: cenote.minimize(fun, **job),
    }[caller]()
    assert_same_result(result, cenote.minimize(rastrigin, **job | {"workers": 1}))


def test_a_call_that_fails_late_under_the_wrong_library_is_tried_again():
    calls, worked = [], []

    async def fun(x):
        calls.append(x)
        is_first = len(calls) == 1
        while is_first and len(worked) < 2:  # until the others have found the right library
            await asyncio.sleep(0.001)
        await trio.sleep(0)
        worked.append(x)
        return rastrigin(x)

    job = {"max_evals": 4, "batch": 4, "workers": 2}
    result = asyncio.run(cenote.minimize_async(fun, [(-5, 5)] * 2, **job))
    assert (result.nfev, result.nfail) == (4, 0)


def test_cancelling_under_asyncio_saves_the_job():
    async def main():
        calls, reached = [], asyncio.Event()

        async def fun(x):
            calls.append(x)
            if len(calls) > 3:
                reached.set()
                await asyncio.sleep(600)
            return x

        task = asyncio.create_task(cenote.minimize_async(fun, (0, 1), checkpoint="job"))
        await reached.wait()
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled()

    asyncio.run(main())
    assert (cenote.load("job").status, cenote.load("job").nfev) == ("interrupted", 3)
    assert "interrupted: interrupted" not in str(cenote.load("job"))
