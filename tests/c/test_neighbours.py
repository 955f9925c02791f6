"""Programs that bring their own copies of the libraries in our dependencies' wheels."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from programs import CASES, output, run

import ttfill

QUERIES = """event,source_lon,source_lat,source_depth,station
new,13.02,42.47,8,ST01
new,13.02,42.47,8,ST07
"""
JEMALLOC = "-l:libjemalloc.so.2"


def linked(packages, others=""):
    flags = run(f"pkg-config --cflags --libs {packages}", ".").stdout
    return f"-Wl,--no-as-needed {others} {flags} -lm"


def neighbours(built, fitted, folder, compiler, others, **environment):
    (folder / "queries.csv").write_text(QUERIES)
    program = built(compiler, "neighbours.c", linked("hdf5 netcdf lapack proj zlib", others))
    return output(f"{program} {fitted}/fit.nc queries.csv", folder, **environment)


@pytest.mark.parametrize(
    ("compiler", "others"),
    [("cc", ""), ("clang -fopenmp -fno-pie -no-pie", "-lopenblas -l:libgfortran.so.5")],
)
def test_each_side_keeps_to_its_own_libraries(built, fitted, tmp_path, compiler, others):
    trace = {"LD_DEBUG": "bindings", "LD_DEBUG_OUTPUT": "trace"}
    found = neighbours(built, fitted, tmp_path, compiler, others, **trace)
    queries = ttfill.io.read_queries(tmp_path / "queries.csv")
    solver = ttfill.prepare(ttfill.load(fitted / "fit.nc"), phase="P", at=queries)
    expected = solver(0.1 * np.sin(np.arange(len(solver.result.picks))))
    assert_allclose(np.array(found, float), expected, atol=1e-10, rtol=0)

    bindings = "".join(path.read_text() for path in tmp_path.glob("trace.*"))
    # C++ keeps one copy of some of its standard library's constants, in whichever file came first.
    used = set(re.findall(r"file \S+-packages/\S+ \[0\] to (\S+) .*`(?!_ZZ?N?St)", bindings))
    copies = [path for path in used if re.search("hdf5|netcdf|proj|blas|lapack|gfortran", path)]
    assert copies
    assert [path for path in copies if "-packages/" not in path] == []


def test_a_proj_that_cannot_be_kept_apart_is_refused(built, fitted, tmp_path):
    (said,) = neighbours(built, fitted, tmp_path, "cc", JEMALLOC)
    assert said.startswith("10 ImportError: this program has its own PROJ and replaces malloc")


def test_a_program_with_hdf5_runs_under_the_address_sanitizer(built, fitted):
    program = built("cc -fsanitize=address", CASES / "two_loads.c", linked("hdf5"))
    # Python's first load leaves a few tuples behind, with or without HDF5.
    said = output(f"{program} main fit.nc", fitted, ASAN_OPTIONS="detect_leaks=0")
    assert said == ["load 0"] * 4


@pytest.mark.parametrize(
    ("mode", "packages", "others", "lines"),
    [
        ("main", "hdf5", "", ["load 0"] * 4),
        ("after", "hdf5", "", ["load 0"] * 4 + ["done"]),
        ("both", "netcdf", "", ["load 0"] * 6 + ["done"]),
        ("after", "netcdf openblas", JEMALLOC, ["load 0"] * 4 + ["done"]),
    ],
)
def test_a_fit_is_loaded_again_and_again(built, fitted, mode, packages, others, lines):
    program = built("cc -pthread", CASES / "two_loads.c", linked(packages, others))
    assert output(f"{program} {mode} fit.nc", fitted) == lines


@pytest.mark.parametrize("degrees", ["true", "false"])
def test_set_ups_inside_an_openmp_loop_print_nothing(built, tmp_path, degrees):
    program = built("gfortran -fopenmp", CASES / "omp_degrees.f90")
    unset = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"])
    said = output(f"{program} degrees={degrees}", tmp_path, **unset)
    assert [line.split()[-1] for line in said] == ["0"] * 6


def test_the_programs_blas_keeps_its_threads(tmp_path):
    run("pkg-config --exists openblas", tmp_path)
    (tmp_path / "host.py").write_text(f"""
import ctypes
blas = ctypes.CDLL("libopenblas.so.0", ctypes.RTLD_GLOBAL)
blas.openblas_set_num_threads(3)
library = ctypes.CDLL("{Path(ttfill.__file__).parent}/c/libttfill.so")
library.ttfill_load(ctypes.byref(ctypes.c_void_p()), b"absent.nc", None, None)

from threadpoolctl import threadpool_info
from ttfill._utils.threads import blas_threads
with blas_threads(2), blas_threads(1):
    print(blas.openblas_get_num_threads(), *sorted({{i["num_threads"] for i in threadpool_info()
                                                    if ".libs" in i["filepath"]}}))
""")
    assert output(f"{sys.executable} host.py", tmp_path) == ["3 1"]
