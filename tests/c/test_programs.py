"""Programs whose main is C or Fortran, built with what `ttfill config` prints."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from programs import run

import ttfill

EXAMPLES = Path(__file__).parents[2] / "examples"
MPIRUN = "mpirun -n 2 --oversubscribe --allow-run-as-root"

RNG = np.random.default_rng(0)
SOURCES, STATIONS = RNG.random((9, 3)) * [50, 40, 10], RNG.random((14, 3)) * [50, 40, 1]
# The last source and the last station have no picks.
SOURCE, STATION = np.nonzero(RNG.random((8, 13)) < 0.8)
STATED = RNG.uniform(0.02, 0.05, len(SOURCE))
RESIDUALS = 0.3 * np.sin(STATIONS[STATION, 0] / 12 + SOURCES[SOURCE, 0] / 30) + RNG.normal(
    0, STATED
)
LATER = 0.9 * RESIDUALS + (np.arange(len(SOURCE)) == 5)


def columns(source, station):
    names = "source_x", "source_y", "source_depth", "x", "y", "elevation"
    places = np.hstack([SOURCES[source], STATIONS[station]])
    return {"source": source, "station": station, **dict(zip(names, places.T, strict=True))}


def pose(folder, options):
    """Write the survey for the programs, and return what Python finds for it."""
    asked = np.indices((9, 14) if options["method"] == "cokrige" else (8, 13)).reshape(2, -1)
    sizes = np.array([len(SOURCES), len(STATIONS), len(SOURCE), asked.shape[1]])
    parts = sizes, SOURCES, STATIONS, SOURCE, STATION, RESIDUALS, STATED, LATER, *asked
    content = b"".join(a.astype("i4" if a.dtype.kind == "i" else "f8").tobytes() for a in parts)
    (folder / "survey.bin").write_bytes(content)
    picks = ttfill.Picks(**columns(SOURCE, STATION), residual=RESIDUALS, uncertainty=STATED)
    solver = ttfill.prepare(picks, at=columns(*asked), **options)
    whole = solver(LATER), solver(LATER, reweigh=True), solver.scores
    return np.r_[*whole, solver(LATER, reweigh=True, use=np.arange(len(LATER)) % 10 != 3)]


def spelt(options):
    return shlex.quote(" ".join(f"{name}={value}" for name, value in options.items()))


TRAPS = "-fopenmp -fcheck=all,no-array-temps -ffpe-trap=invalid,zero,overflow"
EXACT, GROUPED = ({"method": "cokrige", "form": form} for form in ("exact", "grouped"))


@pytest.mark.parametrize(
    ("compiler", "name", "options"),
    [
        ("cc -pthread", "agree.c", {"method": "smooth"}),
        ("cc -pthread", "agree.c", GROUPED),
        ("mpicc -pthread -DWITH_MPI", "agree.c", EXACT),
        (f"gfortran {TRAPS}", "agree.F90", EXACT),
        (f"gfortran {TRAPS}", "agree.F90", {"method": "relax"}),
        ("mpifort -fno-realloc-lhs -fopenmp -DWITH_MPI", "agree.F90", GROUPED),
    ],
)
def test_every_thread_and_rank_finds_what_python_does(built, tmp_path, compiler, name, options):
    expected, ranks = pose(tmp_path, options), 2 if "MPI" in compiler else 1
    done = run(f"{MPIRUN * (ranks > 1)} {built(compiler, name)} {spelt(options)} 0", tmp_path)
    found = [np.fromfile(path) for path in tmp_path.glob("found-*.bin")]
    assert_allclose(found, [expected] * 2 * ranks, atol=1e-10)
    assert ranks > 1 or not done.stderr


def test_ten_thousand_calls_leave_the_memory_flat(built, tmp_path):
    pose(tmp_path, EXACT)
    grown = run(f"{built('cc -pthread', 'agree.c')} {spelt(EXACT)} 10000", tmp_path).stdout
    assert int(grown) < 50  # pages; the smallest leak in each call would take 150


def test_the_example_in_c_is_clean_under_the_sanitizers(tmp_path):
    """And agrees with the same program in Fortran, which an earlier release had as its example."""
    run("gfortran --version", tmp_path)
    said = []
    for name, flags in ("c", "CFLAGS='-g -fsanitize=address,undefined'"), ("fortran", ""):
        folder = shutil.copytree(EXAMPLES / name, tmp_path / name)
        shutil.copy(EXAMPLES.parent / "tests" / "released" / "a1096ae" / "invert.f90", folder)
        done = run(f"make --silent --always-make run {flags}", folder)
        assert not done.stderr
        said.append(done.stdout)
    assert said[0] == said[1]
    plain, screened, outliers = (line.rpartition(": ")[2] for line in said[0].splitlines())
    assert float(screened) < float(plain) / 2
    assert outliers == "30 of 30"


def test_the_example_in_fortran(tmp_path):
    run("gfortran --version", tmp_path)
    done = run(
        "make --silent --always-make run", shutil.copytree(EXAMPLES / "fortran", tmp_path / "f")
    )
    assert not done.stderr
    plain, screened, outliers = (line.rpartition(": ")[2] for line in done.stdout.splitlines())
    assert (np.array(screened.split(), float) < 0.7 * np.array(plain.split(), float)).all()
    assert outliers == "60 of 60"
