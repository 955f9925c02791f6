"""Programs and files of earlier versions keep working. All in released/ was written by them."""

import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ttfill
from ttfill._legacy.covariance import is_old_covariance
from ttfill._legacy.frozen import FROZEN
from ttfill._results.fit_files import read_fit, write_fit
from ttfill.cli import main

RELEASED = Path(__file__).parent / "released"
SECOND = RELEASED / "a1096ae"  # the files of that commit
THIRD = RELEASED / "e2c3807"
HELD = [f"a1096ae/fit_{name}" for name in ("exact", "curve", "grouped", "relax")]
RELOCATED = ["e2c3807/fit_exact", "e2c3807/fit_grouped"]
EXPECTED = np.load(RELEASED / "expected.npz")
# Each line is a module, and the public names that it defined.
PATHS = [line.split() for line in (RELEASED / "modules.txt").read_text().splitlines()]


def unpickled(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def rows_for(name, table):
    """Those of a table beside a fit that belong to it."""
    folder, fit = name.split("/fit_")
    rows = pd.read_csv(RELEASED / folder / table, dtype={"source": str})
    return rows[rows.fit == fit]


def assert_same_predictions(result, other):
    asked = {"source": result.sources[:2, None], "x": result.grid.x[:3], "y": result.grid.y[1]}
    assert result.predict(**asked, std=True) == other.predict(**asked, std=True)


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


@pytest.mark.parametrize(("method", "tolerance"), [("relax", 1e-3), ("smooth", 1e-6)])
def test_prepared_solvers(method, tolerance):
    solver, expected = unpickled(f"prepared_{method}"), EXPECTED[f"prepared_{method}"]
    assert solver.result.method == method
    error = np.linalg.norm(solver.solve(EXPECTED["residuals"]) - expected)
    assert error < tolerance * np.linalg.norm(expected)


def test_the_first_prepared_cokriging():
    """It solves anew, so its answer need only be within the error bars of the old one."""
    solver, expected = unpickled("prepared_cokrige"), EXPECTED["prepared_cokrige"]
    assert solver.result.method == "cokrige"
    assert rms((solver.solve(EXPECTED["residuals"]) - expected) / solver.result.std) < 1


@pytest.mark.parametrize(
    ("folder", "name"), [("a1096ae", "prepared"), ("160ee7a", "solved"), ("e2c3807", "prepared")]
)
def test_later_prepared_cokriging(folder, name):
    """They are fitted anew too, and a newer method finds other outliers among so few picks."""
    solver = unpickled(f"{folder}/prepared")
    expected = np.load(RELEASED / folder / "expected.npz")[name]
    assert solver.shape == expected.shape
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        change = each.solve(0.9 * each.result.picks.residual) - expected
        assert np.median(np.abs(change)) < 0.3 * rms(expected)


def test_a_result_is_evaluated_and_not_fitted_again():
    result = unpickled("result_cokrige")
    assert result._method is FROZEN
    assert_allclose(result.values, EXPECTED["result_cokrige"], atol=1e-9)
    assert (result.std > 0).all()


def test_the_parameters_of_a_result_are_accepted():
    grid, expected = unpickled("result_cokrige").grid, EXPECTED["result_cokrige"]
    parameters = json.loads((RELEASED / "parameters_cokrige.json").read_text())
    again = ttfill.interpolate(ttfill.read_picks(RELEASED / "picks.csv"), grid, **parameters)
    assert rms((again.values - expected) / again.std) < 1


def test_a_result_that_borrowed_from_another_phase(tmp_path):
    result = unpickled("a1096ae/result")
    assert_allclose(result.denoised, np.load(SECOND / "expected.npz")["result"], atol=1e-6)
    assert result.picks.catalogue.content.startswith(b"# 2021 3 2")
    assert np.isfinite(result.station_terms.delay).all()
    assert np.isfinite(result.noise).all()


def test_results_with_hypocentres():
    results, expected = unpickled("e2c3807/results"), np.load(THIRD / "expected.npz")
    assert list(results) == ["P", "S"]
    for phase, result in results.items():
        vars(result).pop("denoised", None)  # so that it is computed
        assert_allclose(result.denoised, expected[phase], atol=1e-6)


@pytest.mark.parametrize("name", ["result_cokrige", "a1096ae/result", "e2c3807/results"])
def test_an_old_result_can_be_saved_and_pickled_again(name, tmp_path):
    old = unpickled(name)
    if isinstance(old, ttfill.Result):
        old = ttfill.Results({old.phase: old}, old.picks, None)
    old.save(tmp_path / "fit.nc")
    loaded, copied = ttfill.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(old))
    for phase, result in old.items():
        assert_allclose(loaded[phase].denoised, result.denoised, atol=1e-6)
        assert_same_predictions(copied[phase], result)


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
        assert np.isfinite(grid[["residual", "std", "travel_time"]].to_dataarray()).all()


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


@pytest.mark.parametrize("name", HELD + RELOCATED)
def test_fits_predict_what_they_did(name):
    results, expected = ttfill.load(RELEASED / f"{name}.nc"), rows_for(name, "expected.csv")
    assert set(expected.phase) == set(results)
    for phase, rows in expected.groupby("phase"):
        asked = rows[["source", "station", "source_lon", "source_lat", "source_depth"]]
        result = results[phase]
        found = result.predict(**asked.to_dict("list"), std=result.has_std)
        assert_allclose(found.travel_time, rows.travel_time, rtol=0, atol=1e-5)
        assert_allclose(found.std if result.has_std else np.nan, rows["std"], rtol=0.02)


@pytest.mark.parametrize("name", RELOCATED)
def test_fits_keep_their_hypocentres_and_clocks(name):
    results = ttfill.load(RELEASED / f"{name}.nc")
    found, expected = results.hypocentres, rows_for(name, "hypocentres.csv").drop(columns="fit")
    assert_array_equal(found.source, expected.source)
    assert_allclose(found[expected.columns[1:]], expected.iloc[:, 1:], rtol=0, atol=1e-6)
    assert results["P"].clock.any()


@pytest.mark.parametrize("name", ["a1096ae/fit_grouped", "160ee7a/fit"])
def test_an_old_fit_can_be_saved_and_pickled_again(name, tmp_path):
    old = ttfill.load(RELEASED / f"{name}.nc")
    old.save(tmp_path / "again.nc")
    for again in (ttfill.load(tmp_path / "again.nc"), pickle.loads(pickle.dumps(old))):
        for phase, result in old.items():
            assert again[phase]._method is FROZEN
            assert_same_predictions(again[phase], result)


@pytest.mark.parametrize(
    "damage",
    [
        lambda own: own["covariance"].pop("structure"),
        lambda own: own["covariance"].pop("paths: source range"),
        lambda own: own["covariance"].pop("ray ceiling"),
        lambda own: own["covariance"].update(paths=-1.0),
        lambda own: own["covariance"].update(ground=np.nan),
        lambda own: own["shifts"].update(station=np.zeros(2)),
        lambda own: own["noise law"]["factors"].update(source=np.zeros(2)),
        lambda own: own.pop("shared"),
    ],
)
def test_a_damaged_old_fit_is_refused(damage, tmp_path):
    state = read_fit(RELEASED / "160ee7a" / "fit.nc")
    write_fit(state, tmp_path / "whole.nc", ())
    assert list(ttfill.load(tmp_path / "whole.nc")) == ["P", "S"]
    damage(state["phases"]["phase_0"]["solution"]["own"])
    write_fit(state, tmp_path / "fit.nc", ())
    with pytest.raises(ttfill.InputError, match="cut off or damaged"):
        ttfill.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", [*HELD, RELOCATED[0]])
@pytest.mark.parametrize(
    "command",
    [
        "corrections -o out.csv",
        "fit -o out.nc",
        "interpolate -o out.nc --no-std",
        "predict --at queries.csv -o out.csv",
        "screen -o out.pha",
    ],
)
def test_commands_take_a_fit(name, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("queries.csv").write_text("source,station,phase\n17,ST11,P\n")
    verb, *options = command.split()
    if verb == "interpolate" and "relax" not in name:
        options += ["--spacing", "20"]  # old fits are slow to map, and relax has only its own grid
    assert main([verb, str(RELEASED / f"{name}.nc"), *options]) == 0
    assert Path(options[options.index("-o") + 1]).stat().st_size


@pytest.mark.parametrize("name", HELD)
def test_validate_takes_a_fit(name, capsys):
    assert main(["validate", str(RELEASED / f"{name}.nc"), "--folds", "2", "--phase", "P"]) == 0
    assert "cokrige" in capsys.readouterr().out


@pytest.mark.parametrize("name", RELOCATED)
def test_relocate_takes_a_fit_with_hypocentres(name, tmp_path):
    assert main(["relocate", str(RELEASED / f"{name}.nc"), "-o", str(tmp_path / "out.csv")]) == 0
    assert len(pd.read_csv(tmp_path / "out.csv")) == len(rows_for(name, "hypocentres.csv"))


@pytest.mark.parametrize("name", HELD)
def test_relocate_asks_for_the_picks_of_a_fit_without_hypocentres(name, tmp_path, capsys):
    assert main(["relocate", str(RELEASED / f"{name}.nc"), "-o", str(tmp_path / "out.csv")]) == 1
    assert "give the picks in its place" in capsys.readouterr().err
    assert not (tmp_path / "out.csv").exists()


def test_a_fit_keeps_the_text_of_its_catalogue(tmp_path):
    """Screening edits that text, so it must last through loading and saving."""
    old = ttfill.load(SECOND / "fit_exact.nc")
    old.save(tmp_path / "again.nc")
    text = ttfill.load(tmp_path / "again.nc").picks.catalogue.content
    assert text == old.picks.catalogue.content
    assert text.startswith(b"# 2024 05 01")


@pytest.mark.parametrize("fit", [SECOND / "fit_curve.nc", THIRD / "fit_exact.nc"])
def test_the_parameters_of_a_fit_are_accepted(fit):
    old = ttfill.load(fit)
    parameters = json.loads(fit.with_name("parameters_cokrige.json").read_text())
    again = ttfill.interpolate(
        old.picks, old["P"].grid, phase="P", reference=old.model, **parameters
    )
    assert again.converged
    assert rms(again.denoised - old["P"].denoised) < 0.05


@pytest.mark.parametrize("folder", [RELEASED, SECOND, THIRD])
def test_old_covariances_are_recognised(folder):
    parameters = json.loads((folder / "parameters_cokrige.json").read_text())
    assert is_old_covariance(parameters["covariance"])
    for other in (parameters, list(parameters["covariance"]), {"mean": 0.0}, None):
        assert not is_old_covariance(other)


def test_volumes():
    with ttfill.read_grid(SECOND / "volumes.nc") as volumes:
        sizes = {"phase": 2, "station": 29, "depth": 3, "y": 5, "x": 4}
        for name in ("correction", "std", "travel_time"):
            assert dict(volumes[name].sizes) == sizes
            assert np.isfinite(volumes[name]).any(["phase", "depth", "y", "x"]).all()


def test_a_relocating_fit():
    """In format version 3. The clock of ST05 is 0.8 s late in events 11 to 20."""
    folder = RELEASED / "160ee7a"
    results, expected = ttfill.load(folder / "fit.nc"), np.load(folder / "expected.npz")
    assert_allclose(results.hypocentres.depth, expected["depth"])
    for phase, result in results.items():
        assert_allclose(result.denoised, expected[phase], atol=1e-5)
    assert [(f.kind, f.stations) for f in ttfill.screen(results).faults] == [("clock", ("ST05",))]
