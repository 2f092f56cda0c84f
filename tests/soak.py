"""Two jobs through a thousand mishaps. It takes about half an hour: `make soak`.

The model logs each value that it returns. One job runs `direct` in rounds. The other runs `auto`,
mostly asynchronously, and is amended as it goes.
"""

import os
import shutil
import signal
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest

import cenote
from cenote.store import frames
from tests.support import cli, lines_in, start, wait_for, write

EVENTS, SEED = int(os.environ.get("EVENTS", 1000)), int(os.environ.get("SEED", 0))
MOST_WORKERS = 4
MODEL = """
import os, time
import helper

SHIFT = float(open("shift.txt").read())

def f(x):
    if os.path.exists("../down"):
        raise ConnectionError("no licence")
    time.sleep(0.012)
    with open("../calls", "a") as log:
        log.write(f"{os.getpid()} {x.tobytes().hex()}\\n")
    return {"value": helper.g(x) + SHIFT, "first": x[0]}
"""
HELPER = "def g(x): return float(x @ x)"


class Soak:
    def __init__(self, is_campaign):
        self.is_campaign, self.by_id, self.weight = is_campaign, {}, 0
        self.random, self.home = np.random.default_rng(SEED), Path("home-0")
        self.recorded, self.seen = set(), 0  # points with a value; lines of the log
        self.in_flight = 0  # evaluations that were hit since the last check
        self.home.mkdir()
        self.restore()
        self.words = ["minimize", "model.py:f", "--on-error", "skip"]
        self.words += ["--async"] if is_campaign else ["-m", "direct"]
        self.words += [*(f"--bound=x{n}=-1:2" for n in range(6)), "--max-evals", 10**6]
        self.words += ["--checkpoint", "job.cenote"]

    def restore(self):
        for name, text in (("model.py", MODEL), ("helper.py", HELPER), ("shift.txt", "1")):
            write(self.home / name, text)

    def wait_for_progress(self, process):
        goal = len(lines_in("calls")) + self.random.integers(2, 12)
        wait_for(lambda: len(lines_in("calls")) >= goal or process.poll() is not None)
        assert process.poll() is None, process.communicate()
        time.sleep(self.random.uniform(0, 0.02))

    def launch(self, events):
        workers = int(self.random.integers(1, MOST_WORKERS + 1))
        events["workers"] += workers != getattr(self, "workers", workers)
        self.workers = workers
        if self.is_campaign and self.by_id:
            self.words += [self.random.choice(["--async"] * 4 + ["--no-async"])]
            events["amendment"] += self.amend() if self.random.random() < 0.3 else 0
        with start(*self.words, "--workers", workers, cwd=self.home) as process:
            self.words = ["resume", "job.cenote"]
            self.wait_for_progress(process)
            for event in self.random.choice(
                ["edit", "crash", "blip"], self.random.integers(6)
            ).tolist():
                events[event] += getattr(self, event)(process)
                self.wait_for_progress(process)
            ending = str(self.random.choice(["kill", "kill", "terminate", "outage"]))
            events[ending] += getattr(self, ending)(process)
            process.wait(60)
        self.in_flight += workers
        self.check()
        if self.random.random() < 0.3:
            events["move"] += self.move()
        self.restore()

    def amend(self):
        weight, high, limit = self.random.integers(1, 9, 3).tolist()
        change = self.random.integers(4)
        self.weight = weight if change == 0 else self.weight
        self.words += [
            [f"--objective=value + {weight}*first"],
            [f"--bound=x{self.random.integers(6)}=-1:{high / 4}"],
            [f"--constraint=first + x1 <= {limit}"],
            [f"--method={self.random.choice(['auto', 'surrogate', 'cma-es'])}"],
        ][change]
        return 1

    def edit(self, _):
        name, text = [("model.py", "f = sum"), ("helper.py", "g = max"), ("shift.txt", "7")][
            self.random.integers(3)
        ]
        write(self.home / "new", text).replace(self.home / name)
        return 1

    def crash(self, process):
        pid = int(lines_in("calls")[-2].split()[0])
        if pid not in [child.pid for child in psutil.Process(process.pid).children()]:
            return 0
        os.kill(pid, signal.SIGKILL)
        self.in_flight += 1
        return 1

    def blip(self, _):
        write("down", "")
        time.sleep(0.03)
        os.remove("down")
        return 1

    def kill(self, process):
        process.kill()
        return 1

    def terminate(self, process):
        process.terminate()
        assert process.wait(60) == 130
        return 1

    def outage(self, process):
        write("down", "")
        assert process.wait(120) == 1
        os.remove("down")
        return 1

    def move(self):
        old, self.home = self.home, Path(f"home-{int(self.home.name[5:]) + 1}")
        if self.random.random() < 0.5:
            old.rename(self.home)
        else:
            shutil.copytree(old, self.home)
            write(old / "helper.py", "g = min")
            (old / "job.cenote").unlink()
        return 1

    def check(self):
        history = cenote.load(self.home / "job.cenote").history
        valid = np.isfinite(history.fun)
        truth = [float(x @ x) + 1 + self.weight * x[0] for x in history.x[valid]]
        assert history.fun[valid].tolist() == truth
        assert len(set(history.id)) == len(history)
        for number, x in zip(history.id[valid].tolist(), history.x[valid].tolist(), strict=True):
            assert self.by_id.setdefault(number, x) == x
        self.check_issued()
        before, self.recorded = self.recorded, {x.tobytes().hex() for x in history.x[valid]}
        assert before <= self.recorded
        finished = {line.split()[1] for line in lines_in("calls")[self.seen :]}
        assert len(finished - self.recorded) <= self.in_flight
        self.seen, self.in_flight = len(lines_in("calls")), 0

    def check_issued(self):
        """No id goes to a second point, even if the first was never answered."""
        issued = {}
        with open(self.home / "job.cenote", "rb") as file:
            file.seek(len(frames.MAGIC))
            for content, _ in frames.decode(file, os.fstat(file.fileno()).st_size):
                if isinstance(content, dict) and content.get("event") == "issue":
                    (place,), x = content["places"], np.frombuffer(content["points"])
                    assert np.allclose(issued.setdefault(place, x), x)


@pytest.mark.parametrize("is_campaign", [False, True], ids=["rounds", "campaign"])
@pytest.mark.timeout(3 * 3600)
def test_nothing_is_lost_and_nothing_is_mixed(is_campaign):
    soak, events = Soak(is_campaign), Counter()
    while events.total() < EVENTS / 2:
        soak.launch(events)
    budget = cenote.load(soak.home / "job.cenote").nfev + 2000
    cli(
        "resume",
        "job.cenote",
        "--retry-failed",
        "--max-evals",
        budget,
        "--workers",
        8,
        cwd=soak.home,
    )
    soak.check()
    calls = [line.split()[1] for line in lines_in("calls")]
    print(dict(events), f"{len(soak.recorded):,} evaluations, {len(calls):,} calls")
    history = cenote.load(soak.home / "job.cenote").history
    # A point that an amendment has left outside the bounds is not tried again.
    assert all("outside" in history.notes[row] for row in np.flatnonzero(np.isnan(history.fun)))
