import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import dijkstra

from ttfill.errors import InputError
from ttfill.reference import LayeredModel, Reference

DISTANCES = np.r_[0, np.geomspace(1e-3, 500, 60)]


def p_times(tops, vp, *path):
    return LayeredModel(tops, vp).for_phase("P").travel_time(*path)


def assert_exact(times, expected):
    assert_allclose(times, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("tops", [[0], [-1, 0, 2, 8]])
@pytest.mark.parametrize(("depth", "elevation"), [(8, 1.5), (0, 0), (-2, 1), (1, -3), (2, -2)])
def test_rays_are_straight_at_one_speed(tops, depth, elevation):
    times = p_times(tops, [6] * len(tops), DISTANCES, depth, elevation)
    assert_exact(times, np.hypot(DISTANCES, depth + elevation) / 6)


@pytest.mark.parametrize("depth", [-1, 0, 4, 10 - 1e-9, 10])
def test_a_layer_over_a_half_space(depth):
    legs, angle = (10 - depth) + (10 + 0.5), np.arcsin(5 / 8)
    head = DISTANCES / 8 + legs * np.cos(angle) / 5
    head[legs * np.tan(angle) > DISTANCES] = np.inf
    direct = np.hypot(DISTANCES, depth + 0.5) / 5
    assert_exact(p_times([0, 10], [5, 8], DISTANCES, depth, 0.5), np.minimum(direct, head))


@pytest.mark.parametrize("speeds", [[3, 5, 6.5], [3, 6, 4]])
@pytest.mark.parametrize("into_last_layer", [1e-6, 5])
def test_a_refracted_ray_obeys_snells_law(speeds, into_last_layer):
    crossed = np.array([3, 4, into_last_layer])
    angles = np.arcsin(np.outer(np.r_[0:0.99:30j, 1 - 1e-6], speeds) / max(speeds))
    distance, time = np.tan(angles) @ crossed, (1 / np.cos(angles)) @ (crossed / speeds)
    assert_exact(p_times([0, 2, 6], speeds, distance, 6 + into_last_layer, 1), time)


def test_a_head_wave_runs_under_the_lid_of_a_slow_layer():
    time = p_times([0, 2], [6, 3], 100, 5, -3)
    assert_exact(time, 100 / 6 + (3 + 1) * np.sqrt(1 / 3**2 - 1 / 6**2))


@pytest.mark.parametrize("seed", range(8))
def test_times_are_the_shortest_paths_through_any_layers(seed):
    rng = np.random.default_rng(seed)
    tops, speeds = np.cumsum(rng.uniform(1, 3, 5)) - 2, rng.uniform(2, 8, 5)
    depth, elevation = rng.uniform(-1, 9), rng.uniform(-6, 2)
    levels, x = np.sort(np.r_[tops[1:], depth, -elevation]), np.linspace(0, 20, 301)
    between = speeds[np.searchsorted(tops[1:], levels[:-1], side="right")]

    graph = np.zeros((levels.size, x.size, levels.size, x.size))
    for level, (speed, step) in enumerate(zip(between, np.diff(levels), strict=True)):
        graph[level, :, level + 1] = np.hypot(x - x[:, None], step) / speed
    for level, z in enumerate(levels):
        beside = speeds[np.searchsorted(tops[1:], [z - 1e-9, z + 1e-9])]
        graph[level, :, level] = np.eye(x.size, k=1) * x[1] / beside.max()
    source, station = np.searchsorted(levels, [depth, -elevation])
    paths = dijkstra(graph.reshape(levels.size * x.size, -1), False, source * x.size)

    excess = paths.reshape(levels.size, -1)[station] - p_times(tops, speeds, x, depth, elevation)
    assert -1e-9 < excess.min() <= excess.max() < 0.01


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_times_match_taup_out_to_50_km(tmp_path):
    taup = pytest.importorskip("obspy.taup")
    from obspy.taup.taup_create import build_taup_model

    tops, vp = [0, 2, 6, 14, 26], [3.5, 5.0, 5.8, 6.3, 7.9]
    crust = zip(tops, [*tops[1:], 2891], vp, strict=True)
    lines = [f"{z} {v} {v / 1.73} 3" for top, bottom, v in crust for z in (top, bottom)]
    lines.insert(-2, "mantle")
    lines += ["outer-core", "2891 8 0 10", "5150 10 0 12", "inner-core", "5150 11 3.5 13"]
    (tmp_path / "crust.nd").write_text("\n".join([*lines, "6371 11 3.5 13\n"]))
    build_taup_model(tmp_path / "crust.nd", tmp_path, verbose=False)
    earth = taup.TauPyModel(str(tmp_path / "crust.npz"))

    for wave in "PS":
        reference = LayeredModel(tops, vp).for_phase(wave)
        for depth in (0.5, 5, 12):
            for distance in (1, 10, 25, 50):
                arrivals = earth.get_travel_times(depth, distance / 111.195, [wave.lower(), wave])
                ours = reference.travel_time(distance, depth, 0)
                assert ours == pytest.approx(arrivals[0].time, abs=0.02)


def test_phases_choose_their_speeds():
    model = LayeredModel([0], [6], vp_vs=2)
    times = [model.for_phase(name).travel_time(6, 0, 0) for name in (None, "p", "Pn", "S", "Sg")]
    assert times == [1, 1, 1, 2, 2]
    assert LayeredModel([0], [6], [1.5]).for_phase("S").travel_time(6, 0, 0) == 4


def test_unknowns_are_at_sea_level_and_arguments_broadcast():
    times = p_times([0], [1], [[3], [0]], [4, np.nan], np.nan)
    assert_exact(times, [[5, 3], [4, 0]])


def test_a_reference_pickles_and_describes_itself():
    model = pickle.loads(pickle.dumps(LayeredModel([0, 3], [4, 6], [2, 3])))
    reference = pickle.loads(pickle.dumps(model.for_phase("S")))
    assert isinstance(reference, Reference)
    assert json.loads(json.dumps(reference.describe()))["speeds"] == [2, 3]


def test_numba_loads_late_and_needs_no_writable_cache():
    script = (
        "import sys, ttfill.geography, ttfill.reference.compilation, ttfill.synthetic\n"
        "assert not {'numba', 'pyproj'} & set(sys.modules)\n"
        "print(ttfill.reference.compilation.compiled(lambda: 0).stats.cache_path)"
    )
    # A function without a source file leaves Numba nowhere to keep its cache.
    run = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert run.stdout.strip() == b"None", run.stderr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LayeredModel([], []), "tops must list"),
        (lambda: LayeredModel([0, 5, 5], [4, 5, 6]), "tops must be increasing"),
        (lambda: LayeredModel([0, np.nan], [4, 5]), "tops must be finite"),
        (lambda: LayeredModel([0, 5], [4]), "vp must have the shape"),
        (lambda: LayeredModel([0], [0]), "vp must be finite and positive"),
        (lambda: LayeredModel([0], [3], [6]), "vs must be below vp"),
        (lambda: LayeredModel([0], [6], vp_vs=0.58), "vp_vs"),
        (lambda: LayeredModel([0], [6]).for_phase("PmP"), "PmP"),
        (lambda: LayeredModel([0], [6]).for_phase("pP"), "pP"),
        (lambda: p_times([0], [6], -1, 0, 0), "distance"),
        (lambda: p_times([0], [6], np.nan, 0, 0), "distance"),
        (lambda: p_times([0], [6], 1, np.inf, 0), "depth"),
        (lambda: p_times([0], [6], [1, 2], [1, 2, 3], 0), "shapes do not match"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
