import contextlib
import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms, scattered_picks, small_cube
from threadpoolctl import threadpool_info

import ttfill

PICKS = scattered_picks(9, 30)
PICKS = ttfill.Picks(PICKS.to_frame().sample(frac=1, random_state=0))
GRID = ttfill.Grid((0, 50, 0, 40), 5)
NEW = PICKS.residual + np.random.default_rng(0).normal(0, 0.02, len(PICKS))
EACH = pytest.mark.parametrize("method", ["relax", "smooth", "cokrige"])


def prepare(method, grid=GRID, **options):
    return ttfill.prepare(PICKS, grid, method=method, robust=False, **options)


@EACH
def test_it_solves_what_interpolate_does(method):
    solver = prepare(method, tolerance=1e-8, max_iterations=20_000)
    options = solver.result.parameters | {"tolerance": 1e-8, "max_iterations": 20_000}
    expected = ttfill.interpolate(PICKS.replace(residual=NEW), GRID, method=method, **options)
    out = np.empty(solver.shape)
    assert solver.solve(NEW, out=out) is out
    assert solver.converged
    assert rms(solver.result.values - expected.values) > 3e-3
    assert_allclose(out, expected.values, atol=1e-4)


@pytest.mark.parametrize("method", ["relax", "cokrige"])
def test_it_starts_warm(method):
    survey = ttfill.synthetic.survey(sources=25, stations=50)
    solver = ttfill.prepare(survey.picks, survey.grid, method=method, robust=False)
    solver(survey.clean)
    first = solver.iterations
    solver(survey.clean)
    assert solver.iterations < first / 2


@EACH
def test_it_pickles_with_its_state(method):
    solver = prepare(method)
    solver(NEW)
    assert_allclose(pickle.loads(pickle.dumps(solver))(1.1 * NEW), solver(1.1 * NEW), atol=1e-8)


@EACH
def test_nothing_large_is_allocated(method):
    solver = prepare(
        method, ttfill.Grid((0, 50, 0, 40), 1), **({} if method == "cokrige" else {"sigma": 9})
    )
    out = solver(NEW)
    tracemalloc.start()
    solver(PICKS.residual, out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 < out.nbytes / 5


@EACH
def test_instances_run_at_once_and_leave_blas_as_it_was(method):
    saved = pickle.dumps(prepare(method))
    before = [library["num_threads"] for library in threadpool_info()]

    def run(scale):
        solver = pickle.loads(saved)
        return [solver(scale * NEW + step / 100) for step in range(10)][-1]

    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(run, range(1, 5))), list(map(run, range(1, 5))), atol=1e-9)
    assert [library["num_threads"] for library in threadpool_info()] == before


def test_picks_outside_the_grid_keep_their_rows():
    grid = ttfill.Grid((0, 30, 0, 40), 5)
    with pytest.warns(ttfill.TtfillWarning, match="outside"):
        solver = prepare("smooth", grid, sigma=9)
    inside = PICKS.x <= 30
    expected = ttfill.interpolate(
        PICKS.replace(residual=NEW)[inside], grid, method="smooth", sigma=9
    )
    assert_allclose(solver(NEW), expected.values, atol=1e-6)


def test_it_survives_values_that_it_cannot_fit():
    picks = PICKS[np.r_[0, : len(PICKS)]]
    solver = ttfill.prepare(picks, GRID, method="relax", sigma=9)
    good, clashing = solver(picks.residual), picks.residual + 5 * (np.arange(len(picks)) == 0)
    with pytest.raises(ttfill.InputError, match="smallest sigma"):
        solver(clashing)
    assert_allclose(solver(picks.residual), good, atol=1e-3)


@pytest.mark.parametrize("method", ["relax", "cokrige"])
def test_zeros_and_back(method):
    solver = prepare(method, tolerance=1e-6)
    first = solver(NEW)
    assert rms(solver(0 * NEW)) < (0.02 if method == "relax" else 1e-12)
    assert rms(solver(NEW) - first) < 1e-3


@EACH
def test_bad_arguments(method):
    solver = prepare(method)
    frozen = np.empty(solver.shape)
    frozen.flags.writeable = False
    for out in (
        np.empty(3),
        np.empty(solver.shape, "f4"),
        np.empty(solver.shape, order="F"),
        frozen,
        [],
    ):
        with pytest.raises(ttfill.InputError, match="out must be"):
            solver(NEW, out)
    for values in (NEW[1:], NEW * np.nan, np.ma.masked_less(NEW, 0), "text"):
        with pytest.raises(ttfill.InputError, match="residuals must"):
            solver(values)
    assert_allclose(solver(list(NEW)), solver(np.repeat(NEW, 2)[::2]), atol=2e-3)


@pytest.mark.parametrize("column", ["source", "station"])
def test_a_clock_error_may_be_corrected_later(column):
    late = getattr(PICKS, column) == getattr(PICKS, column)[0]
    solver = ttfill.prepare(PICKS.replace(residual=PICKS.residual + 4 * late), GRID)
    assert rms(solver(PICKS.residual) - ttfill.interpolate(PICKS, GRID).values) < 0.04


@pytest.mark.parametrize("method", ["relax", "smooth"])
@pytest.mark.parametrize("wild", [1.7e9, 1e308])
def test_one_wild_call_does_not_spoil_the_next(method, wild):
    solver = prepare(method, tolerance=1e-5)
    good = solver(NEW)
    with contextlib.suppress(ttfill.InputError, ttfill.ConvergenceWarning):
        solver(np.where(np.arange(len(NEW)), NEW, wild))
    assert rms(solver(NEW) - good) < 2e-3


def test_other_methods_are_refused():
    with pytest.raises(ttfill.InputError, match="method must be one of cokrige, relax, smooth"):
        ttfill.prepare(PICKS, method="fista")


def threaded(name, threads, **options):
    return getattr(ttfill, name)(
        small_cube((21, 12, 13), 0.2), preset="paper", threads=threads, **options
    ).values


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("relax", {}),
        ("relax", {"w_step": "refactor"}),
        ("smooth", {}),
        ("fista", {"max_iterations": 20}),
        ("low_rank", {"lam": 9, "max_iterations": 9}),
    ],
)
def test_thread_counts_agree(name, options):
    assert_allclose(threaded(name, 2, **options), threaded(name, 1, **options), atol=1e-12)


def test_thread_counts_agree_in_cokriging():
    assert_allclose(
        *(ttfill.interpolate(PICKS, GRID, threads=n).values for n in (1, 2)), atol=1e-12
    )


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_threads_after_a_fork():
    expected = threaded("relax", 2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(threaded, ("relax", 2)).get(timeout=60), expected)


def test_the_rays_to_the_nodes_count_towards_the_memory(monkeypatch):
    """They take about 0.4 GB on this grid, and all the rest a tenth of that."""
    monkeypatch.setattr("ttfill._utils.memory.machine_memory", lambda: 0.2e9)
    survey = ttfill.synthetic.survey(sources=25, stations=20)
    with pytest.raises(ttfill.TooLargeError, match=r"prepared cokriging.*raise spacing"):
        ttfill.prepare(survey.picks, ttfill.Grid(survey.grid.region, 1.5))
