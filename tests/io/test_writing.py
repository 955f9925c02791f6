"""Grids, tables, and how files are put in place."""

import csv
import json
import os
import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from io_samples import SRC_REC, Plane, save

import ttfill
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill._results.dataset import to_dataset
from ttfill._utils.files import atomic
from ttfill._utils.progress import on_progress
from ttfill.errors import InputError, TooLargeError
from ttfill.io import read_grid, read_picks, write, write_table
from ttfill.io.writing import check_output

X, Y = np.array([-10.0, 0, 10]), np.array([-5.0, 5])
RESIDUAL = np.arange(3)[:, None, None] + X / 100 - Y[:, None] / 1000


@pytest.fixture
def phases(tmp_path):
    picks = read_picks(save(tmp_path, SRC_REC))
    return [Plane(picks, phase) for phase in "PS"]


@pytest.fixture
def bare():
    return Plane(Picks([5, 3, 4], x=[0, 1, 2], y=0, residual=0), has_std=False)


def test_netcdf_holds_the_fields_and_what_made_them(tmp_path, phases):
    write(phases, tmp_path / "out.nc")
    with read_grid(tmp_path / "out.nc") as grid:
        assert grid.residual.dims == ("phase", "source", "y", "x")
        np.testing.assert_array_equal(grid.residual.sel(phase="S"), RESIDUAL)
        assert grid.travel_time.sel(phase="P", source="ev103", x=0, y=5) == pytest.approx(21.995)
        assert grid["std"][0, 0, 0].values.tolist() == [0.03, 0.3, 0.3]
        assert grid.source_depth.values.tolist() == [7.5, 3, 5]
        assert json.loads(grid.parameters) == {"P": {"slope": 0.01}, "S": {"slope": 0.01}}
        assert grid.ttfill_version == ttfill.__version__


def test_netcdf_follows_cf_and_gmt(tmp_path, phases):
    write(phases, tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        residual = file["residual"]
        assert (file.Conventions, residual.units, file["x"].units) == ("CF-1.8", "s", "km")
        assert residual.actual_range.tolist() == [RESIDUAL.min(), RESIDUAL.max()]
        assert file["x"].actual_range.tolist() == [-10, 10]
        crs = pyproj.CRS.from_cf(file[residual.grid_mapping].__dict__)
        degrees = pyproj.Transformer.from_crs(crs, "OGC:CRS84").transform(10, -5)
        assert degrees == pytest.approx((float(file["lon"][0, 2]), float(file["lat"][0, 2])))


def test_the_dataset_in_memory_is_the_file(tmp_path, bare):
    placed = Plane(Picks(["a", "é"], lon=[1, 2], lat=0, residual=0))
    for result in (bare, placed):
        write(result, tmp_path / "out.nc")
        with read_grid(tmp_path / "out.nc") as grid:
            dataset = to_dataset(result, std=result.has_std)
            xr.testing.assert_equal(grid, dataset)
            assert grid.attrs == dataset.attrs
    assert to_dataset(bare).source.values.tolist() == [5, 3, 4]


def test_read_grid_refuses_other_files(tmp_path):
    for attributes, message in [({}, "not written by"), ({"ttfill_format_version": 2}, "upgrade")]:
        xr.Dataset(attrs=attributes).to_netcdf(tmp_path / "other.nc")
        with pytest.raises(InputError, match=message):
            read_grid(tmp_path / "other.nc")
    with pytest.raises(InputError, match="cannot be read as NetCDF"):
        read_grid(save(tmp_path, "text"))


def test_grid_csv(tmp_path, phases, bare):
    write(phases, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table) == ["source", "x", "y", "residual", "std", "phase"]
    np.testing.assert_allclose(table[table.phase == "S"].residual, RESIDUAL.ravel())
    write(bare, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith("source,x,y,residual\n5,-10.0,-5.0,")


def test_names_never_become_formulas_and_read_back_whole(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'=d", "'e", "#f", 'g,"h"', "i;=j", "k\nl", "NA", "007"]
    path = tmp_path / "out.csv"
    write_table(path, {"source": names, "x": -np.arange(12) / 3, "y": [0] * 12, "res": [-1.0] * 12})
    with path.open(newline="") as file:
        rows = list(csv.reader(file))
    assert not any(row[0].startswith(tuple("=+-@")) for row in rows)
    picks = read_picks(path)
    assert picks.source.tolist() == names
    assert picks.x.tolist() == (-np.arange(12) / 3).tolist()


def test_tables_skip_none_and_leave_nan_empty(tmp_path):
    write_table(tmp_path / "t.csv", {"a": [1.5, np.nan], "b": None, "c": [True, False]})
    assert (tmp_path / "t.csv").read_text() == "a,c\n1.5,1\n,0\n"
    with pytest.raises(InputError, match="one length"):
        write_table(tmp_path / "t.csv", {"a": [1], "b": [1, 2]})


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = save(tmp_path, "old")

    def interrupted():
        with atomic(path) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_inputs_are_safe_under_any_name(tmp_path, phases):
    given = tmp_path / "picks.txt"
    (tmp_path / "soft.csv").symlink_to(given)
    os.link(given, tmp_path / "hard.csv")
    for name in ("picks.txt", "soft.csv", "hard.csv"):
        with pytest.raises(InputError, match="over the input"):
            write(phases, tmp_path / name, format="csv")
    assert given.read_text() == SRC_REC


def test_check_output(tmp_path):
    names = {"a.NC": "netcdf", "src_rec.csv": "csv", "a.pha": "pha", "src_rec_new.dat": "src_rec"}
    assert {name: check_output(tmp_path / name, [None]) for name in names} == names
    for name, message in [("a.txt", "format"), ("no/a.nc", "no folder"), ("", "is a folder")]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name)


@pytest.mark.parametrize("name", ["out.nc", "out.csv"])
def test_a_file_too_large_for_the_disk_is_refused_at_once(tmp_path, name):
    picks = Picks(np.arange(100_000), x=0, y=0, residual=0)
    result = Plane(picks, grid=Grid((0, 1999, 0, 1999), 1))
    with pytest.raises(TooLargeError, match="GB free: raise spacing"):
        write(result, tmp_path / name)


def test_progress_counts_sources_of_every_phase(tmp_path, phases):
    heard = []
    with on_progress(lambda task, done, total: heard.append((done, total))):
        write(phases, tmp_path / "out.nc")
    assert heard == [(0, 6), (2, 6), (4, 6), (5, 6), (6, 6)]


def test_results_must_belong_together(tmp_path, phases):
    with pytest.raises(InputError, match="different phases"):
        write([phases[0], phases[0]], tmp_path / "out.nc")
    phases[1].grid = Grid((0, 1, 0, 1), 1)
    with pytest.raises(InputError, match="share their grid"):
        write(phases, tmp_path / "out.nc")


def test_a_full_disk_is_one_clear_error(tmp_path):
    code = """
import resource, signal, ttfill
result = ttfill.cokrige([[[1.0, 2.0] * 50] * 2] * 2)
result.to_xarray()
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
try:
    ttfill.write(result, "out.nc")
except ttfill.InputError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.startswith("cannot write out.nc"), run.stderr
    assert "Traceback" not in run.stderr
    assert list(tmp_path.iterdir()) == []


def test_gdal_finds_the_longitudes_of_a_default_grid(tmp_path):
    if not shutil.which("gdaltransform"):
        pytest.skip("GDAL's programs are absent")
    write(Plane(read_picks(save(tmp_path, SRC_REC)), "P"), tmp_path / "out.nc")
    command = ["gdaltransform", "-t_srs", "EPSG:4326", f"NETCDF:{tmp_path / 'out.nc'}:residual"]
    run = subprocess.run(command, input="0.5 0.5", capture_output=True, text=True, check=True)
    with read_grid(tmp_path / "out.nc") as grid:
        north_west = [float(grid.lon[-1, 0]), float(grid.lat[-1, 0])]
        assert grid.attrs["history"]
        assert grid.crs.long_name
    assert list(map(float, run.stdout.split()[:2])) == pytest.approx(north_west, abs=1e-7)


def test_negative_travel_times_in_a_map_draw_a_warning(tmp_path):
    picks = ttfill.synthetic.survey(sources=8, stations=20).picks
    early = picks.replace(residual=picks.residual - 9 * (picks.source == "EV3"))
    result = ttfill.interpolate(early, reference=ttfill.LayeredModel([0], [6.0]))
    with pytest.warns(ttfill.TtfillWarning, match="negative travel times.* events EV3$"):
        ttfill.write(result, tmp_path / "maps.nc", std=False)
