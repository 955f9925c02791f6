import functools
import sys
from pathlib import Path

import pytest
import quakes
from programs import run

import ttfill


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """Compiles a program with what `ttfill config` prints, once for each command."""

    @functools.cache
    def flags(kind):
        return run(f"{sys.executable} -m ttfill config --{kind}", ".").stdout

    @functools.cache
    def build(compiler, name, libraries=""):
        folder, source = tmp_path_factory.mktemp("built"), Path(__file__).parent / name
        own = flags("cflags" if source.suffix == ".c" else "sources")
        run(f"{compiler} -o program {own} {source} {flags('libs')} {libraries}", folder)
        return folder / "program"

    return build


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """A folder with fit.nc, which is small, and in degrees."""
    folder = tmp_path_factory.mktemp("fitted")
    picks = quakes.read(folder, quakes.quakes(events=30))
    ttfill.fit(picks, ttfill.Grid((-60, 60, -60, 60), 40)).save(folder / "fit.nc")
    return folder
