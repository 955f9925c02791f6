"""Every figure is taken in one run, and printed beside its target at the end."""

import os
import platform
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy

import ttfill

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
ROWS = []


@pytest.fixture(scope="session")
def data():
    return Path(os.environ.get("TTFILL_DATA", SHARED))


@pytest.fixture(scope="session")
def mat(data):
    """The paper's .mat file: see docs/benchmarks.md for where to get it."""
    found = sorted(data.glob("**/EV_135_syn6*.mat"))
    if not found:
        pytest.skip("set TTFILL_DATA to a folder that holds EV_135_syn6.mat")
    return found[0]


@pytest.fixture(scope="session")
def paper(mat):
    return ttfill.datasets.paper_experiment(mat, seed=0)


@pytest.fixture(scope="session")
def field(mat):
    return ttfill.datasets.field_picks(mat)


@pytest.fixture(scope="session")
def with_depths(mat):
    """A function that gives picks the depths which the .mat lacks."""
    if not (path := mat.with_name("source_depths.csv")).exists():
        pytest.skip(f"{path} is missing: see docs/benchmarks.md")
    depths = pd.read_csv(path, index_col="source").source_depth
    return lambda picks: picks.replace(source_depth=depths[picks.source].to_numpy())


@pytest.fixture
def figure():
    """Record a figure. A miss is shown as one, and fails nothing: times belong to a machine."""

    def record(name, value, unit="", *, least=None, most=None, detail=""):
        target = f"≥ {least:g}" if least is not None else f"≤ {most:g}" if most is not None else ""
        missed = (least is not None and value < least) or (most is not None and value > most)
        ROWS.append((name, f"{value:.3g}{unit}", target + " MISSED" * bool(missed), detail))

    return record


@pytest.fixture
def fastest(benchmark):
    """Time a call with pytest-benchmark; returns its best time and its answer."""

    def run(function, rounds):
        answer = benchmark.pedantic(function, rounds=rounds)
        return benchmark.stats.stats.min, answer

    return run


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    terminalreporter.line(
        f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
    for name, value, target, detail in ROWS:
        terminalreporter.line(f"{name:62} {value:>10}  {target:14} {detail}")
