import io
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ttfill
from ttfill import plots
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill.errors import InputError
from ttfill.synthetic import survey


@pytest.fixture(scope="module")
def volcano():
    return survey(sources=7, stations=30)


@pytest.fixture(scope="module")
def result(volcano):
    return ttfill.interpolate(volcano.picks, volcano.grid, method="relax", preset="paper")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def titles(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return [ax.get_title() for ax in figure.axes]


def pixels(image):
    """The x and y of their centres."""
    (west, east, south, north), (ny, nx) = image.get_extent(), image.get_array().shape[:2]
    return np.meshgrid(
        np.linspace(west, east, 2 * nx + 1)[1::2], np.linspace(south, north, 2 * ny + 1)[1::2]
    )


def predicted(result, source, image):
    with warnings.catch_warnings(action="ignore"):  # of the margin, which is outside the grid
        return result.predict(source, *pixels(image), std=True)


def reddest_corner(ax, points):
    """Which way the reddest of the data `points` lies on the canvas: (rightward, upward)."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).astype(int)[::-1]
    places = ax.transData.transform(points).astype(int)
    red, _, blue, _ = pixels[places[:, 1], places[:, 0]].T
    return np.sign(places[np.argmax(red - blue)] - places.mean(axis=0)).tolist()


def test_a_delay_in_the_north_west_is_drawn_top_left():
    grid = Grid((0, 60, 0, 40), 10)
    x, y = grid.nodes()
    picks = Picks("$a^", x=x, y=y, residual=(y - x + 10) / 100)
    result = ttfill.interpolate(picks, grid, method="smooth", sigma=1e-3)
    ax = plots.source_map(result, "$a^", Figure().add_subplot())
    assert reddest_corner(ax, [(13, 13), (47, 13), (13, 27), (47, 27)]) == [-1, 1]
    ax = plots.mosaic(result, ax=Figure().add_subplot())
    assert reddest_corner(ax, [(0.2, 0.2), (0.8, 0.2), (0.2, 0.8), (0.8, 0.8)]) == [-1, 1]


def test_a_source_map_shares_one_centred_scale_with_its_picks(result, ax):
    assert plots.source_map(result, "EV3", ax) is ax
    image, dots = ax.images[0], ax.collections[0]
    rows = result.picks.source == "EV3"
    assert_allclose(image.get_array(), predicted(result, "EV3", image).residual, atol=1e-9)
    assert image.norm.vmin == -image.norm.vmax
    assert_allclose(dots.get_offsets(), np.c_[result.picks.x, result.picks.y][rows])
    assert_allclose(dots.get_facecolors(), image.to_rgba(result.picks.residual[rows]))
    assert "km" in ax.get_xlabel()


def test_error_bars_and_outliers_of_cokriging(volcano):
    picks = volcano.picks
    spoiled = picks.replace(residual=picks.residual + 9 * (np.arange(len(picks)) == 0))
    result = ttfill.interpolate(spoiled, volcano.grid)
    bars = plots.std_map(result, "EV1", Figure().add_subplot())
    assert_allclose(bars.images[0].get_array(), predicted(result, "EV1", bars.images[0]).std)

    ax = plots.source_map(result, "EV1", Figure().add_subplot())
    (crosses,) = (layer for layer in ax.collections if layer.get_label() == "outlier")
    assert [picks.x[0], picks.y[0]] in crosses.get_offsets().tolist()
    assert any(title.startswith("Error bars") for title in titles(plots.overview(result)))


def line_of_stations(lon=179.5, lat=-16.0):
    """Travel times along a parallel, by default across the date line."""
    rng = np.random.default_rng(0)
    east, origins = np.linspace(0, 1, 15), rng.random(12)
    source, station = np.nonzero(rng.random((12, 15)) < 0.7)
    times = (
        np.hypot(107 * (east[station] - origins[source]), 8) / 5.5 + np.sin(7 * east[station]) / 5
    )
    return Picks(
        source, station=station, lon=lon + east[station], lat=lat, source_lon=lon + origins[source],
        source_lat=lat, source_depth=8, travel_time=times + rng.normal(0, 0.03, len(times)),
    )  # fmt: skip


@pytest.mark.parametrize("method", ["cokrige", "smooth"])
def test_a_map_is_fine_on_a_coarse_grid_and_fades_far_from_the_stations(volcano, method, ax):
    result = ttfill.interpolate(volcano.picks, Grid((0, 200, 0, 100), 25), method=method)
    field, veil = plots.source_map(result, "EV3", ax).images
    (x, y), grey = pixels(field), veil.get_array()[..., 3]
    assert np.diff(x).max() < 1.5
    assert grey[x > 160].min() > 0.8
    assert grey[np.hypot(x - 46, y - 50) < 10].mean() < 0.3


def test_ticks_stand_at_their_longitudes_and_latitudes(ax):
    picks = line_of_stations().projected()
    plots.geometry(picks, ax).figure.savefig(io.BytesIO())
    (west, _), (south, _) = ax.get_xlim(), ax.get_ylim()
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["179.5°E", "180°", "179.5°W"]
    lon = picks.projection.inverse(ax.get_xticks(), np.full(3, south))[0]
    assert_allclose(lon % 360, [179.5, 180, 180.5], atol=1e-4)
    lat = picks.projection.inverse(np.full(len(ax.get_yticks()), west), ax.get_yticks())[1]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == [f"{-v:.4g}°S" for v in lat]


def test_a_map_around_a_pole_stays_in_km(ax):
    picks = Picks("a", lon=[0, 90, 180, 270], lat=89.5, residual=0.1)
    assert "km" in plots.geometry(picks, ax).get_xlabel()


@pytest.mark.parametrize("page", ["cokrige", "relax", "screening"])
def test_no_label_is_clipped_and_no_panel_is_blank_on_a_line_of_stations(page):
    results = ttfill.fit(line_of_stations(), method="relax" if page == "relax" else "cokrige")
    figure = (
        plots.screening(ttfill.screen(results)) if page == "screening" else plots.overview(results)
    )
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image, panels = np.asarray(canvas.buffer_rgba())[::-1], figure.get_axes()
    assert len(panels) == {"cokrige": 6, "relax": 8, "screening": 4}[page]
    boxes = [ax.get_tightbbox() for ax in panels]
    for ax, box in zip(panels, boxes, strict=True):
        assert figure.bbox.count_contains(box.corners()) == 4
        assert box.count_overlaps(boxes) == 1
        (left, bottom), (right, top) = ax.bbox.padded(-3).get_points().astype(int)
        assert min(right - left, top - bottom) > 120
        assert ax.has_data()
        assert (image[bottom:top, left:right, :3] < 200).any(axis=2).mean() > 0.002


def test_the_panels_of_the_picks_hold_the_results_own_numbers():
    result = ttfill.interpolate(line_of_stations(), relocate=False)
    picks, (terms, times, spreads) = result.picks, Figure().subplots(3)
    (dots,) = plots.times(result, times).collections
    assert_allclose(
        dots.get_offsets(), np.c_[np.abs(picks.x - picks.source_x), picks.travel_time], atol=0.01
    )
    (marks,) = plots.station_terms(result, terms).collections
    red, _, blue, _ = marks.get_facecolors()[np.argsort(marks.get_offsets()[:, 0])].T
    delay = result.station_terms.sort_values("station").delay
    assert np.corrcoef(red - blue, delay)[0, 1] > 0.9
    labels = plots.residuals(result, spreads).get_legend_handles_labels()[1]
    before, after = (float(label.split()[2]) for label in labels)
    assert after < 0.04 < 0.08 < before


def test_error_maps(result, volcano):
    errors = result.values - volcano.truth
    one = plots.error_map(result, volcano.truth, "EV2", Figure().add_subplot())
    assert_allclose(one.images[0].get_array(), errors[1])
    every = plots.error_map(result, volcano.truth, ax=Figure().add_subplot())
    assert_allclose(every.images[0].get_array(), np.sqrt((errors**2).mean(axis=0)))


def test_the_mosaic_starts_with_the_largest_pick_and_blanks_spare_tiles(result, ax):
    tiles = plots.mosaic(result, ax=ax).images[0].get_array()
    strongest = result.picks.source_index[np.abs(result.picks.residual).argmax()]
    assert_allclose(tiles[:20, :20], result.values[strongest, ::-1])
    assert tiles.mask.sum() == tiles.mask[20:, 40:].sum() == 2 * 400


def test_singular_values_of_both_matricisations(result, volcano, ax):
    lines = {
        line.get_label(): line for line in plots.singular_values(result, volcano.truth, ax).lines
    }
    expected = np.linalg.svd(volcano.truth.reshape(7, -1), compute_uv=False)
    assert_allclose(lines["truth, receivers-by-sources"].get_ydata(), expected / expected[0])
    assert len(lines["relax, tessellated"].get_ydata()) == 60


def test_convergence_draws_each_history(result, ax):
    plots.convergence({"one": result, "two": result}, ax, quantity="misfit")
    assert [line.get_label() for line in ax.lines] == ["one", "two"]
    assert_allclose(ax.lines[1].get_ydata(), result.history["misfit"])


def test_geometry_projects_degrees(ax):
    picks = Picks("a", lon=[179.9, -179.9], lat=[0, 0], residual=[0.1, 0.2])
    (stations,) = plots.geometry(picks, ax).collections
    assert_allclose(stations.get_offsets(), [[-11.13, 0], [11.13, 0]], atol=0.01)


def test_validation_draws_the_distribution_of_errors(ax):
    errors = np.linspace(-2, 2, 1001)
    score = SimpleNamespace(method="zero", rms=1.155, median=1.0, coverage=0.95, errors=errors)
    (line,) = plots.validation([score], ax).lines
    assert np.interp(0.5, *line.get_data()) == pytest.approx(0.25, abs=0.01)
    assert "95%" in line.get_label()


def test_an_overview_of_many_sources_draws_a_sample():
    many = survey(sources=300, stations=12)
    grid = Grid(many.grid.region, 19)
    result = ttfill.interpolate(many.picks, grid, method="smooth", preset="paper")
    assert titles(plots.overview([result, result])).count("Mosaic of 100 of 300 sources") == 2


@pytest.mark.filterwarnings("error::UserWarning")
def test_one_pick_of_zero_can_be_drawn():
    result = ttfill.interpolate(Picks("a", x=[1], y=[2], residual=[0]), method="smooth", sigma=0.1)
    assert "Mosaic of 1 source" in titles(plots.overview(result))


def test_the_comparison_ranks_methods_by_their_true_error(result, volcano):
    smooth = ttfill.interpolate(volcano.picks, volcano.grid, method="smooth", preset="paper")
    figure = plots.comparison({"relax": result, "smooth": smooth}, volcano.truth)
    bars = figure.axes[titles(figure).index("Error over all sources and nodes")].patches
    errors = [np.sqrt(np.mean((r.values - volcano.truth) ** 2)) for r in (result, smooth)]
    assert_allclose([bar.get_width() for bar in bars], sorted(errors, reverse=True))


def test_only_panels_without_axes_use_pyplot():
    script = (
        "import sys, ttfill, ttfill.plots as plots, ttfill.synthetic as synthetic\n"
        "s = synthetic.survey(sources=2, stations=20)\n"
        "r = ttfill.interpolate(s.picks, s.grid, method='smooth', preset='paper')\n"
        "plots.overview(r, s.truth), plots.comparison({'a': r}, s.truth)\n"
        "print('matplotlib.pyplot' in sys.modules)\n"
        "import matplotlib; matplotlib.use('agg')\n"
        "print(plots.mosaic(r).figure is sys.modules['matplotlib.pyplot'].gcf())"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["False", "True"], run.stderr


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: plots.source_map(r, "nobody"), "nobody"),
        (lambda r: plots.std_map(r, "EV1"), "no error bars"),
        (lambda r: plots.error_map(r, np.zeros((7, 20))), "truth must have the shape"),
        (lambda r: plots.convergence(r, quantity="speed"), "quantity"),
        (lambda r: plots.singular_values(r, matricisation="other"), "matricisation"),
        (lambda r: plots.overview([r, r], r.values), "one result"),
        (lambda r: plots.overview([]), "empty"),
        (lambda r: plots.validation([]), "empty"),
    ],
)
def test_bad_input_names_its_cause(result, draw, message):
    with pytest.raises(InputError, match=message):
        draw(result)
