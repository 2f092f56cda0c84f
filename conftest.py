"""Shared by the tests and the examples in docstrings."""

import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run on every core
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # A shell starts its background jobs with SIGINT ignored, and the library respects that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.freeze()  # so that no collection walks through all the tests and libraries again


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
