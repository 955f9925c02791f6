"""The C library's answers to mistakes, with this Python as the main program."""

import ctypes
import re
from ctypes import byref, c_char_p, c_double, c_int, c_void_p
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import scattered_picks

import ttfill
from ttfill._data.sites import positions
from ttfill.cli import main
from ttfill.kernels.compiled import Status

FOLDER, PICKS = Path(ttfill.__file__).parent / "c", scattered_picks()
C = ctypes.CDLL(str(next(FOLDER.glob("libttfill.*"))))
C.ttfill_last_error.restype = C.ttfill_warnings.restype = c_char_p
STATUS = {
    name: int(number)
    for name, number in re.findall(r"TTFILL_(\w+) = (\d+)", (FOLDER / "ttfill.h").read_text())
}
N = len(PICKS)
SURVEY = {
    "n_sources": len(PICKS.sources),
    "sources": positions(PICKS.sources),
    "n_stations": len(PICKS.stations),
    "stations": positions(PICKS.stations),
    "n_picks": N,
    "source": PICKS.source_index.astype("i4"),
    "station": PICKS.station_index.astype("i4"),
    "residuals": PICKS.residual,
    "uncertainties": None,
    "n_queries": 0,
    "query_source": None,
    "query_station": None,
}


class Survey(ctypes.Structure):
    _fields_ = tuple((name, c_int if name.startswith("n_") else c_void_p) for name in SURVEY)


def create(options=None, **changes):
    given, solver = SURVEY | changes, c_void_p(1)
    survey = Survey(*(v.ctypes.data if isinstance(v, np.ndarray) else v for v in given.values()))
    return C.ttfill_create(byref(solver), byref(survey), options), solver


def refused(status, name, message):
    assert status == STATUS[name]
    assert message in C.ttfill_last_error().decode()


def test_the_statuses_agree_in_every_language():
    fortran = re.findall(r"ttfill_(\w+) = (\d+)", (FOLDER / "ttfill.f90").read_text())
    assert {name.upper(): int(number) for name, number in fortran} == STATUS
    assert {status.name: status.value for status in Status}.items() <= STATUS.items()


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"stations": None}, "BAD_POINTER", "survey->stations is null"),
        ({"n_queries": 3}, "BAD_POINTER", "query_source is null"),
        ({"n_picks": -1}, "WRONG_SIZE", "-1 picks"),
        ({"source": SURVEY["source"] + 1}, "BAD_INPUT", "source must be from 0 to 5"),
        ({"residuals": PICKS.residual * np.nan}, "BAD_INPUT", "residuals must be finite"),
        ({"residuals": np.zeros(N)}, "BAD_INPUT", "give real ones"),
        ({"uncertainties": np.zeros(N)}, "BAD_INPUT", "uncertainty must be"),
        ({"options": b"thread=1"}, "BAD_INPUT", "thread is no option of cokrige"),
        ({"options": b"method relax"}, "BAD_INPUT", "as in threads=1"),
        ({"options": b"method=\xff"}, "BAD_INPUT", "method must be one of"),
        ({"options": b"method=relax spacing=1d-6"}, "NO_MEMORY", "raise spacing"),
    ],
)
def test_a_bad_survey(changes, status, message):
    found, solver = create(**changes)
    refused(found, status, message)
    assert not solver


def test_bad_calls_leave_the_solver_and_the_arrays_as_they_were():
    solver, out, good = create()[1], np.zeros(N), PICKS.residual.ctypes
    broken = np.where(np.arange(N) == 4, np.inf, PICKS.residual)
    refused(C.ttfill_solve(solver, None, N, out.ctypes, N), "BAD_POINTER", "residuals is null")
    refused(C.ttfill_solve(solver, good, N, None, N), "BAD_POINTER", "values is null")
    refused(C.ttfill_solve(solver, good, N, out.ctypes, 3), "WRONG_SIZE", f"has {N} queries")
    refused(C.ttfill_scores(solver, out.ctypes, N - 1), "WRONG_SIZE", f"has {N} picks")
    refused(C.ttfill_solve(solver, broken.ctypes, N, out.ctypes, N), "NOT_FINITE", "residual 5")
    refused(C.ttfill_reweigh(solver, broken.ctypes, N), "NOT_FINITE", "residual 5")
    refused(C.ttfill_reweigh(solver, np.full(N, 1e300).ctypes, N), "BROKE_DOWN", "too large")
    refused(C.ttfill_create(None, None, None), "BAD_POINTER", "solver is null")
    assert not out.any()
    out += PICKS.residual
    assert C.ttfill_solve(solver, out.ctypes, N, out.ctypes, N) == 0
    same = PICKS.replace(source=PICKS.source_index, station=PICKS.station_index, uncertainty=None)
    assert_allclose(out, ttfill.interpolate(same).denoised, atol=1e-4)
    assert C.ttfill_free(solver) == C.ttfill_free(None) == 0
    assert all(create(b"method=smooth sigma=9")[0] == 0 for _ in range(3))  # none takes its address
    for gone in (solver, None):
        refused(C.ttfill_solve(gone, good, N, out.ctypes, N), "BAD_POINTER", "freed, or never made")
    refused(C.ttfill_free(solver), "BAD_POINTER", "freed")


def test_bad_flags():
    solver, out, use = create()[1], np.zeros(N), np.arange(N) != 2
    broken = np.where(np.isin(np.arange(N), [2, 4]), np.nan, PICKS.residual).ctypes
    for flags, *refusal in (use, "NOT_FINITE", "residual 5"), (use & ~use, "BAD_INPUT", "every"):
        refused(C.ttfill_solve_using(solver, broken, flags.ctypes, N, out.ctypes, N), *refusal)
        refused(C.ttfill_reweigh_using(solver, broken, flags.ctypes, N), *refusal)
    assert not out.any()


def test_a_flattened_solve_adds_a_warning():
    solver, out = create(b"method=relax sigma=0.4")[1], np.zeros(N)
    for scale, flat in (0.1, True), (1, False):
        assert C.ttfill_solve(solver, (scale * PICKS.residual).ctypes, N, out.ctypes, N) == 0
        assert (b"maps are flattened" in C.ttfill_warnings(solver)) == flat


def test_warnings_are_kept_for_the_caller():
    status, solver = create(b"method=smooth, region=0/30/0/40 robust=.false.")
    assert status == 0
    assert b"picks lie outside the grid, and are left out" in C.ttfill_warnings(solver)


def test_positions_in_degrees():
    scale, values = [1 / 111.2, 1 / 110.6, 1], np.zeros((2, N))
    degrees = {name: SURVEY[name] * scale for name in ("sources", "stations")}
    for (_, solver), out in zip(
        [create(), create(b"degrees=true", **degrees)], values, strict=True
    ):
        assert C.ttfill_solve(solver, PICKS.residual.ctypes, N, out.ctypes, N) == 0
    assert_allclose(*values, atol=2e-3)


def test_degrees_that_are_taken_for_km_draw_a_warning():
    degrees = {name: SURVEY[name] / [111, 111, 1] + [13, 42, 0] for name in ("sources", "stations")}
    assert b"look like degrees" in C.ttfill_warnings(create(**degrees)[1])
    assert b"look like degrees" not in C.ttfill_warnings(create(b"degrees=false", **degrees)[1])
    assert C.ttfill_warnings(create()[1]) == b""


def test_a_saved_fit_at_the_queries_of_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = ttfill.fit(PICKS.replace(phase=np.resize(["P", "X"], N)))
    results.save("fit.nc")
    Path("queries.csv").write_text("event,station\ne1,s3\ne2,s0\n")
    solver, picks, out = c_void_p(), results["X"].picks, np.zeros(2)
    refused(C.ttfill_load(byref(solver), b"fit.nc", None, None), "BAD_INPUT", "which are P, X")
    assert C.ttfill_load(byref(solver), b"fit.nc", b"queries.csv", b"phase=X") == 0
    assert C.ttfill_solve(solver, picks.residual.ctypes, len(picks), out.ctypes, 2) == 0
    assert_allclose(
        out, results["X"].predict(["e1", "e2"], station=["s3", "s0"]).residual, atol=1e-5
    )
    pick = c_char_p(), c_char_p(), c_double()
    assert C.ttfill_pick(solver, 9, *map(byref, pick)) == 0
    assert [part.value for part in pick] == [
        picks.source[9].encode(),
        picks.station[9].encode(),
        picks.residual[9],
    ]
    refused(C.ttfill_pick(solver, len(picks), *map(byref, pick)), "WRONG_SIZE", "no such pick")


def test_config_asks_what_to_print(capsys):
    assert main(["config"]) == 2
    assert "--cflags, --sources or --libs" in capsys.readouterr().err
