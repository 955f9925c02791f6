"""Saved fits in a program that cannot load netCDF4."""

import sys
from pathlib import Path

import numpy as np
import pytest
from problems import scattered_picks

import ttfill
from ttfill._results.fit_files import read_fit

RELEASED = Path(__file__).parents[1] / "released" / "fit-version-2.nc"


@pytest.mark.parametrize("method", [None, "cokrige", "smooth"])
def test_both_readers_find_the_same(tmp_path, monkeypatch, method):
    path = tmp_path / "fit.nc" if method else RELEASED
    if method:
        ttfill.fit(scattered_picks(), method=method).save(path)
    usual = read_fit(path)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    np.testing.assert_equal(read_fit(path), usual)


@pytest.mark.parametrize("share", [0.001, 0.3, 0.999])
def test_a_file_that_is_cut_off(tmp_path, monkeypatch, share):
    content = RELEASED.read_bytes()
    (tmp_path / "fit.nc").write_bytes(content[: int(share * len(content))])
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(ttfill.InputError, match="cut off or damaged"):
        ttfill.load(tmp_path / "fit.nc")


def test_the_extra_is_named_if_it_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    monkeypatch.setitem(sys.modules, "pyfive", None)
    with pytest.raises(ImportError, match=r"ttfill\[pyfive\]"):
        ttfill.load(RELEASED)
