"""Programs whose main is C or Fortran, built with what `ttfill config` prints."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ttfill

HERE, EXAMPLES = Path(__file__).parent, Path(__file__).parents[2] / "examples"
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}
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


def run(command, folder, **environment):
    words = shlex.split(command)
    if not shutil.which(words[0]) and "/" not in words[0]:
        pytest.skip(f"{words[0]} is not installed")
    done = subprocess.run(
        words,
        cwd=folder,
        env=ENVIRONMENT | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Compiles a program of this folder, once for each command."""
    folder, programs = tmp_path_factory.mktemp("built"), {}
    asked = {"cflags", "sources", "libs"}
    flags = {
        name: run(f"{sys.executable} -m ttfill config --{name}", folder).stdout for name in asked
    }

    def build(compiler, name):
        if (compiler, name) not in programs:
            program = programs[compiler, name] = folder / f"program{len(programs)}"
            own = flags["cflags" if name.endswith(".c") else "sources"]
            run(f"{compiler} -o {program} {own} {HERE / name} {flags['libs']}", folder)
        return programs[compiler, name]

    return build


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
    return np.concatenate([solver(LATER), solver(LATER, reweigh=True), solver.scores])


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


@pytest.mark.parametrize(
    ("environment", "status", "message"),
    [
        ({}, 8, "cannot read absent.nc"),
        ({"PATH": "/nowhere", "LC_ALL": "C.UTF-8"}, 8, "cannot read absent.nc"),
        ({"TTFILL_PYTHON": "/nowhere/python"}, 10, "cannot find Python: set TTFILL_PYTHON"),
        ({"TTFILL_PYTHON": "bin/python"}, 10, "cannot load libpython"),
        ({"PYTHONHOME": "/nowhere"}, 10, "is PYTHONHOME wrong"),
        ({"PYTHONPATH": "broken"}, 10, "cannot import ttfill: no NumPy today"),
    ],
)
def test_a_missing_python_is_a_status(built, tmp_path, environment, status, message):
    for name, text in {
        "bin/python": "",
        "broken/numpy.py": "raise ImportError('no NumPy today')",
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    said = run(str(built("cc", "guest.c")), tmp_path, **environment).stdout
    assert said.splitlines()[0] == f"{status} C default"
    assert message in said


def test_the_examples_agree_and_the_one_in_c_is_clean_under_the_sanitizers(tmp_path):
    run("gfortran --version", tmp_path)
    said = []
    for name, flags in ("c", "CFLAGS='-g -fsanitize=address,undefined'"), ("fortran", ""):
        folder = shutil.copytree(EXAMPLES / name, tmp_path / name)
        done = run(f"make --silent --always-make run {flags}", folder)
        assert not done.stderr
        said.append(done.stdout)
    assert said[0] == said[1]
    plain, screened, outliers = (line.rpartition(": ")[2] for line in said[0].splitlines())
    assert float(screened) < float(plain) / 2
    assert outliers == "30 of 30"
