"""A search in episodes: what the record says of them, and what a resume replays."""

import time
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import cenote
from cenote.solvers.models import gaussian_process
from tests.support import assert_same_result, bowl, cli, driven, rastrigin, rough

BOUNDS = [(-4, 5)] * 2


@pytest.mark.parametrize("job", [{"method": "surrogate"}, {"noisy": True}], ids=str)
def test_a_resume_replays_only_the_open_episode(job, monkeypatch):
    fits, fit, fun = [], gaussian_process.fit, rough(rastrigin, 0.5)
    monkeypatch.setattr(gaussian_process, "fit", lambda *given: fits.append(1) or fit(*given))
    job = job | {"bounds": BOUNDS, "checkpoint": "job"}
    if job.get("noisy"):  # a repeat must differ
        fun = lambda x: rastrigin(x) + np.random.default_rng().normal()  # noqa: E731
    cenote.minimize(fun, **job, max_evals=100)
    whole = len(fits)
    assert cenote.minimize(fun, **job, max_evals=101).nfev == 101
    assert len(fits) - whole < 0.25 * whole


def test_the_history_says_who_chose_each_point_and_times_slow_ones():
    def fun(x):
        time.sleep(0.02)
        return rough(rastrigin, 0.5)(x)

    began = time.time()
    history = cenote.minimize(
        fun, BOUNDS, method="surrogate", max_evals=30, checkpoint="job"
    ).history
    assert history.proposer[0] == "design"
    assert {"global-model", "trust-region"} < set(history.proposer)
    assert history.id.tolist() == [*range(1, 31)]
    assert (history.seconds >= 0.02).all()
    assert (np.diff([began, *history.started]) > 0).all()
    cli("export", "job", "-o", "all.csv")
    table = pd.read_csv("all.csv")
    assert table.proposer.tolist() == history.proposer.tolist()
    assert datetime.fromisoformat(table.started[3]).timestamp() == pytest.approx(
        history.started[3], abs=1e-3
    )
    cheap = cenote.minimize("x^2", (-1, 2), method="direct", max_evals=5000).history
    assert set(cheap.proposer) == {"direct"}
    assert np.isnan(cheap.seconds).mean() > 0.9


@pytest.mark.parametrize("outage", range(5, 20, 3))
def test_an_outage_across_the_end_of_an_episode_leaves_no_trace(outage):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) > outage and len(calls) <= outage + 8:
            raise ConnectionError
        return rastrigin(x)

    job = {"method": "surrogate", "max_evals": 30, "on_error": "skip"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "sleep", lambda _: None)
        assert cenote.minimize(fun, BOUNDS, **job, checkpoint="job").status == "failed"
    resumed = cenote.minimize(fun, BOUNDS, **job, checkpoint="job")
    assert_same_result(resumed, cenote.minimize(rastrigin, BOUNDS, **job))


def test_a_raw_generator_runs_its_episodes_in_turn():
    def limited(x):
        values.append(bowl(2)(x))
        if len(values) == 80:
            raise InterruptedError
        return values[-1]

    for method in (cenote.solvers.surrogate, cenote.solvers.auto):
        values = []
        with pytest.raises(InterruptedError):
            driven(method(cenote.solvers.Task([0, 0], [1, 1])), limited)
        assert min(values) < 1e-8
