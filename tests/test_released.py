"""Programs and files of earlier versions keep working. All in released/ was written by them."""

import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ttfill

RELEASED = Path(__file__).parent / "released"
EXPECTED = np.load(RELEASED / "expected.npz")
# Each line is a module, and the public names that it defined.
PATHS = [line.split() for line in (RELEASED / "modules.txt").read_text().splitlines()]


def unpickled(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("line", PATHS, ids=lambda line: line[0])
def test_old_module_paths(line):
    module = importlib.import_module(line[0])
    for name in line[1:]:
        found = getattr(module, name)
        assert name.isupper() or found.__name__ == name


def test_old_paths_lead_to_the_same_objects():
    code = """
import ttfill
assert ttfill.grid.Grid is ttfill.Grid and ttfill.methods.table.METHODS
from ttfill.picks import Picks
from ttfill.validation import *
from ttfill.methods.cokrige import likelihood
assert Picks is ttfill.Picks and cross_validate is ttfill.cross_validate
"""
    subprocess.run([sys.executable, "-W", "error::ImportWarning", "-c", code], check=True)
    with pytest.raises(ImportError):
        from ttfill.picks import Peaks  # noqa: F401


def test_unknown_keywords_are_still_input_errors_unless_they_are_none():
    with pytest.raises(ttfill.InputError, match="lam is no option of relax"):
        ttfill.relax([[[1.0, 2.0]]], lam=3)
    assert ttfill.smooth([[[1.0, 2.0]]], lam=None).converged


@pytest.mark.parametrize(
    ("method", "tolerance"), [("cokrige", 1e-4), ("relax", 1e-3), ("smooth", 1e-6)]
)
def test_prepared_solvers(method, tolerance):
    solver, expected = unpickled(f"prepared_{method}"), EXPECTED[f"prepared_{method}"]
    assert solver.result.method == method
    error = np.linalg.norm(solver.solve(EXPECTED["residuals"]) - expected)
    assert error < tolerance * np.linalg.norm(expected)


def test_a_result_and_its_parameters():
    result, expected = unpickled("result_cokrige"), EXPECTED["result_cokrige"]
    assert_allclose(result.values, expected, atol=1e-6)
    assert (result.std > 0).all()
    parameters = json.loads((RELEASED / "parameters_cokrige.json").read_text())
    again = ttfill.interpolate(ttfill.read_picks(RELEASED / "picks.csv"), result.grid, **parameters)
    assert_allclose(again.values, expected, atol=1e-6)


@pytest.mark.parametrize("case", ["curve", "model", "bootstrap"])
def test_results_of_a_catalogue(case, tmp_path):
    """With their projection, reference, error bars and the file's own lines."""
    result, values, std, times, filled = unpickled("catalogue_results")[case]
    assert_allclose(result.values, values, atol=1e-6)
    assert_allclose(result.std, std, atol=1e-6)
    assert_allclose(result.predict("2", station="KQ04").travel_time, times, atol=1e-6)
    assert ttfill.write(result, tmp_path / "filled.pha").filled == filled


def test_a_completion_and_a_score():
    others = unpickled("catalogue_results")
    assert_allclose(others["completion"].values, [[1, 2], [3, 6]], atol=1e-3)
    assert others["score"].errors.shape == (26,)


def test_grids():
    with ttfill.read_grid(RELEASED / "version-1.nc") as grid:
        assert dict(grid.residual.sizes) == {"phase": 2, "source": 3, "y": 2, "x": 3}
        assert list(grid.source.values) == ["101", "102", "ab103"]
        assert {"residual", "std", "travel_time", "crs", "lon", "source_depth"} < set(
            grid.variables
        )
        assert float(grid.travel_time.sel(phase="P", source="101")[0, 0]) == pytest.approx(
            1.9933859
        )
    with ttfill.read_grid(RELEASED / "grid.nc") as grid:
        assert list(grid.phase.values) == ["P", "S"]
        assert np.isfinite(grid[["residual", "std", "travel_time"]].to_array()).all()


@pytest.mark.parametrize("name", ["filled.pha", "filled_src_rec.dat"])
def test_filled_catalogues(name):
    stations = RELEASED.parent / "cases" / "base" / "station.dat" if ".pha" in name else None
    with pytest.warns(ttfill.TtfillWarning, match="left out 12 of 64"):
        picks = ttfill.read_picks(RELEASED / name, stations=stations)
    assert (len(picks), picks.left_out) == (52, {"filled by ttfill": 12})


def test_a_saved_fit():
    """Of the base case, in format version 2. The times are those of the fit that was saved."""
    results = ttfill.load(RELEASED / "fit-version-2.nc")
    expected = np.load(RELEASED / "fit-version-2.npz")
    assert list(results) == ["P", "S"]
    for phase, result in results.items():
        where = {"source_lon": expected["lon"], "source_lat": expected["lat"], "source_depth": 9}
        found = result.predict("new", station=["KQ01", "KQ05"], std=True, **where)
        assert_allclose([found.travel_time, found.std], expected[phase], atol=1e-6)
