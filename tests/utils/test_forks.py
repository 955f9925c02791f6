"""Forked children solve, whatever their parent was doing. Each case has its own process."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

PRELUDE = f"""
import os, signal, sys, threading, time
sys.path.append({str(Path(__file__).parents[1])!r})

def in_child(work):
    if not (child := os.fork()):
        signal.alarm(20)
        work()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0, "the child hung or failed"
"""


def run(script, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    code = PRELUDE + textwrap.dedent(script)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "work",
    [
        "relax.solve(next(scales) * picks.residual)",
        "relax.compiled(next(scales) * picks.residual, np.empty(relax.compiled.outputs))",
        "cokrige.solve(next(scales) * picks.residual)",
        "ttfill.interpolate(picks, grid, form='grouped', **held).std",
        "ttfill.interpolate(picks, grid, method='fista', preset='paper', max_iterations=9)",
    ],
)
def test_a_fork_while_another_thread_solves(work, monkeypatch):
    script = f"""
        import itertools, numpy as np, ttfill
        from problems import scattered_picks
        picks, grid = scattered_picks(sources=12, stations=40), ttfill.Grid((0, 50, 0, 40), 2)
        relax = ttfill.prepare(picks, grid, method="relax", sigma=1, preset="paper")
        cokrige, scales = ttfill.prepare(picks, grid), itertools.cycle([1, -2, 3])
        held = {{"covariance": cokrige.result.parameters["covariance"]}}
        def work():
            {work}
        def keep_working():
            while True:
                work()
        work()
        threading.Thread(target=keep_working, daemon=True).start()
        for _ in range(10):
            time.sleep(0.03)
            in_child(work)
        os._exit(0)
    """
    run(script, monkeypatch)


def test_a_first_import_after_the_parent_used_openmp(monkeypatch):
    script = """
        import ctypes
        openmp, region = ctypes.CDLL("libgomp.so.1"), ctypes.CFUNCTYPE(None, ctypes.c_void_p)
        openmp.GOMP_parallel(region(lambda _: None), None, 2, 0)
        def work():
            import ttfill
            from problems import small_cube
            ttfill.relax(small_cube(), preset="paper", threads=2)
        in_child(work)
    """
    if sys.platform != "linux":
        pytest.skip("only Linux tells a process that it began as a fork")
    run(script, monkeypatch)
