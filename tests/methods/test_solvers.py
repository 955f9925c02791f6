"""What every formulation promises: its controls, awkward input, and clear errors."""

import _thread
import re
import signal
import threading
import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import scattered_picks, small_cube

import ttfill

CUBE = small_cube((5, 6, 7))
COMMON = {"matricisation": "tessellated"}
SOLVERS = {
    "relax": {"sigma": 0.3, "gamma": 0.01, "eta": 0.3, "rank": 4, **COMMON},
    "fista": {"lam": 20, "gamma": 0.01, **COMMON},
    "lbfgs": {"lam": 20, "gamma": 0.01, "rank": 4, **COMMON},
    "smooth": {"sigma": 0.3},
    "low_rank": {"sigma": 0.3, "eta": 0.3, "rank": 4, **COMMON},
}
EACH = pytest.mark.parametrize("name", SOLVERS)
CONSTRAINED = pytest.mark.parametrize("name", ["relax", "smooth", "low_rank"])


def solve(name, cube=CUBE, **options):
    return getattr(ttfill, name)(cube, **SOLVERS[name] | options)


@EACH
def test_history_callback_and_misfit(name):
    seen = []
    result = solve(name, callback=seen.append)
    assert result.converged
    assert result.history["change"][-1] <= result.parameters["tolerance"]
    assert [row["iteration"] for row in seen] == list(range(1, len(seen) + 1))
    assert_array_equal([row["objective"] for row in seen], result.history["objective"])
    assert result.misfit == pytest.approx(np.sqrt(np.nansum((result.values - CUBE) ** 2)))
    assert_allclose(result.denoised, result.values[~np.isnan(CUBE)])


@EACH
def test_an_iteration_limit_is_no_convergence(name):
    with pytest.warns(ttfill.ConvergenceWarning, match="limit of 1 iterations"):
        result = solve(name, max_iterations=1)
    assert not result.converged
    assert len(result.history["change"]) == 1


@EACH
def test_a_callback_can_stop_the_solve(name):
    def stop(iteration):
        raise StopIteration

    result = solve(name, callback=stop)
    assert (result.converged, result.message) == (False, "stopped by the callback at iteration 1")


@EACH
def test_warm_start(name):
    cold = solve(name)
    warm = getattr(ttfill, name)(CUBE, warm_start=cold)
    assert warm.parameters == cold.parameters
    assert len(warm.history["change"]) < len(cold.history["change"])
    assert_allclose(warm.values, cold.values, atol=2e-3)
    assert solve(name, warm_start=cold.values).history["objective"][-1] == pytest.approx(
        cold.history["objective"][-1], rel=1e-2
    )


@EACH
def test_a_warm_start_from_nothing(name):
    orderless = {} if name == "smooth" else {"matricisation": "receivers-by-sources"}
    best = solve(name, **orderless).history["objective"][-1]
    for start in (np.zeros(CUBE.shape), np.ones(CUBE.shape), solve(name, 0 * CUBE, **orderless)):
        result = solve(name, warm_start=start, **orderless)
        assert result.history["objective"][-1] == pytest.approx(best, rel=1e-2)


def test_a_path_of_weights_from_an_answer_of_zero():
    assert_allclose(
        solve(
            "lbfgs", warm_start=solve("lbfgs", lam=1e-3, tolerance=1e-3, callback=stop_at(50))
        ).history["objective"][-1],
        solve("lbfgs").history["objective"][-1],
        rtol=1e-2,
    )


def stop_at(count):
    def stop(figures):
        if figures["iteration"] == count:
            raise StopIteration

    return stop


@pytest.mark.parametrize(("name", "options"), [("fista", {"lam": 1e10}), ("relax", {"eta": 1e-8})])
def test_a_tiny_step_is_no_convergence(name, options):
    with pytest.warns(ttfill.ConvergenceWarning, match="too short"):
        solve(name, max_iterations=200, **options)


def test_a_warm_start_may_change_the_low_rank_form():
    assert (
        ttfill.low_rank(CUBE, lam=10, warm_start=solve("low_rank")).parameters["form"] == "tikhonov"
    )


@pytest.mark.parametrize(("method", "w_step"), [("smooth", "factor-once"), ("relax", "refactor")])
def test_the_named_sigma_works_where_picks_nearly_coincide(method, w_step):
    survey = ttfill.synthetic.survey(sources=16, stations=40)
    grid = ttfill.Grid(survey.grid.region, 20)
    options = {"method": method, "w_step": w_step, "preset": "paper", "weighted": True}
    with pytest.raises(ttfill.InputError, match="cannot be reached") as error:
        ttfill.interpolate(survey.picks, grid, sigma=0, **options)
    sigma = float(str(error.value).split()[-1])
    assert ttfill.interpolate(survey.picks, grid, sigma=sigma, **options).misfit <= sigma * 1.000001


def test_a_warm_start_keeps_its_layout():
    first = solve("relax")
    reordered = CUBE.copy()
    weakest = np.argmin(np.nanmax(np.abs(CUBE), axis=(1, 2)))
    reordered[weakest] *= 100
    layouts = [
        r._fit.field.layout.order
        for r in (first, solve("relax", reordered, warm_start=first), solve("relax", reordered))
    ]
    assert_array_equal(layouts[1], layouts[0])
    assert layouts[2][0] == weakest != layouts[0][0]


@EACH
def test_any_kind_of_array(name):
    cube = CUBE.astype(np.float32)
    expected = solve(name, cube.astype(float)).values
    frozen = cube.astype(float)
    frozen.flags.writeable = False
    masked = np.ma.array(np.nan_to_num(cube, nan=9), mask=np.isnan(cube))
    for given_cube in (
        cube,
        np.asfortranarray(cube),
        np.repeat(cube, 2, 2)[..., ::2],
        frozen,
        masked,
    ):
        before = given_cube.copy()
        assert_array_equal(solve(name, given_cube).values, expected)
        assert_array_equal(np.asarray(given_cube), np.asarray(before))


@EACH
def test_sources_with_few_picks_and_a_huge_rank(name):
    cube = CUBE.copy()
    cube[:4] = np.nan
    cube[1, 2, 2], cube[2, 1, :2], cube[3, [0, 3, 4], [1, 5, 2]] = 0.0, 0.5, [0.4, -0.3, 0.2]
    result = solve(name, cube, **({"rank": 10**12} if "rank" in SOLVERS[name] else {}))
    assert np.abs(result.values).max() < 10
    assert len(result.picks) == np.count_nonzero(~np.isnan(cube))
    assert result.parameters.get("rank", 12) == 12


@EACH
@pytest.mark.parametrize("tuned", [False, True])
def test_all_zero_data(name, tuned):
    result = getattr(ttfill, name)(0 * CUBE) if tuned else solve(name, 0 * CUBE)
    assert result.converged
    assert not result.values.any()


@EACH
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 6), (2, 6, 1), (3, 2, 2)])
def test_tiny_grids(name, shape):
    cube = 1 + small_cube(shape, observed=1)
    assert np.abs(solve(name, cube).values - cube).max() < 1


@CONSTRAINED
@pytest.mark.parametrize("w_step", ["factor-once", "refactor"])
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_an_unreachable_sigma_names_the_smallest(name, w_step, sigma):
    picks = ttfill.Picks(
        [0, 0, 0, 1], x=[1.3, 1.3, 3, 2], y=[2.2, 2.2, 0, 1], residual=[1, 2, 0.5, 1]
    )
    grid, options = ttfill.Grid((0, 4, 0, 4), 1), SOLVERS[name] | {"method": name, "w_step": w_step}
    with pytest.raises(ttfill.InputError, match="cannot be reached") as error:
        ttfill.interpolate(picks, grid, **options | {"sigma": sigma})
    smallest = float(re.search(r"is ([\d.]+)$", str(error.value))[1])
    assert smallest == pytest.approx(0.5**0.5, rel=1e-4)
    result = ttfill.interpolate(picks, grid, **options | {"sigma": smallest})
    assert result.history["misfit"][-1] <= smallest + 1e-8


@CONSTRAINED
def test_repeated_picks_that_agree_can_be_fitted_exactly(name):
    picks = ttfill.Picks([0, 0, 0], x=[1.3, 1.3, 3], y=[2.2, 2.2, 0], residual=[1, 1, 0.5])
    result = ttfill.interpolate(
        picks, ttfill.Grid((0, 4, 0, 4), 1), method=name, **SOLVERS[name] | {"sigma": 0}
    )
    assert result.history["misfit"][-1] < 1e-9


def test_a_sigma_that_zero_meets():
    result = solve("relax", sigma=1e3)
    assert result.converged
    assert np.abs(result.values).max() < 1e-3


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"sigma": -1}, "sigma"),
        ({"sigma": np.nan}, "sigma"),
        ({"gamma": 0}, "gamma"),
        ({"eta": "a"}, "eta"),
        ({"rank": 0}, "rank"),
        ({"rank": 2.5}, "rank"),
        ({"eta_factor": 0.5}, "eta_factor"),
        ({"lam": 1}, "lam is no option of relax"),
        ({"preset": "book"}, "preset"),
        ({"w_step": "x"}, "w_step"),
        ({"threads": 0}, "threads"),
        ({"callback": 3}, "callback"),
        ({"weighted": True}, "no uncertainty"),
        ({"spacing": -1}, "spacing"),
        ({"uncertainty": 0}, "uncertainty"),
        ({"uncertainty": np.ones(3)}, "uncertainty"),
        ({"warm_start": CUBE}, "warm_start"),
        ({"bootstrap": 1}, "bootstrap"),
        ({"cube": CUBE[0]}, "cube"),
        ({"cube": CUBE * np.inf}, "cube"),
        ({"cube": CUBE * np.nan}, "cube"),
        ({"cube": CUBE * 1j}, "cube"),
        ({"cube": [[["a"]]]}, "cube"),
    ],
)
def test_bad_arguments(options, named):
    with pytest.raises(ttfill.InputError, match=named):
        solve("relax", **options)


EXTREME = st.sampled_from([1e-300, 1e-29, 1e-12, 1e-3, 1.0, 1e3, 1e12, 1e29])


@settings(max_examples=400, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([*SOLVERS, "cokrige"]), st.tuples(*[st.integers(1, 6)] * 3), EXTREME, st.data()
)
def test_extreme_arguments_give_an_answer_or_our_error(name, shape, scale, data):
    numbers = [key for key in SOLVERS.get(name, ()) if key not in ("rank", "matricisation")]
    options = {key: data.draw(st.none() | EXTREME) for key in [*numbers, "spacing", "uncertainty"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            result = getattr(ttfill, name)(
                scale * small_cube(shape, 0.8), max_iterations=20, **options
            )
        except ttfill.InputError:
            return
        assert np.isfinite(result.values).all()


@pytest.mark.parametrize("name", [*SOLVERS, "prepared"])
def test_ctrl_c_stops_a_long_solve(name, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    endless = {"tolerance": 0, "max_iterations": 10**9}
    cube = small_cube((30, 20, 20), 0.1)
    if name == "prepared":
        picks = scattered_picks(30)
        solver = ttfill.prepare(picks, method="relax", preset="paper", sigma=2.0, **endless)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        while True:
            solver.solve(2 * picks.residual) if name == "prepared" else solve(name, cube, **endless)
