"""Scores, static terms, and the faults that a screening names."""

import numpy as np
import pytest
import quakes
from dense_model import covariance, pairs_of
from numpy.testing import assert_allclose
from problems import scattered_picks

import ttfill


def faults(tmp_path, catalogue):
    return ttfill.screen(quakes.read(tmp_path, catalogue)).faults


def test_scores_against_a_dense_process():
    """Each pick is left out of the dense formula in turn, and the others keep their weights."""
    picks = scattered_picks()
    result = ttfill.interpolate(picks, tolerance=1e-8)
    p, model = result.parameters["covariance"], result._fit.field.model
    variance = result._order.to_rows(model.variance[model.survey.rows_of(0)], np.nan)
    inverse = np.linalg.inv(covariance(p, pairs_of(picks))[0] + np.diag(variance))
    misses = inverse @ (picks.residual - p["mean"]) / inverse.diagonal()
    # The twins give each pick's leverage, to within their scatter.
    assert np.std(result.misses / misses) < 0.25
    assert np.median(result.misses / misses) == pytest.approx(1, abs=0.06)
    assert np.std(result.scores) == pytest.approx(
        np.std(misses * inverse.diagonal() ** 0.5), rel=0.2
    )


@pytest.mark.parametrize("options", [{"robust": False}, {"method": "smooth"}])
def test_every_fit_has_scores(options):
    picks = scattered_picks()
    assert_allclose(ttfill.interpolate(picks, **options).scores, ttfill.interpolate(picks).scores)


def test_static_terms_and_their_error_bars():
    rng = np.random.default_rng(0)
    source, station = np.nonzero(rng.random((150, 100)) < 0.15)
    of_sources, of_stations = rng.normal(0, 0.2, 150), rng.normal(0.5, 0.2, 100)
    of_sources -= np.median(of_sources)
    of_stations[3] += 5
    residual = of_sources[source] + of_stations[station] + rng.normal(0, 0.05, len(source))
    residual[::40] += 3
    x, y = rng.random((2, 100))[:, station] * 50
    picks = ttfill.Picks(source, station=station, x=x, y=y, residual=residual)
    result = ttfill.interpolate(picks, method="smooth", preset="paper", sigma=100)
    terms = {
        "station": (result.station_terms, of_stations),
        "source": (result.source_terms, of_sources),
    }
    for label, (table, truth) in terms.items():
        assert list(table) == [label, "delay", "std", "picks"]
        assert table.picks.sum() == len(picks)
        assert (
            0.8 < np.sqrt(np.mean(((table.delay - truth[table[label]]) / table["std"]) ** 2)) < 1.25
        )
    assert result.source_terms.delay.median() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_clean_surveys_draw_no_fault(tmp_path, seed):
    assert faults(tmp_path, quakes.quakes(seed=seed)) == []
    assert ttfill.screen(ttfill.synthetic.survey(seed=seed).picks).faults == []


@pytest.mark.parametrize(("first", "last"), [(20, 39), (0, 19), (45, 59)])
def test_a_clock(tmp_path, first, last):
    catalogue = quakes.quakes()
    for times in catalogue.times.values():
        times[first : last + 1, 5] -= 0.3
    (fault,) = faults(tmp_path, catalogue)
    assert (fault.kind, fault.stations) == ("clock", ("ST05",))
    assert fault.figures["shift"] == pytest.approx(-0.3, abs=0.05)
    assert_allclose(
        [int(fault.figures[end]) - 1 for end in ("first", "last")], [first, last], atol=1
    )
    assert "2020-01-02" in str(fault)


def test_a_clock_that_is_always_off(tmp_path):
    catalogue = quakes.quakes()
    for times in catalogue.times.values():
        times[:, 5] += 2
    (fault,) = faults(tmp_path, catalogue)
    assert (fault.kind, fault.figures["shift"]) == ("clock", pytest.approx(2, abs=0.2))


def test_swapped_stations(tmp_path):
    catalogue = quakes.quakes()
    catalogue.sites[[2, 9]] = catalogue.sites[[9, 2]]
    (fault,) = faults(tmp_path, catalogue)
    assert (fault.kind, sorted(fault.stations)) == ("swapped", ["ST02", "ST09"])


def test_a_misplaced_station(tmp_path):
    catalogue = quakes.quakes()
    catalogue.sites[4, :2] += [6, -8]
    (fault,) = faults(tmp_path, catalogue)
    assert (fault.kind, fault.stations) == ("position", ("ST04",))
    assert_allclose([fault.figures["east"], fault.figures["north"]], [-6, 8], atol=2)


def test_a_mislocated_event_and_a_false_one(tmp_path):
    catalogue = quakes.quakes()
    catalogue.sources[10, :2] += [3, 4]
    for times in catalogue.times.values():
        times[30] *= np.random.default_rng(0).uniform(0.6, 1.4, times.shape[1])
    moved, false = faults(tmp_path, catalogue)
    assert (moved.kind, moved.sources) == ("mislocated", ("11",))
    assert_allclose([moved.figures["east"], moved.figures["north"]], [-3, -4], atol=0.6)
    assert (false.kind, false.sources) == ("false association", ("31",))


def test_events_that_share_strong_structure_are_not_called_false(tmp_path):
    catalogue = quakes.quakes()
    cluster = np.arange(0, 60, 8)
    catalogue.sources[cluster] = [11, 11, 5]
    structure = np.random.default_rng(0).normal(0, 0.5, len(catalogue.sites))
    paths = np.linalg.norm([11, 11, 5] - catalogue.sites * [1, 1, -1], axis=1)
    for phase, speed in quakes.SPEEDS.items():
        catalogue.times[phase][cluster] = (paths + 6 * structure) / speed
    assert "false association" not in [fault.kind for fault in faults(tmp_path, catalogue)]


@pytest.mark.parametrize("with_s", [True, False])
def test_exchanged_labels(tmp_path, with_s):
    catalogue = quakes.quakes()
    p, s = catalogue.times.values()
    pairs = tuple(np.argwhere(np.isfinite(p + s))[::70].T)
    p[pairs], s[pairs] = s[pairs], p[pairs]
    if not with_s:
        del catalogue.times["S"]
    named = {
        (f.kind, *f.sources, *f.stations, f.figures["phase"]) for f in faults(tmp_path, catalogue)
    }
    assert named == {
        ("label", str(event + 1), f"ST{station:02}", phase)
        for event, station in zip(*pairs, strict=True)
        for phase in catalogue.times
    }


@pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")
@pytest.mark.parametrize(
    "picks",
    [
        scattered_picks()[:1],
        scattered_picks(residual=0.0),
        scattered_picks(20, 20, station=None, source_x=None, source_y=None, source_depth=None),
        scattered_picks(20, 20, elevation=None, source_depth=None),
    ],
    ids=["one pick", "all zero", "no names or sources", "flat"],
)
def test_bare_surveys(picks, tmp_path):
    screening = ttfill.screen(picks)
    assert len(screening.table) == len(picks)
    assert screening.faults == []
    ttfill.plots.screening(screening).savefig(tmp_path / "page.png", dpi=30)
