"""Time and memory on large problems, and the cost of starting."""

import subprocess
import sys

import pytest
from measure import in_new_process, timed

FIRST_SOLVE = """
import numpy as np, ttfill
cube = np.random.default_rng(0).normal(size=(4, 6, 6))
cube[cube > 0.5] = np.nan
ttfill.relax(cube, sigma=0.5).values
"""


@pytest.fixture
def judge(tables):
    return tables["scale"].judge


def peak(run):
    return f"{run['peak']:.2f} GB at the peak"


def test_cokriging_a_million_picks(judge):
    shapes = {
        "30,000 sources at 200 stations": [(30_000, 200), (3000, 200)],
        "200 sources at 5,000 stations": [(200, 5000), (20, 5000), (200, 500)],
    }
    times = []
    for name, (shape, *tenths) in shapes.items():
        run = in_new_process("catalogue", *shape, 1_000_000)
        detail = f"{peak(run)}; noise falls from {run['noise']:.3f} s to {run['error']:.3f} s"
        judge(f"`cokrige`, a million picks of {name}", run["time"], " s", detail=detail)
        for sources, stations in tenths:
            ratio = run["time"] / in_new_process("catalogue", sources, stations, 100_000)["time"]
            row = f"Over a tenth as many picks, of {sources:,} sources at {stations:,} stations"
            judge(row, ratio, "×", most=12)
        times.append(run["time"])
    judge("The million at 5,000 stations over that at 200", times[1] / times[0], "×", most=2)


def test_relocating_a_million_picks(judge):
    run = in_new_process("relocating", 30_000, 200, 666_667)
    detail = f"{run['time']:.0f} s against {run['held']:.0f} s; {peak(run)}; "
    detail += f"the median error falls from {run['before']:.2f} km to {run['after']:.2f} km"
    row = "Relocating a million P and S picks, over holding the events"
    judge(row, run["time"] / run["held"], "×", most=3, detail=detail)


def test_cokriging_one_source(judge):
    run = in_new_process("catalogue", 1, 115_000, 115_000)
    judge("`cokrige`, one source at 115,000 points", run["time"], " s", detail=peak(run))


def test_ten_times_the_sources(judge):
    few, many = (in_new_process("relax", sources, 20, 90, 1) for sources in (64, 640))
    detail = f"{many['added'] / few['added']:.1f}× the added memory"
    ratio = many["time"] / few["time"]
    judge("`relax`, 640 sources over 64, on one thread", ratio, "×", most=12, detail=detail)


def test_large_grid(judge):
    run = in_new_process("relax", 1000, 100, 150)
    judge("`relax`, 1,000 sources on 100 × 100 nodes", run["time"], " s", detail=peak(run))


def test_planted_matrix(judge):
    run = in_new_process("planted")
    detail = f"{peak(run)}; relative error {run['error']:.0e}"
    judge("`low_rank`, 100,000² of rank 5 from 10⁷ entries", run["time"], " s", detail=detail)


def test_import_and_first_solve(fastest, judge):
    def python(code):
        return subprocess.run([sys.executable, "-c", code], check=True)

    ours, _ = fastest(lambda: python(FIRST_SOLVE), 15)
    scipy, _ = timed(lambda: python("import scipy.linalg, scipy.sparse"), 15)
    judge("`import ttfill` and a tiny solve, over importing SciPy", ours / scipy, "×", most=1.5)


def test_repeated_calls(judge):
    growth = in_new_process("repeated")["growth"]
    judge("Growth of memory over 10,000 prepared solves", growth, " MB", most=0.5)
