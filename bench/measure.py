"""Clocks and memory gauges for the peers and the large runs."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits


def timed(function, rounds=1):
    """The best time, and the answer."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - start)
    return min(times), answer


def timed_peer(function, rounds=1):
    """A peer gets the better of one BLAS thread and all of them."""
    with threadpool_limits(1):
        alone = timed(function, rounds)
    return min(alone, timed(function, rounds), key=lambda run: run[0])


def in_new_process(job, *arguments):
    """The figures that a function of jobs.py returns, where nothing else has used memory."""
    command = [sys.executable, Path(__file__).with_name("jobs.py"), job, *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return json.loads(output.splitlines()[-1])


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def unobserved_error(values, picks, grid, truth):
    """The RMS error at the nodes where a source has no pick."""
    unobserved = np.ones(truth.shape, bool)
    rows, columns = np.searchsorted(grid.y, picks.y - 1e-6), np.searchsorted(grid.x, picks.x - 1e-6)
    unobserved[picks.source_index, rows, columns] = False
    return rms((values - truth)[unobserved])
