"""Ordinary mistakes in units and signs are named, and good surveys draw no warning."""

import numpy as np
import pandas as pd
import pyproj
import pytest

import ttfill
from ttfill import InputError, TtfillWarning
from ttfill._data.plausibility import check_residuals
from ttfill._data.residuals import one_phase, with_residuals


def survey(size=1.0, speed=5.5):
    """Ten events under twelve stations, over 60 km times `size`, both in km and in degrees."""
    rng = np.random.default_rng(1)
    source, station = np.divmod(np.arange(120), 12)
    x, y, elevation = size * (rng.random((12, 3)) * [60, 60, 2.5])[station].T
    source_x, source_y, source_depth = (
        size * (10 + rng.random((10, 3)) * [40, 40, 5] - [0, 0, 6])[source].T
    )
    length = np.sqrt((x - source_x) ** 2 + (y - source_y) ** 2 + (source_depth + elevation) ** 2)
    travel_time = (length + size * rng.normal(0, 0.15, 120)) / speed
    on_map = pd.DataFrame({name: v for name, v in locals().items() if np.shape(v) == (120,)})
    projection = pyproj.Proj(proj="aeqd", lon_0=23, lat_0=58, units="km")
    in_degrees = on_map.drop(columns=["x", "y", "source_x", "source_y"])
    in_degrees["lon"], in_degrees["lat"] = projection(x, y, inverse=True)
    in_degrees["source_lon"], in_degrees["source_lat"] = projection(
        source_x, source_y, inverse=True
    )
    return (ttfill.Picks(frame) for frame in (on_map, in_degrees))


KM, DEGREES = survey()
LENGTHS = ("x", "y", "elevation", "source_x", "source_y", "source_depth")


def scaled(picks, factor, *names):
    return picks.replace(**{name: factor * getattr(picks, name) for name in names})


SWAPPED = DEGREES.replace(lon=DEGREES.lat, lat=DEGREES.lon)
MISTAKES = {
    "lengths in metres": scaled(KM, 1000, *LENGTHS),
    "x and y were in metres": scaled(KM, 1000, "x", "y", "source_x", "source_y"),
    "x and y were degrees": KM.replace(
        x=DEGREES.lon, y=DEGREES.lat, source_x=DEGREES.source_lon, source_y=DEGREES.source_lat
    ),
    "times in milliseconds": scaled(DEGREES, 1000, "travel_time"),
    "the depths were in metres": scaled(DEGREES, 1000, "source_depth"),
    "the elevations were in metres": scaled(KM, 1000, "elevation"),
    "depths and elevations were in metres": scaled(KM, 1000, "elevation", "source_depth"),
    "elevations are negative": scaled(KM, -1, "elevation"),
    "positive downward": scaled(KM, -1, "source_depth"),
    "longitudes of the stations or of the sources": scaled(DEGREES, -1, "source_lon"),
    "all longitudes and latitudes were swapped": SWAPPED.replace(
        source_lon=DEGREES.source_lat, source_lat=DEGREES.source_lon
    ),
    "order of lon and lat": SWAPPED,
    "look like clock times": KM.replace(travel_time=KM.travel_time + 4000 * (KM.source_index + 1)),
    "If these are clock times": KM.replace(travel_time=KM.travel_time + 20 + 3 * KM.source_index),
    "are negative: are they residuals": scaled(KM, -1, "travel_time"),
    "are zero": scaled(KM, 0, "travel_time"),
    "P and S mixed": KM.replace(travel_time=KM.travel_time * np.resize([1, 1.73, 1.73, 1, 1], 120)),
    "are they in milliseconds": KM.replace(travel_time=None, residual=1000 * np.sin(KM.x)),
    "are they in metres, beside km": scaled(KM, 1000, "elevation").replace(residual=0.1),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_named(cause):
    with pytest.raises((InputError, TtfillWarning), match=cause):
        ttfill.interpolate(MISTAKES[cause])


@pytest.mark.parametrize(
    ("speed", "outcome", "message"),
    [(5500, InputError, "speeds must be in km/s"), (2.5, TtfillWarning, "2.2 times")],
)
def test_a_model_that_does_not_fit(speed, outcome, message):
    with pytest.raises(outcome, match=message):
        ttfill.interpolate(KM, reference=ttfill.LayeredModel([0], [speed]))


@pytest.mark.parametrize(("size", "speed"), [(1, 5.5), (1e-4, 0.15), (3, 8)])
def test_surveys_of_any_size_draw_no_warning(size, speed):
    for picks in survey(size, speed):
        assert ttfill.interpolate(picks).converged


def test_consistent_metres_still_give_the_same_answer():
    model = ttfill.LayeredModel([0], [5500])
    with pytest.warns(TtfillWarning, match="metres"):
        in_metres = ttfill.interpolate(scaled(KM, 1000, *LENGTHS), reference=model)
    in_km = ttfill.interpolate(KM, reference=ttfill.LayeredModel([0], [5.5]))
    np.testing.assert_allclose(in_metres.denoised, in_km.denoised, atol=1e-3)


def test_the_array_functions_take_any_units():
    assert ttfill.smooth(1e6 * np.random.default_rng(0).random((2, 4, 4)), sigma=1).converged


@pytest.mark.filterwarnings("ignore:.*left out [0-9,]+ of")
@pytest.mark.parametrize(
    ("file", "stations", "p", "s", "events"),
    [
        ("amatrice/italy.pha", "station.dat", 9055, 11_481, 659),
        ("amatrice/italy.pha", "station_real.dat", 9055, 11_481, 659),
        ("amatrice/final.CNV", "station_real.dat", 8866, 11_011, 659),
        ("amatrice/phase_sel.txt", "station_real.dat", 1316, 1726, 100),
        ("puna/phase.pha", "station.dat", 45_409, 35_385, 2642),
        ("puna/rays.dat", "stat_ft.dat", 45_222, 35_248, 2627),
        ("hypodd/Calaveras.pha", "station.sel", 13_358, 195, 308),
        ("hypodd/El16.pha", "station.dat", 542, 18, 16),
        ("tomoatt/src_rec_file_eg", None, 19_885, 0, 2501),
        ("imush/field_picks.csv", None, 0, 0, 419),
    ],
)
def test_real_catalogues_have_their_counts_and_draw_no_alarm(data, file, stations, p, s, events):
    picks = ttfill.read_picks(data / file, stations=stations and (data / file).with_name(stations))
    assert (np.sum(picks.phase == "P"), np.sum(picks.phase == "S"), len(picks.sources)) == (
        p,
        s,
        events,
    )
    for phase in picks.phases or [None]:
        timed = one_phase(picks.projected(), phase)[0].replace(residual=None)
        check_residuals(with_residuals(timed, None)[0])
