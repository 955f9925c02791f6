import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest

from ttfill._data.picks import Picks
from ttfill._data.sites import Sites
from ttfill.errors import InputError, TtfillWarning


def three(**changes):
    columns = {
        "source": ["b", "a", "b"],
        "station": ["S1", "S1", "S2"],
        "x": [0, 0, 5],
        "y": [1, 1, 6],
        "residual": [0.1, 0.2, 0.3],
    }
    return Picks(**columns | changes)


def test_tables_are_in_order_of_first_appearance():
    picks = three(phase=["S", "P", "S"], source_depth=[np.nan, 2, 9])
    assert picks.sources.name.tolist() == ["b", "a"]
    assert picks.source_index.tolist() == [0, 1, 0]
    assert picks.stations.name.tolist() == ["S1", "S2"]
    assert picks.station_index.tolist() == [0, 0, 1]
    assert picks.source_depth.tolist() == [9, 2, 9]
    assert picks.phases == ("S", "P")
    assert repr(picks) == "<Picks: 3 picks, 2 sources, 2 stations, phases S P>"


def test_unnamed_stations_are_told_apart_by_position():
    picks = three(station=None)
    assert picks.stations.name.tolist() == ["", ""]
    assert picks.stations.x.tolist() == [0, 5]
    assert picks.stations.find([""]).tolist() == [-1]


def test_scalars_broadcast_and_whole_numbers_stay_integers():
    picks = three(source=np.array([7.0, 8.0, 7.0]), uncertainty=0.5)
    assert picks.source.dtype.kind == "i"
    assert picks.uncertainty.tolist() == [0.5] * 3
    assert (picks.phases, picks.lon) == ((), None)


def test_find_compares_as_text_and_the_first_entry_wins():
    sites = Sites(["7", "007", "7"])
    assert sites.find([[7, 8]]).tolist() == [[0, -1]]
    assert sites.find("007") == 1
    assert Sites([5, 7]).find(["7"]).tolist() == [1]


def test_columns_are_immutable_copies():
    x = np.array([0.0, 0.0, 5.0])
    picks = three(x=x)
    x[0] = 99
    assert picks.x[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        picks.x[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        picks.x = x


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [0, np.nan, 5]}, "x must be finite: found nan at index 1"),
        ({"residual": [0, np.inf, 5]}, "residual must be finite"),
        ({"uncertainty": [1, 0, 1]}, "uncertainty must be finite and positive"),
        ({"y": [1, 2]}, "y has 2 entries, but source has 3"),
        ({"y": [[1, 2, 3]]}, "y must be one-dimensional"),
        ({"y": None}, "x is given without y"),
        ({"x": None, "y": None}, "need a position"),
        ({"residual": None}, "need a value"),
        ({"residual": np.nan}, "no picks with a value"),
        ({"lon": 0, "lat": 91}, "lat must be within ±90"),
        ({"source": ["a", None, "b"]}, "source must be named"),
        ({"x": ["a", "b", "c"]}, "x must hold real numbers"),
        ({"sigma": 1}, "sigma is no option of Picks"),
    ],
)
def test_errors_name_the_argument(changes, message):
    with pytest.raises(InputError, match=message):
        three(**changes)


def test_no_rows_is_an_error():
    with pytest.raises(InputError, match="no picks"):
        Picks([], x=[], y=[], residual=[])


@pytest.mark.parametrize("values", [[1, np.nan, 3], np.ma.masked_equal([1, 2, 3], 2)])
def test_a_row_without_a_value_is_counted_and_its_source_stays_known(values):
    with pytest.warns(TtfillWarning, match="1 of 3"):
        picks = three(residual=values, uncertainty=[1, np.nan, 1])
    assert picks.residual.tolist() == [1, 3]
    assert picks.sources.name.tolist() == ["b", "a"]
    assert picks.left_out == {"empty value": 1}


def test_a_name_at_two_places_is_reported_once():
    with pytest.warns(TtfillWarning, match="stations at more than one place.*S1"):
        picks = three(x=[0, 1, 5])
    assert len(picks.replace(residual=0).stations) == 3
    with pytest.warns(TtfillWarning, match="sources at more than one place.*b"):
        picks = three(source_x=[1, 2, 3], source_y=0)
    assert picks.replace(residual=0).source_x.tolist() == [1, 2, 1]


def test_selections_and_new_values_keep_the_tables():
    picks = three(sources=Sites(["quiet"]))[[False, False, True]].replace(residual=[9])
    assert picks.residual.tolist() == [9]
    assert picks.sources.name.tolist() == ["quiet", "b", "a"]
    assert (picks.source_index.tolist(), picks.station_index.tolist()) == ([1], [1])
    assert three().replace(x=[1, 1, 2]).stations.x.tolist() == [1, 2]
    with pytest.raises(InputError, match="no picks"):
        picks[picks.x < 0]


def test_frames_and_pickles_round_trip():
    frame = three().to_frame()
    for twin in (
        Picks(frame.assign(note="x")),
        pickle.loads(pickle.dumps(Picks.from_frame(frame))),
    ):
        pd.testing.assert_frame_equal(twin.to_frame(), frame)


def test_projection_keeps_distances_across_the_date_line():
    picks = Picks("a", lon=[179.8, 180.3], lat=-17, source_lon=-179.9, source_lat=-17.2, residual=0)
    flat = picks.projected()
    true = [pyproj.Geod(ellps="WGS84").inv(-179.9, -17.2, lon, -17)[2] / 1e3 for lon in picks.lon]
    assert np.hypot(flat.x - flat.source_x, flat.y - flat.source_y) == pytest.approx(true, rel=1e-5)
    assert flat.stations.x.tolist() == flat.x.tolist()
    assert flat.projected() is flat
    assert pickle.loads(pickle.dumps(flat)).projection.crs == flat.projection.crs


def test_a_crs_describes_given_positions_and_replaces_projected_ones():
    assert three().projected("EPSG:32610").x.tolist() == [0, 0, 5]
    local = Picks("a", lon=[-123, -122], lat=0, residual=0).projected()
    assert local.projected("EPSG:32610").x[0] == pytest.approx(500)


def test_importing_loads_nothing_heavy():
    code = "import sys, ttfill.picks, ttfill.io, ttfill.datasets; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "xarray", "netCDF4", "pyproj", "obspy"} & set(loaded)
