import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms, scattered_picks

import ttfill
from ttfill._utils.executors import dask_executor
from ttfill.cli import main

PICKS = scattered_picks(10, 40)
GRID = ttfill.Grid((0, 50, 0, 40), 5)
TIMED = PICKS.replace(
    residual=None,
    travel_time=np.hypot(PICKS.x - PICKS.source_x, PICKS.y - PICKS.source_y) / 5
    + 1
    + PICKS.residual,
)


@pytest.mark.parametrize("hold_out", ["picks", "stations", "sources"])
def test_scores(hold_out):
    scores = ttfill.cross_validate(PICKS, hold_out=hold_out)
    assert list(scores) == ["cokrige", "zero", "terms", "ssst"]
    assert scores["zero"].rms == pytest.approx(rms(PICKS.residual))
    assert scores["zero"].median == pytest.approx(np.median(np.abs(PICKS.residual)))
    assert scores["zero"].coverage is None
    assert 0.04 < scores["cokrige"].rms < 0.7 * scores["terms"].rms
    assert 0.88 < scores["cokrige"].coverage < 1


def test_terms_recover_an_additive_table():
    picks = PICKS.replace(residual=np.sin(PICKS.source_index) + np.cos(PICKS.station_index))
    assert ttfill.cross_validate(picks, methods=[])["terms"].rms < 0.02


def test_ssst_follows_terms_that_change_from_cluster_to_cluster():
    picks = scattered_picks(60, 12)
    east = picks.source_index % 2
    delays = np.random.default_rng(0).normal(size=(2, len(picks.stations)))
    picks = picks.replace(
        source_x=picks.source_x + 500 * east, residual=delays[east, picks.station_index]
    )
    scores = ttfill.cross_validate(picks, methods=[])
    assert scores["ssst"].median < 1e-6
    assert scores["terms"].median > 0.1


@pytest.mark.filterwarnings("ignore:smooth has nothing to go on")
@pytest.mark.parametrize("hold_out", ["picks", "stations", "sources"])
def test_a_held_out_value_cannot_change_its_own_prediction(hold_out):
    """Travel times, so that the reference curve is on trial too."""
    row = 17
    changed = TIMED.replace(travel_time=TIMED.travel_time + 0.4 * (np.arange(len(TIMED)) == row))
    options = {"methods": ["cokrige", "smooth"], "hold_out": hold_out, "folds": 2}
    before, after = (ttfill.cross_validate(picks, **options) for picks in (TIMED, changed))
    slack = 0.04 * (hold_out == "sources")  # its say in its event's place is undone to first order
    for method, score in before.items():
        assert abs(after[method].predicted[row] - score.predicted[row]) <= slack
        assert np.any(after[method].predicted != score.predicted)


def test_repeats_share_a_fold():
    twice = ttfill.cross_validate(PICKS[np.arange(len(PICKS)).repeat(2)], methods=[])["terms"]
    assert_array_equal(twice.predicted[::2], twice.predicted[1::2])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"folds": 1}, "folds"),
        ({"hold_out": "sources", "folds": 11}, "only 10 sources"),
        ({"hold_out": "x"}, "hold_out"),
        ({"methods": "x"}, "method"),
        ({"executor": 2}, "executor"),
    ],
)
def test_bad_arguments(options, named):
    with pytest.raises(ttfill.InputError, match=named):
        ttfill.cross_validate(PICKS, **options)


@pytest.fixture(scope="module")
def jobs():
    """Folds, replicates and groups of sources, each with its answer in this process."""
    survey = ttfill.synthetic.survey(sources=150, stations=50)
    held = ttfill.interpolate(survey.picks, survey.grid, form="grouped").parameters
    runs = {
        "folds": lambda pool: (
            ttfill.cross_validate(PICKS, folds=8, executor=pool)["cokrige"].predicted
        ),
        "bootstrap": lambda pool: (
            ttfill.interpolate(
                PICKS, GRID, method="smooth", sigma=15, bootstrap=80, executor=pool
            ).std
        ),
        "simulating the errors": lambda pool: (
            ttfill.interpolate(survey.picks, survey.grid, **held, executor=pool).std
        ),
    }
    return {task: (run, run(None)) for task, run in runs.items()}


def test_on_a_thread_pool(jobs):
    with ThreadPoolExecutor(2) as pool:
        for run, expected in jobs.values():
            assert_allclose(run(pool), expected, atol=1e-10)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("kill", [False, True], ids=["calm", "a worker is killed"])
@pytest.mark.parametrize("task", ["folds", "bootstrap", "simulating the errors"])
def test_on_dask(cluster, jobs, task, kill):
    cluster.wait_for_workers(2)
    workers, killed = list(cluster.run(os.getpid).values()), []

    def listen(name, done, total):
        if kill and (name, done) == (task, 1):
            os.kill(workers[0], signal.SIGKILL)
            killed.append(total - done)

    run, expected = jobs[task]
    with dask_executor(cluster.scheduler.address) as pool, ttfill.on_progress(listen):
        assert_allclose(run(pool), expected, atol=1e-10)
    assert [remaining > 1 for remaining in killed] == [True] * kill


def test_the_scheduler_flag(cluster, tmp_path, capsys):
    PICKS.to_frame().to_csv(path := tmp_path / "picks.csv", index=False)
    printed = []
    for extra in ([], ["--scheduler", cluster.scheduler.address]):
        assert main(["validate", str(path), "--folds", "2", *extra]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


@pytest.mark.parametrize(
    ("command", "idle"),
    [
        ("screen in.nc -o clean.csv", True),
        ("corrections in.nc -o terms.csv", True),
        ("fit in.csv -o fit.nc", False),
        ("corrections in.nc -o volumes.nc --no-std", False),
    ],
)
def test_an_idle_scheduler_is_reported(cluster, tmp_path, monkeypatch, capsys, command, idle):
    monkeypatch.chdir(tmp_path)
    ttfill.synthetic.survey(sources=8, stations=10).picks.to_frame().to_csv("in.csv", index=False)
    assert main(["fit", "in.csv", "-o", "in.nc"]) == 0
    assert main([*command.split(), "--scheduler", cluster.scheduler.address]) == 0
    assert ("nothing to send" in capsys.readouterr().err) == idle


def test_folds_side_by_side_give_the_same_scores(monkeypatch):
    picks, runs = ttfill.synthetic.survey(sources=10, stations=20).picks, []
    for cores in (1, 3):
        for module in ("_utils.threads", "_api.validation"):
            monkeypatch.setattr(f"ttfill.{module}.available_cores", lambda cores=cores: cores)
        runs.append(ttfill.cross_validate(picks, folds=3))
    for name, score in runs[0].items():
        np.testing.assert_allclose(runs[1][name].predicted, score.predicted, atol=1e-9)
