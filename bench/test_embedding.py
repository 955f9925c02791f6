"""What a prepared solve saves, and what it costs to call it from Fortran."""

import subprocess
from pathlib import Path

import numba
import numpy as np
import pytest
from measure import timed

import ttfill

CHANGE = 0.01  # s, RMS
pytestmark = pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")


def changed(residuals, count):
    """Each row is the one before it, changed at random."""
    steps = np.random.default_rng(0).normal(0, CHANGE, (count, len(residuals)))
    return residuals + np.cumsum(steps, axis=0)


@pytest.mark.parametrize(("name", "target"), [("Amatrice", 20), ("Puna", None)])
def test_a_solve_against_the_fit(catalogue, tables, name, target):
    fit, result = timed(lambda: ttfill.interpolate(catalogue(name), phase="P", relocate=False), 3)
    setup, solver = timed(lambda: ttfill.prepare(result, at="picks"))
    rows = changed(result.picks.residual, 15)
    solve = np.median([timed(lambda row=row: solver.solve(row))[0] for row in rows])
    scores = timed(lambda: solver.scores, 5)[0]
    tables["embedding"].judge(
        f"The fit over a prepared solve, {name}", fit / solve, "×", least=target,
        detail=f"fit {fit:.2f} s, set-up {setup:.2f} s, "
        f"solve {1e3 * solve:.0f} ms, scores {1e3 * scores:.0f} ms",
    )  # fmt: skip


@numba.njit(nogil=True)
def solve_each(compiled, rows, values):
    for row in range(len(rows)):
        if compiled.call(rows[row], values):
            raise ValueError("a solve failed")


@pytest.mark.parametrize(("name", "calls"), [("100 picks", 2000), ("Amatrice", 6)])
def test_fortran_against_numba(catalogue, tables, tmp_path, name, calls):
    small = ttfill.synthetic.survey(sources=8, stations=20, picks=100).picks
    picks, phase = (catalogue(name), "P") if name == "Amatrice" else (small, None)
    ttfill.fit(picks, phase=phase).save(tmp_path / "fit.nc")
    solver, rounds = ttfill.prepare(ttfill.load(tmp_path / "fit.nc"), at="picks"), 7
    rows, values = changed(solver.result.picks.residual, calls), np.empty(solver.shape)
    (tmp_path / "residuals.bin").write_bytes(np.int32([rounds, calls]).tobytes() + rows.tobytes())
    source = Path(__file__).with_name("calls.f90")
    build = f"gfortran -O2 $(ttfill config --sources) {source} $(ttfill config --libs) -o calls"
    subprocess.run(build, shell=True, cwd=tmp_path, check=True)
    fortran = jitted = np.inf
    for _ in range(3):
        fortran = min(fortran, float(subprocess.check_output("./calls", cwd=tmp_path)))
        jitted = min(jitted, timed(lambda: solve_each(solver.compiled, rows, values), rounds)[0])
    tables["embedding"].judge(
        f"A call from Fortran over one from Numba, {name}", fortran / jitted, "×", most=1.1,
        detail=f"{1e3 * fortran / calls:.3g} ms from Fortran",
    )  # fmt: skip
