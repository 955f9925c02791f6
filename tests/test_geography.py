import pickle

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from ttfill.errors import InputError, TtfillWarning
from ttfill.geography import Projection

GEOD = pyproj.Geod(ellps="WGS84")


def scatter(lon, lat, count=40):
    """Points within 100 km of a place."""
    rng = np.random.default_rng(0)
    centre = np.full(count, lon), np.full(count, lat)
    return GEOD.fwd(*centre, rng.uniform(0, 360, count), rng.uniform(0, 1e5, count))[:2]


@pytest.mark.parametrize("place", [(-122, 46), (180, -17), (0, 0), (0, 90), (40, -89.8)])
def test_local_distances_are_geodesic_and_positions_come_back(place):
    lon, lat = scatter(*place)
    projection = Projection.local(lon, lat)
    x, y = projection.forward(lon, lat)
    geodesic = GEOD.inv(lon[1:], lat[1:], lon[:-1], lat[:-1])[2] / 1000
    assert_allclose(np.hypot(np.diff(x), np.diff(y)), geodesic, rtol=1e-4)
    assert np.hypot(x.mean(), y.mean()) < 0.05
    assert GEOD.inv(lon, lat, *projection.inverse(x, y))[2].max() < 1e-3


def test_x_runs_east_and_y_north_across_the_date_line():
    projection = Projection.local([179.5, -179.5], [0, 0])
    x, y = projection.forward([180.5, 180], [0, 0.5])
    assert_allclose([x, y], [[55.66, 0], [0, 55.29]], atol=0.01)


@pytest.mark.parametrize("place", [(-122, 46), (180, -17)])
def test_local_ignores_order_repeats_unknowns_and_longitude_convention(place):
    lon, lat = scatter(*place)
    other = Projection.local(
        np.r_[lon[::-1] % 360, [lon[0]] * 50, np.nan], np.r_[lat[::-1], [lat[0]] * 50, 0]
    )
    assert other.crs == Projection.local(lon, lat).crs


@pytest.mark.parametrize(
    ("crs", "place", "km_per_unit"),
    [
        pytest.param("EPSG:32610", (-122, 46), 1e-3, id="metres"),
        pytest.param(2227, (-122, 37), 1.2 / 3937, id="feet"),
        pytest.param("EPSG:2193", (175, -41), 1e-3, id="northing first"),
        pytest.param("EPSG:3031", (167, -77), 1e-3, id="polar"),
        pytest.param("EPSG:32661", (15, 85), 1e-3, id="polar, northing first"),
        pytest.param("EPSG:2046", (15, -23), 1e-3, id="westing and southing"),
        pytest.param("EPSG:27572", (2, 47), 1e-3, id="grads from Paris"),
        pytest.param("EPSG:6630", (-158, 21.5), 1e-3, id="shifted datum"),
        pytest.param("EPSG:7415", (5, 52), 1e-3, id="with heights"),
        pytest.param("+proj=utm +zone=33 +ellps=intl +towgs84=-87,-98,-121", (15, 40), 1e-3),
        pytest.param("+proj=utm +zone=10 +datum=WGS84 +units=km", (-122, 46), 1),
    ],
)
def test_a_users_crs_gives_its_own_coordinates_in_km(crs, place, km_per_unit):
    lon, lat = scatter(*place)
    projection = Projection(crs)
    native = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    assert_allclose(projection.forward(lon, lat), km_per_unit * np.array(native), atol=1e-6)

    saved = pyproj.CRS(projection.crs.to_wkt())
    assert [axis.unit_conversion_factor for axis in saved.axis_info] == [1000, 1000]
    assert_allclose(Projection(saved).forward(lon, lat), projection.forward(lon, lat), atol=1e-6)


def test_cf_attributes_are_in_km_and_no_epsg_code_contradicts_them():
    crs = Projection("EPSG:32610").crs
    assert crs.to_cf()["false_easting"] == 500
    assert "32610" not in crs.to_wkt()


def test_nan_shapes_and_pickling():
    projection = pickle.loads(pickle.dumps(Projection.local(10, 50)))
    x, y = projection.forward([[10, np.nan], [10, 11]], [[50, 50], [np.nan, 50]])
    assert np.isnan([x, y]).tolist() == [[[False, True], [True, False]]] * 2
    assert_allclose(projection.inverse(0, 0), (10, 50))
    assert np.isnan(projection.inverse(np.nan, 0)).all()
    assert projection.forward([], [])[0].shape == (0,)


def test_a_network_too_wide_for_a_flat_map_is_reported():
    with pytest.warns(TtfillWarning, match="more than 1%"):
        Projection.local([-122, -121, 0], [37, 38, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Projection("EPSG:4326"), "projected system"),
        (lambda: Projection("EPSG:4978"), "projected system"),
        (lambda: Projection("no such thing"), "unknown"),
        (lambda: Projection(None), "unknown"),
        (lambda: Projection.local([46], [-122]), "swapped"),
        (lambda: Projection.local([np.inf], [0]), "lon must be"),
        (lambda: Projection.local([np.nan], [0]), "at least one point"),
        (lambda: Projection.local([1, 2], [1, 2, 3]), "lon and lat must match"),
        (lambda: Projection("EPSG:32610").forward(-33, 0), "outside the domain"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
