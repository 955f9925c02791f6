"""The package's promises: its public surface, its old files, its imports and its manual."""

import importlib
import importlib.metadata
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from problems import scattered_picks

import ttfill
from ttfill.cli import commands, main
from ttfill.methods.table import METHODS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = (
    "",
    ".datasets",
    ".geography",
    ".io",
    ".jit",
    ".kernels",
    ".operators",
    ".plots",
    ".reference",
    ".synthetic",
)
BUILT_BY_USERS = {"Grid", "Picks", "Sites", "LayeredModel", "Projection", *ttfill.operators.__all__}
FOR_KERNELS = {
    "origins",
    "view",
    "store",
    "pack",
    "unpack",
    "band",
    "mirror_bands",
    "catalogue",
    "join",
    "from_columns",
}


def arguments(function):
    """The signature without its annotations."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def members(cls):
    for base in cls.__mro__:
        if base.__module__.startswith("ttfill"):
            yield from (*vars(base), *vars(base).get("__annotations__", ()))


def describe(path, thing):
    is_function = inspect.isfunction(thing) or inspect.ismethod(thing)
    return path + (arguments(thing) if is_function else "")


def surface():
    for module in map(importlib.import_module, ("ttfill" + name for name in MODULES)):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(thing):
                yield describe(path, getattr(thing, "py_func", thing))
                continue
            yield describe(path, thing.__init__ if name in BUILT_BY_USERS else None)
            for member in {m for m in members(thing) if not m.startswith("_")} - FOR_KERNELS:
                yield describe(f"{path}.{member}", getattr(thing, member, None))
    for name, method in METHODS.items():
        yield from (f"method {name}: {option}" for option in method.options)
    for name, command in commands.commands.items():
        yield from (
            f"ttfill {name} {flag}"
            for p in command.params
            for flag in p.opts + p.secondary_opts
            if flag[0] == "-"
        )


def test_the_public_surface_is_pinned():
    """A line may be added or gain an optional argument. None may go."""
    assert sorted(surface()) == (ROOT / "tests" / "public_surface.txt").read_text().splitlines()


def test_every_public_name_is_in_the_manual():
    page = (ROOT / "docs" / "api.md").read_text()
    names = {
        name for module in MODULES for name in importlib.import_module("ttfill" + module).__all__
    }
    assert {name for name in names if not re.search(rf"`{name}\b", page)} == set()


def test_the_version():
    assert ttfill.__version__ == importlib.metadata.version("ttfill")
    assert f"version: {ttfill.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_format_version_1_opens_whole():
    grid = ttfill.read_grid(ROOT / "tests" / "formats" / "version-1.nc")
    assert dict(grid.residual.sizes) == {"phase": 2, "source": 3, "y": 2, "x": 3}
    assert list(grid.source.values) == ["101", "102", "ab103"]
    assert {"residual", "std", "travel_time", "crs", "lon", "source_depth"} < set(grid.variables)
    assert float(grid.travel_time.sel(phase="P", source="101")[0, 0]) == pytest.approx(1.9933859)


def test_the_array_functions_load_numpy_and_scipy_alone():
    code = "import sys, ttfill; ttfill.relax([[[1.0, float('nan')]]]).values; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = {name.partition(".")[0] for name in run.stdout.split()}
    assert not loaded & {
        "pandas",
        "xarray",
        "netCDF4",
        "pyproj",
        "matplotlib",
        "numba",
        "click",
        "rich",
    }


@pytest.fixture
def sample_files(tmp_path, monkeypatch):
    """The files that the manual's samples name."""
    monkeypatch.chdir(tmp_path)
    Path("ttfill-demo").mkdir()
    ttfill.synthetic.survey(sources=10, stations=20).picks.to_frame().to_csv(
        "ttfill-demo/picks.csv"
    )
    frame = scattered_picks().to_frame()
    events, stations = [], frame.drop_duplicates("station")
    for number, (_, rows) in enumerate(frame.groupby("source"), 1):
        x, y, depth = rows.iloc[0][["source_x", "source_y", "source_depth"]]
        events.append(f"# 2020 1 2 3 4 5.0 {y / 111} {x / 111} {depth} 1 0 0 0 {number}")
        times = np.sqrt((rows.x - x) ** 2 + (rows.y - y) ** 2 + depth**2) / 5 + rows.residual + 0.5
        events += [f"{name} {time:.3f} 1 P" for name, time in zip(rows.station, times, strict=True)]
    Path("phase.pha").write_text("\n".join(events))
    Path("station.dat").write_text(
        "".join(f"{s.station} {s.y / 111} {s.x / 111}\n" for s in stations.itertuples())
    )
    Path("queries.csv").write_text("source,station\n1,s3\n")


def samples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if samples(p, "python")], ids=lambda p: p.name)
def test_python_samples_run(page, sample_files):
    names = {}
    for sample in samples(page, "python"):
        if ".mat" not in sample:
            exec(sample, names)
    assert "ttfill" in names


def test_the_sample_that_reads_the_papers_file(data, sample_files):
    shutil.copy(data / "imush" / "EV_135_syn6_cut.mat", "EV_135_syn6.mat")
    (sample,) = (s for s in samples(ROOT / "docs" / "formats.md", "python") if ".mat" in s)
    exec(sample, names := {})
    assert names["truth"].shape == (64, 20, 20)


def test_the_readmes_commands_run(sample_files):
    lines = "".join(samples(ROOT / "README.md", "sh")).splitlines()
    runs = [
        line.partition("#")[0].split()[1:] for line in lines if re.match("ttfill (?!demo)", line)
    ]
    assert [main(run) for run in runs] == [0] * 5


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_tomography_example():
    spec = importlib.util.spec_from_file_location("tomography", ROOT / "examples" / "tomography.py")
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))
    measured_only, as_if_measured, shared = example.experiment(0)
    assert max(measured_only, shared) < as_if_measured < 0.7
