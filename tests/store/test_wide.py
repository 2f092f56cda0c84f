"""Jobs whose points are left in the file."""

import os
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import cenote
from tests.support import assert_same_result

BOUNDS = [(-1, 2)] * 8000


def bowl(x):
    return float(x @ x)


@pytest.mark.slow
def test_a_wide_job_holds_little_of_its_file_and_loses_none():
    job = {"method": "bfgs", "x0": np.linspace(-1, 2, 8000)}
    cenote.minimize(bowl, BOUNDS, **job, max_evals=1000, checkpoint="job")
    tracemalloc.start()
    result = cenote.resume("job", bowl, max_evals=1600)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < os.path.getsize("job") * 0.7
    loaded, overwritten = cenote.load("job"), cenote.load("job")
    whole = cenote.minimize(bowl, BOUNDS, **job, max_evals=1600)
    assert_same_result(result, whole)
    assert np.array_equal(pickle.loads(pickle.dumps(loaded)).history.x, whole.history.x)
    Path("job").write_bytes(b"")
    with pytest.raises(cenote.JobFileError, match="overwritten"):
        len(overwritten.history)
