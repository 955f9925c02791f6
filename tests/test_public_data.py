"""Accuracy on the paper's case and on real catalogues, with every default left alone."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from problems import rms

import ttfill
from ttfill.cli import main

GRID = ttfill.Grid((70, 165, 70, 165), 5)
SPLITS = ("test_pick", "test_station")


def spoil(frame):
    """Shift a twentieth of the picks by one to three seconds."""
    rng = np.random.default_rng(0)
    bad = rng.random(len(frame)) < 0.05
    shift = rng.uniform(1, 3, len(frame)) * rng.choice([-1, 1], len(frame))
    return frame.assign(residual=frame.residual + bad * shift), bad


@pytest.fixture(scope="module")
def cases(data):
    """For each case: the training picks, and a function from a result to errors and error bars."""
    depths = pd.read_csv(data / "imush" / "source_depths.csv")
    picks, field = (
        pd.read_csv(data / "imush" / f"{name}_picks.csv").merge(depths)
        for name in ("paper", "field")
    )
    truth = pd.read_csv(data / "imush" / "paper_truth.csv").merge(
        picks[["source", "x", "y"]], how="left", indicator=True
    )
    truth = truth[truth._merge == "left_only"]

    def at_nodes(result, std=False):
        guess = result.predict(truth.source, truth.x, truth.y, std=std)
        return guess.residual - truth.residual, guess.std

    def at_picks(test, result, std=False):
        guess = result.predict(
            test.source, test.x, test.y, station=test.station, uncertainty=test.uncertainty, std=std
        )
        return guess.residual - test.residual, guess.pick_std

    splits = {
        s: (field[field[s] == 0], None, functools.partial(at_picks, field[field[s] == 1]))
        for s in SPLITS
    }
    return {"paper": (picks, GRID, at_nodes), **splits}


@pytest.mark.parametrize(
    ("method", "sigma", "most"),
    [
        ("relax", None, 0.100),
        ("relax", 0, 0.110),
        ("fista", None, 0.110),
        ("lbfgs", None, 0.128),
        ("smooth", None, 0.147),  # it depends much on the draw of picks
        ("low-rank", None, 0.22),
    ],
)
def test_the_papers_table(cases, method, sigma, most):
    picks, grid, score = cases["paper"]
    result = ttfill.interpolate(picks, grid, method=method, preset="paper", sigma=sigma)
    assert rms(score(result)[0]) <= most
    if method == "relax":
        assert abs(result.misfit - (0.06 * 3842**0.5 if sigma is None else 0)) <= 1e-8
        assert (result.converged, len(result.history["eta"])) == (False, 90)


@pytest.mark.parametrize(
    ("case", "most", "least_cover"),
    [("paper", 0.050, 0.92), ("test_pick", 0.064, 0.92), ("test_station", 0.094, 0.92)],
)
def test_cokriging_with_and_without_outliers(cases, case, most, least_cover):
    picks, grid, score = cases[case]
    errors, std = score(ttfill.interpolate(picks, grid), std=True)
    assert rms(errors) <= most
    assert (
        least_cover
        <= np.mean(np.abs(errors) <= 1.96 * std)
        <= (0.985 if case == "test_station" else 0.98)
    )
    spoilt, bad = spoil(picks)
    result = ttfill.interpolate(spoilt, grid)
    assert rms(score(result)[0]) <= 1.15 * rms(errors)
    assert result.outliers[bad].mean() >= 0.9
    assert result.outliers[~bad].mean() <= 0.03


@pytest.mark.parametrize(
    ("case", "most"), [("paper", 0.0625), ("test_pick", 0.066), ("test_station", 0.110)]
)
def test_cokriging_without_depths(cases, case, most):
    picks, grid, score = cases[case]
    assert rms(score(ttfill.interpolate(picks.drop(columns="source_depth"), grid))[0]) <= most


@pytest.mark.parametrize(
    ("case", "most"), [("paper", 0.092), ("test_pick", 0.125), ("test_station", 0.135)]
)
def test_self_tuned_relax(cases, case, most):
    picks, grid, score = cases[case]
    assert rms(score(ttfill.interpolate(picks, grid, method="relax"))[0]) <= most


def read(data, picks, stations):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*unknown station")
        return ttfill.read_picks(data / picks, stations=data / stations)


def test_a_twentieth_of_the_s_picks_go_further_with_p(data):
    picks = read(data, "amatrice/italy.pha", "amatrice/station.dat").projected()
    held = (np.random.default_rng(0).random(len(picks)) < 0.95) & (picks.phase == "S")
    test = picks[held]

    def median_error(joint):
        result = ttfill.interpolate(picks[~held], phase="S", joint=joint, relocate=False)
        guess = result.predict(test.source, station=test.station)
        return np.median(np.abs(guess.travel_time - test.travel_time))

    assert median_error(True) < 0.97 * median_error(False)


def test_calaveras_s_stays_near_p(data):
    results = ttfill.fit(read(data, "hypodd/Calaveras.pha", "hypodd/station.sel"))
    some = np.arange(0, 308, 10)
    p, s = results["P"].block(some), results["S"].block(some, std=True)
    shift = results.hypocentres.origin_shift.to_numpy()[some, None, None]
    expected = 1.73 * (p.travel_time - shift) + shift
    assert np.all(np.abs(s.travel_time - expected) <= np.maximum(0.11 * expected, 3 * s.std))


@pytest.mark.filterwarnings("ignore:too few picks")
@pytest.mark.parametrize("phase", ["P", "S"])
def test_error_bars_hold_on_a_small_catalogue(data, phase):
    scores = ttfill.cross_validate(read(data, "hypodd/El16.pha", "hypodd/station.dat"), phase=phase)
    assert scores["cokrige"].coverage >= 0.9
    assert scores["cokrige"].median < min(scores["ssst"].median, scores["terms"].median)


def test_amatrice(data):
    picks = read(data, "amatrice/italy.pha", "amatrice/station.dat")
    scores = ttfill.cross_validate(picks, phase="P", folds=3)
    assert 0.92 <= scores["cokrige"].coverage <= 0.97
    assert scores["cokrige"].median < 0.8 * scores["ssst"].median


def test_calaveras(data, tmp_path):
    folder, out = data / "hypodd", tmp_path / "out.csv"
    files = [
        folder / "Calaveras_train.pha",
        "--stations",
        folder / "station.sel",
        "--at",
        folder / "Calaveras_test.csv",
    ]
    assert main(["predict", *map(str, files), "-o", str(out)]) == 0
    assert (
        np.median(np.abs(pd.read_csv(out).travel_time - pd.read_csv(files[-1]).travel_time))
        <= 0.033
    )


@pytest.mark.parametrize(
    ("picks", "stations", "sources"),
    [
        ("imush/paper_picks.csv", None, 64),
        ("imush/field_picks.csv", None, 419),
        ("hypodd/Calaveras.pha", "hypodd/station.sel", 308),
        ("hypodd/El16.pha", "hypodd/station.dat", 16),
        ("tomoatt/src_rec_file_eg", None, 2501),
        ("amatrice/italy.pha", "amatrice/station.dat", 659),
    ],
)
def test_every_catalogue_runs(data, tmp_path, picks, stations, sources):
    flags = [] if stations is None else ["--stations", str(data / stations)]
    flags += ["--no-std"] * (sources > 300)  # they take longer than all the rest
    flags += ["--spacing", "20"] * (sources > 2000)
    assert main(["interpolate", str(data / picks), *flags, "-o", str(tmp_path / "out.nc")]) == 0
    grid = ttfill.read_grid(tmp_path / "out.nc")
    assert grid.sizes["source"] == sources
    assert np.all(grid.attrs["converged"])
    assert np.isfinite(grid.residual).all()
    assert ("std" in grid) == ("--no-std" not in flags)
    if "std" in grid:
        assert ((grid["std"] > 0) & np.isfinite(grid["std"])).all()


def side_by_side(first, second):
    """The picks of two readings, by event, the last three letters of the station, and phase."""
    frames = (
        own.to_frame().assign(station=[n[-3:] for n in own.station]) for own in (first, second)
    )
    both = pd.merge(*frames, "outer", ["source", "station", "phase"], indicator="held")
    shared = both[both.held == "both"]
    assert np.abs(shared.travel_time_x - shared.travel_time_y).max() < 1e-6
    for axis in ("source_lon", "source_lat", "source_depth", "lon", "lat"):
        assert np.abs(shared[f"{axis}_x"] - shared[f"{axis}_y"]).max() < 1e-4
    return len(shared), both[both.held == "left_only"], both[both.held == "right_only"]


def test_an_archive_gives_the_times_of_its_phase_file(data):
    """The phase file lacks three P picks that were read on a horizontal channel."""
    archive, phases = (
        read(data, f"hypodd/El16.{end}", "hypodd/station.dat") for end in ("arc", "pha")
    )
    shared, more, fewer = side_by_side(archive, phases)
    assert (shared, len(fewer), list(more.phase)) == (560, 0, ["P"] * 3)
    rows = archive.catalogue.picks.columns
    channels = rows["channel"][
        np.isin(rows["travel_time"], more.travel_time_x) & (rows["source"] == "30107759")
    ]
    assert {channel[-1] for channel in channels} == {"E", "N"}


@pytest.mark.filterwarnings("ignore:.*zero weight")
def test_simulps_gives_the_times_of_velest(data):
    """It holds S less P, so it lacks each S whose station has no P."""
    simulps = read(data, "hengill/EQKS", "hengill/STNS")
    velest = read(data, "hengill/hengill.cnv", "hengill/hengill.sta")
    shared, more, fewer = side_by_side(simulps, velest)
    assert (shared, len(more), set(fewer.phase)) == (5071, 0, {"S"})
    with_p = {
        (source, name[-3:]) for source, name in zip(simulps.source, simulps.station, strict=True)
    }
    assert with_p.isdisjoint(zip(fewer.source, fewer.station, strict=True))


@pytest.mark.filterwarnings("ignore:passed over", "ignore:.*not picked")
def test_quakemigrate(data):
    assert len(read(data, "quakemigrate", "quakemigrate/stations.txt")) == 457


@pytest.fixture(scope="module")
def amatrice(data):
    return read(data, "amatrice/italy.pha", "amatrice/station.dat").projected()


def test_scores_find_planted_picks(amatrice):
    picks, rng = amatrice[amatrice.phase == "P"], np.random.default_rng(0)
    bad = rng.random(len(picks)) < 0.05
    shifts = bad * rng.uniform(0.2, 0.6, len(picks)) * rng.choice([-1, 1], len(picks))
    scores = np.abs(
        ttfill.interpolate(picks.replace(travel_time=picks.travel_time + shifts)).scores
    )
    assert np.mean(scores[bad] > np.quantile(scores[~bad], 0.95)) >= 0.82


def test_faults_planted_in_amatrice(amatrice):
    """All four at once, at ordinary stations. The events of this file are in order of time."""
    picks, rng = amatrice, np.random.default_rng(0)
    late, first, second = picks.stations.name[
        np.argsort(-np.bincount(picks.station_index))[[9, 14, 19]]
    ]
    third = (picks.station == late) & (picks.source_index >= 220) & (picks.source_index < 440)
    moved = np.flatnonzero(np.bincount(picks.source_index) >= 30)[5]
    others = ~np.isin(picks.station, [late, first, second]) & (picks.source_index != moved)
    exchanged = np.isin(
        np.arange(len(picks)), rng.choice(np.flatnonzero(others), 20, replace=False)
    )
    station = np.select(
        [picks.station == first, picks.station == second], [second, first], picks.station
    )
    sites = picks.stations[picks.stations.find(station)]
    planted = ttfill.Picks(
        picks.source, station=picks.station, x=sites.x, y=sites.y, elevation=sites.z,
        source_x=picks.source_x + 5 * (picks.source_index == moved), source_y=picks.source_y,
        source_depth=picks.source_depth, travel_time=picks.travel_time + 0.3 * third,
        phase=np.where(exchanged ^ (picks.phase == "P"), "P", "S"),
    )  # fmt: skip
    faults = ttfill.screen(planted).faults
    named = {(fault.kind, *fault.sources, *sorted(fault.stations)): fault for fault in faults}
    assert named["clock", late].figures["shift"] == pytest.approx(0.3, abs=0.06)
    assert ("swapped", *sorted([first, second])) in named
    assert named["mislocated", picks.sources.name[moved]].figures["east"] == pytest.approx(
        -5, abs=1
    )
    pairs = zip(picks.source[exchanged], picks.station[exchanged], strict=True)
    assert sum(("label", *pair) in named for pair in pairs) >= 18


def test_hypocentres_at_mount_st_helens(data):
    folder = data / "imush"
    picks = ttfill.read_picks(folder / "mislocated_picks.csv")
    model = ttfill.read_model(folder / "mislocated_model.txt")
    table = ttfill.fit(picks, phase="P", reference=model).hypocentres.set_index("source")
    truth = pd.read_csv(folder / "mislocated_truth.csv", index_col=0).loc[table.index].to_numpy()
    errors = table[["x", "y", "depth"]].to_numpy() - truth
    assert np.median(np.linalg.norm(errors, axis=1)) <= 0.85
    assert 0.85 <= np.mean(np.abs(errors) <= 1.96 * table.filter(like="std").to_numpy()) <= 0.99


@pytest.mark.filterwarnings("ignore:.*zero weight", "ignore:hypoDD reads only")
def test_hengill_has_no_misplaced_station_and_keeps_its_error_bars(data, tmp_path):
    """The stations on its rim see all the events from one side, through slow ground."""
    results = ttfill.fit(read(data, "hengill/hengill.cnv", "hengill/hengill.sta"))
    assert [fault for fault in ttfill.screen(results).faults if fault.kind == "position"] == []
    ttfill.write_relocated(results, path := tmp_path / "relocated.pha")
    heads = [line.split() for line in path.read_text().splitlines() if line.startswith("#")]
    written = {head[-1]: float(head[12]) for head in heads}
    expected = results.hypocentres.set_index("source").std_depth.to_dict()
    assert written == pytest.approx(expected, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*zero weight")
def test_held_out_stations_at_hengill(data):
    picks = read(data, "hengill/hengill.cnv", "hengill/hengill.sta")
    scores = ttfill.cross_validate(picks, phase="P", hold_out="stations", folds=3)
    assert scores["cokrige"].median < 0.9 * scores["terms"].median
