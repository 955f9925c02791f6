"""Whole commands against those of version 0.3.0, which `make bench` builds from the history."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from measure import rms, timed

EARLIER = Path(__file__).resolve().parents[1] / "build" / "earlier"
FIT = """
import sys, time, ttfill
picks = ttfill.read_picks(sys.argv[1], stations=sys.argv[2])
ttfill.fit(picks[:1000])
start = time.perf_counter()
ttfill.fit(picks)
print(time.perf_counter() - start)
"""
RELAX = """
import sys, numpy, ttfill
picks, grid, _ = ttfill.datasets.paper_experiment(sys.argv[1], seed=0)
numpy.save("maps.npy", ttfill.interpolate(picks, grid, method="relax", preset="paper").values)
"""


class Version:
    """Runs Python in a folder of its own, with the package in `site` or else the installed one."""

    def __init__(self, folder, site=None):
        self.folder = folder
        self.environment = os.environ | ({"PYTHONPATH": str(site)} if site else {})

    def python(self, *arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, cwd=self.folder, env=self.environment, check=True, capture_output=True
        ).stdout

    def time(self, *arguments, rounds=1):
        return timed(lambda: self.python("-m", "ttfill", *arguments), rounds)[0]


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    if not EARLIER.exists():
        pytest.skip("run make build/earlier")
    folders = [tmp_path_factory.mktemp(name) for name in ("today", "earlier")]
    yield Version(folders[0]), Version(folders[1], EARLIER)
    for folder in folders:
        shutil.rmtree(folder)


@pytest.fixture(scope="module")
def fit(versions, files):
    """Leaves each version's own fit of a catalogue in its folder, and gives their times."""

    @functools.cache
    def run(name):
        picks, stations = files(name)
        arguments = "fit", picks, "--stations", stations, "-o", f"{name}.nc"
        return [version.time(*arguments, rounds=2) for version in versions]

    return run


def judge(tables, row, times, most):
    detail = "{:.3g} s against {:.3g} s".format(*times)
    tables["commands"].judge(row, times[0] / times[1], "×", most=most, detail=detail)


@pytest.mark.parametrize("name", ["Amatrice", "Puna"])
def test_fit(fit, tables, name):
    judge(tables, f"`ttfill fit` of {name}", fit(name), None)


@pytest.mark.parametrize("name", ["Amatrice", "Puna"])
def test_fit_in_one_process(versions, files, tables, name):
    """The versions take turns, since the machine's speed drifts."""
    times = [[float(own.python("-c", FIT, *files(name))) for own in versions] for _ in range(2)]
    judge(tables, f"`ttfill.fit` of {name}", np.min(times, axis=0), 0.5)


@pytest.mark.parametrize(
    ("row", "name", "command", "most"),
    [
        ("NonLinLoc's grids", "Amatrice", "corrections --format nll -o grids", 1),
        ("NetCDF volumes with error bars", "Amatrice", "corrections -o volumes.nc", 1),
        ("`screen`", "Puna", "screen -o clean.pha", 1),
    ],
)
def test_from_a_saved_fit(versions, fit, tables, row, name, command, most):
    fit(name)
    times = [version.time(*command.split(), f"{name}.nc") for version in versions]
    judge(tables, f"{row}, from {name}'s fit", times, most)


def test_the_maps_of_relax(versions, mat, tables):
    for version in versions:
        version.python("-c", RELAX, mat)
    today, earlier = (np.load(version.folder / "maps.npy") for version in versions)
    row = "RMS change in the maps of `relax`"
    tables["commands"].judge(row, rms(today - earlier), " s", most=1e-4)
