import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from ttfill._utils import progress, threads


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 4)


def test_threads_share_the_cores_and_the_last_gets_them_all(four_cores):
    both_running, first_seen = threading.Barrier(2, timeout=30), []

    def work(item):
        both_running.wait()
        first_seen.append(threads.available_cores())
        both_running.wait()
        deadline = time.monotonic() + 30
        while item and threads.available_cores() < 4 and time.monotonic() < deadline:
            time.sleep(0.001)
        return threads.available_cores()

    assert threads.on_threads(None, work, [0, 1], 4) == [2, 4]
    assert first_seen == [2, 2]


def test_any_thread_can_lower_the_limit_on_blas():
    def counts():
        return [blas["num_threads"] for blas in threadpool_info() if "scipy" in blas["filepath"]]

    with threads.blas_threads(2), ThreadPoolExecutor(1) as pool:
        before = counts()
        assert set(pool.submit(threads.blas_threads(1)(counts)).result()) == {1}
        assert counts() == before


def test_an_error_stops_the_other_threads_at_their_next_step(four_cores):
    started, finished = threading.Event(), []

    def work(item):
        if item == 0:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        for step in range(3000):
            progress.report("a long task", step, 3000)
            time.sleep(0.01)
        finished.append(item)

    with pytest.raises(KeyboardInterrupt):
        threads.on_threads(None, work, [0, 1], 2)
    assert not finished
