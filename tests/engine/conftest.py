import pytest


@pytest.fixture(scope="package")
def cluster():
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(autouse=True)
def _in_processes_of_their_own(monkeypatch):
    monkeypatch.setattr("tests.support.may_fork", False)
