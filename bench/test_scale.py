"""Time and memory on large problems, and the cost of starting."""

import subprocess
import sys

from measure import in_new_process, timed

import ttfill

FIRST_SOLVE = """
import numpy as np, ttfill
cube = np.random.default_rng(0).normal(size=(4, 6, 6))
cube[cube > 0.5] = np.nan
ttfill.relax(cube, sigma=0.5).values
"""


def test_ten_times_the_sources(figure):
    few, many = (in_new_process("relax", sources, 20, 90, 1) for sources in (64, 640))
    figure("relax, 640 sources over 64: time", many["time"] / few["time"], "×", most=12)
    figure("relax, 640 sources over 64: added memory", many["added"] / few["added"], "×", most=12)


def test_large_grid(figure):
    run = in_new_process("relax", 1000, 100, 150)
    figure("relax, 1,000 sources on 100 × 100: time", run["time"], " s", detail="about a minute")
    figure("relax, 1,000 sources on 100 × 100: peak memory", run["peak"], " GB", most=1.5)


def test_planted_matrix(figure):
    run = in_new_process("planted")
    figure("low_rank, 100,000²: held-out error", 100 * run["error"], "%", most=1)
    figure("low_rank, 100,000²: time", run["time"], " s", detail="a few minutes")
    figure("low_rank, 100,000²: peak memory", run["peak"], " GB", most=1.5)


def test_million_picks(figure):
    small, large = (in_new_process("catalogue", count) for count in (100_000, 1_000_000))
    detail = (
        f"about five minutes; noise falls from {large['noise']:.3f} s to {large['error']:.3f} s"
    )
    figure("cokrige, 1,000,000 picks: time", large["time"], " s", detail=detail)
    figure("cokrige, 1,000,000 picks: peak memory", large["peak"], " GB", most=4)
    figure(
        "cokrige, 1,000,000 picks over 100,000: time", large["time"] / small["time"], "×", most=15
    )


def test_validate(field, figure):
    time, _ = timed(lambda: ttfill.cross_validate(field))
    figure("cross_validate on the field picks: time", time, " s", detail="about a minute")


def test_import_and_first_solve(fastest, figure):
    def python(code):
        return subprocess.run([sys.executable, "-c", code], check=True)

    ours, _ = fastest(lambda: python(FIRST_SOLVE), 15)
    scipy, _ = timed(lambda: python("import scipy.linalg, scipy.sparse"), 15)
    figure("import and a first solve, over importing SciPy", ours / scipy, "×", most=1.5)


def test_repeated_calls(figure):
    figure(
        "memory growth over 10,000 prepared calls",
        in_new_process("repeated")["growth"],
        " MB",
        most=0.5,
    )
