"""A saved fit is as good as the fresh one."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import quakes
from numpy.testing import assert_allclose, assert_array_equal
from problems import scattered_picks

import ttfill

COARSE = ttfill.Grid((-60, 60, -60, 60), 40)
MODEL = ttfill.LayeredModel([0], [6.0], [3.5])


def again(results, tmp_path):
    results.save(tmp_path / "fit.nc")
    return ttfill.load(tmp_path / "fit.nc")


def assert_same_result(loaded, fresh):
    for name in ("values", "std", "denoised", "scores", "misses"):
        assert_allclose(getattr(loaded, name), getattr(fresh, name), atol=1e-10, rtol=0)
    for name in ("phase", "method", "grid", "message", "misfit", "converged", "parameters"):
        assert getattr(loaded, name) == getattr(fresh, name)
    assert_array_equal(loaded.outliers, fresh.outliers)
    assert_array_equal(loaded.history["change"], fresh.history["change"])
    assert loaded.picks.to_frame().equals(fresh.picks.to_frame())
    assert loaded.station_terms.equals(fresh.station_terms)


@pytest.mark.parametrize(
    "options", [{}, {"form": "grouped"}, {"reference": MODEL, "phase": "S"}], ids=str
)
def test_a_catalogue(tmp_path, options):
    fresh = ttfill.fit(quakes.read(tmp_path, quakes.quakes(events=30)), COARSE, **options)
    loaded = again(fresh, tmp_path)
    assert list(loaded) == list(fresh)
    assert repr(loaded.model) == repr(fresh.model)
    new = {"source_lon": 13.02, "source_lat": 42.47, "source_depth": 8, "std": True}
    for phase in fresh:
        assert_same_result(loaded[phase], fresh[phase])
        ours, theirs = (
            r[phase].predict("new", station=["ST01", "ST07"], **new) for r in (loaded, fresh)
        )
        assert_allclose(ours.travel_time, theirs.travel_time, atol=1e-10, rtol=0)
        assert_allclose(ours.pick_std, theirs.pick_std, atol=1e-10, rtol=0)
    for results, name in ((fresh, "fresh.pha"), (loaded, "loaded.pha")):
        ttfill.write(results, tmp_path / name)
    assert (tmp_path / "loaded.pha").read_text() == (tmp_path / "fresh.pha").read_text()


@pytest.mark.filterwarnings("ignore::ttfill.ConvergenceWarning")
@pytest.mark.parametrize("method", ["relax", "fista", "lbfgs", "smooth", "low-rank"])
def test_the_formulations(tmp_path, method):
    options = {"preset": "paper", "max_iterations": 20, "bootstrap": 3}
    picks, grid = scattered_picks(), ttfill.Grid((0, 50, 0, 40), 5)
    fresh = ttfill.fit(picks, grid, method=method, **options)
    loaded = again(fresh, tmp_path)
    assert_same_result(loaded[None], fresh[None])
    restarts = (
        ttfill.fit(picks, grid, method=method, warm_start=r, **options) for r in (loaded, fresh)
    )
    assert_array_equal(*(results[None].values for results in restarts))


def test_a_nodal_array_with_odd_names_and_copies(tmp_path):
    picks = ttfill.synthetic.survey(sources=2, stations=900, picks=1500).picks
    picks = picks.replace(source=np.where(picks.source_index, "Zürich 地震", "7"), station=None)
    fresh = ttfill.fit(picks[np.append(np.arange(len(picks)), [3, 3])], form="grouped")
    loaded = again(again(fresh, tmp_path), tmp_path)
    assert_same_result(loaded[None], fresh[None])


@pytest.fixture
def saved(tmp_path):
    ttfill.fit(scattered_picks()).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("share", [0.001, 0.3, 0.999])
def test_a_file_that_is_cut_off(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ttfill.InputError, match="cut off or damaged"):
        ttfill.load(saved)


OWN, SOLVED = "phases/phase_0/solution/own/", "phases/phase_0/solution/model/"


def edit(path, variable, value):
    with netCDF4.Dataset(path, "a") as file:
        file[variable][(0,) * file[variable].ndim] = value


@pytest.mark.parametrize("variable", ["picks/sources/x", SOLVED + "weights", SOLVED + "json"])
def test_any_edit_is_found(saved, variable):
    edit(saved, variable, 32)
    with pytest.raises(ttfill.InputError, match=r"fit\.nc is cut off or damaged.*was changed"):
        ttfill.load(saved)


@pytest.mark.parametrize(
    ("name", "variable", "value", "cause"),
    [
        ("exact", OWN + "shared/values", np.nan, "not those that were saved"),
        ("exact", OWN + "shared/rows", 10**6, "not those that were saved"),
        ("exact", OWN + "noise", 1, "not those that were saved"),
        ("exact", OWN + "picks/station", 10**6, "stations must be from 0 to"),
        ("exact", OWN + "shifts/source", np.nan, "shifts must be finite"),
        ("exact", "phases/phase_0/order/stand_in", 10**6, "rows must be from 0 to"),
        ("exact", "phases/phase_1/solution/borrowed/stations", 10**6, "lead's stations"),
        ("exact", "picks/source_index", -7, "numbers must be from 0 to"),
        ("grouped", OWN + "groups/patch", 10**6, "patches must be from 0 to"),
        ("relax", "phases/phase_0/solution/cube", np.nan, "maps must be finite"),
        ("relax", "picks/stations/x", np.nan, "positions must be finite"),
    ],
)
def test_edits_of_a_released_fit_which_has_no_checksums(tmp_path, name, variable, value, cause):
    released = Path(__file__).parents[1] / "released" / "a1096ae" / f"fit_{name}.nc"
    edit(path := shutil.copyfile(released, tmp_path / "fit.nc"), variable, value)
    with pytest.raises(ttfill.InputError, match=f"damaged.*{cause}"):
        ttfill.load(path)


def test_other_files(saved, tmp_path):
    ttfill.write(ttfill.load(saved), tmp_path / "maps.nc")
    (tmp_path / "text.nc").write_text("source,x,y\n")
    with pytest.raises(ttfill.InputError, match="a saved fit, not a grid"):
        ttfill.read_grid(saved)
    with netCDF4.Dataset(saved, "a") as file:
        file.ttfill_format_version = 99
    causes = {
        "fit": "version 99.*upgrade",
        "maps": "not a fit",
        "text": "no saved fit",
        "no": "no such",
    }
    for name, cause in causes.items():
        with pytest.raises(ttfill.InputError, match=cause):
            ttfill.load(tmp_path / f"{name}.nc")


def test_a_reference_of_ones_own_is_refused(tmp_path):
    class Own:
        travel_time = staticmethod(MODEL.for_phase("P").travel_time)
        describe = dict

    results = ttfill.fit(scattered_picks(), reference=Own())
    with pytest.raises(ttfill.InputError, match="reference of your own"):
        results.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
