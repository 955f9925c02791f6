"""The module paths of earlier releases, which keep working for imports and for pickles."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

_PAPER = "bootstrap descent fista formulation lbfgs low_rank relax smooth tuning"
_COMPLETION = "alternating entries ivanov relaxed"
_READING = "matching merging placing site_lists velocity"
_KERNELS = {
    "descent": "grid_reading",
    "design": "normal normal_product",
    "grid_inverse": "inverse mirror",
    "lbfgs": "lbfgs_memory row_systems rowwise twoloop",
    "lr_step": "factors matmul",
    "runtime": "teams",
    "wstep": "refactored wstep_refactor",
    "wstep_factor_once": "factored",
}
_WRITING = "corrections filling observed screened"
# The modules of the dense cokriging, by package. They have no successors, only stand-ins.
_DENSE = {
    "methods.cokrige": "covariance dense exact field grouped likelihood method neighbours "
    "outliers terms",
    "_methods": "covariance noise process",
    "_methods.location": "hypocentres",
    "_methods.cokrige": "borrowing covariance error_bars field groups method neighbours outliers "
    "process repeats",
    "_methods.covariance": "blocks matrix neighbours",
    "kernels": "block_inverses covariance covariance_blocks covariance_product dense_blocks "
    "exact_form full_product grouped_form left_out merging preconditioner ray_matrix "
    "ray_paths screen separable",
}
_RETIRED = {f"{package}.{name}" for package in _DENSE for name in _DENSE[package].split()}

# Each old module, and the modules that now hold its names.
MOVED = {
    **dict.fromkeys(_RETIRED, ""),
    "arrays": "_api.cubes",
    "checks": "_utils.checks _utils.types",
    "columns": "_data.columns _utils.grouping",
    "grid": "_data.grid",
    "interpolation": "_api.interpolation",
    "io.files": "_utils.files",
    "labelled": "_results.dataset",
    "limits": "_utils.memory",
    "matrices": "_api.matrix_completion",
    "numbering": "_data.canonical_order _data.topography",
    "observations": "_data.observations _methods.protocol",
    "parallel": "_utils.executors",
    "picks": "_data.picks",
    "prepared": "_api.prepared",
    "progress": "_utils.progress",
    "queries": "_results.queries",
    "reduction": "_data.residuals",
    "result": "_results.result",
    "sites": "_data.sites",
    "threads": "_utils.threads",
    "validation": "_api.validation",
    "version": "_utils.version",
    "methods": "_methods",
    "methods.cokrige": "_methods.cokrige",
    "methods.completion": "_methods.completion",
    "methods.monitor": "_methods.monitor",
    "methods.problem": "_methods.paper.problem",
    "methods.settings": "_methods.settings",
    "methods.svd": "_methods.svd",
    "methods.table": "_methods.registry",
    "methods.wsteps": "_methods.paper.wsteps _methods.settings",
    **{f"methods.{name}": f"_methods.paper.{name}" for name in _PAPER.split()},
    **{f"methods.completion.{name}": f"_methods.completion.{name}" for name in _COMPLETION.split()},
    "_methods.location.hypocentres": "_methods.hypocentres",
    "_methods.noise": "_methods.spread",
    "io.catalogue": "_data.tables.catalogue io.formats.event_lines",
    "io.cells": "_data.tables.cells",
    "io.delimited": "io.formats.table",
    "io.editing": "io.writing.screened",
    "io.formats.nonlinloc_maps": "io.formats.nonlinloc.maps",
    "io.headings": "_data.tables.headings",
    "io.inputs": "io.reading.inputs",
    "io.netcdf": "io.formats.netcdf",
    "io.pha": "io.formats.pha",
    "io.phase_files": "io.formats.src_rec",
    "io.screening": "_data.tables.usable",
    "io.seismic_xml": "io.formats.through_obspy",
    "io.src_rec": "io.formats.src_rec",
    "io.tables": "_data.tables.delimited",
    "io.text": "io.file io.reading.inputs _data.tables.cells",
    "io.time_grids": "io.formats.nonlinloc.writing io.formats.nonlinloc.ownership",
    **{f"io.{name}": f"io.reading.{name}" for name in _READING.split()},
    **{f"io.{name}": f"io.writing.{name}" for name in _WRITING.split()},
    **{f"kernels.{old}": f"kernels.{new}" for new in _KERNELS for old in _KERNELS[new].split()},
    "plots.curves": "plots.charts",
    "reference.jit": "reference.compilation",
}
_RENAMED = {
    "BootstrapSpread": "BootstrapErrorBars",
    "Elevations": "Topography",
    "Queries": "Pairs",
    "Numbering": "CanonicalOrder",
    "Spread": "ErrorBars",
    "bootstrap_spread": "bootstrap_error_bars",
    "moderate": "magnitude",
    "pose": "build_problem",
    "reduced": "with_residuals",
    "some": "first_few",
}
# Named tuples in old pickles. Their successors, if they have any, are free to change shape.
_PICKLED_TUPLES = {"Factors", "Kernel", "Shifts", "State", "Term", "Weights"}
_PICKLED_CLASSES = (
    "Blocks Borrowed Cokrige Covariance Geometry Groups JointErrorBars JointField Kriged "
    "KrigedErrorBars KrigedFit KrigedSpread Noise Process Repeats _MovedErrorBars _MovedField"
)


class Pickled:
    """Stands in for a class of the dense cokriging, and only holds a pickle's attributes."""

    def __init__(self, values: Any = None) -> None:
        self.values = values  # a `Covariance` was pickled as a call with these


class _PickledTuple(tuple[Any, ...]):
    def __new__(cls, *items: Any) -> "_PickledTuple":
        return super().__new__(cls, items)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        path = self.__name__.removeprefix("ttfill.")
        if f"{path}.{name}" in MOVED:
            return importlib.import_module(f"{self.__name__}.{name}")
        if name in _PICKLED_TUPLES:
            return _PickledTuple
        if path in _RETIRED and name in _PICKLED_CLASSES.split():
            return Pickled
        homes = [vars(importlib.import_module(f"ttfill.{home}")) for home in MOVED[path].split()]
        if name == "__all__":
            return [known for home in homes for known in home if not known.startswith("_")]
        for home in homes:
            if (known := _RENAMED.get(name, name)) in home and not name.startswith("__"):
                return home[known]
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        package, _, old = fullname.partition(".")
        if package != "ttfill" or old not in MOVED:
            return None
        has_children = any(other.startswith(f"{old}.") for other in MOVED)
        return importlib.machinery.ModuleSpec(fullname, self, is_package=has_children)

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is nothing to run: names are looked up when they are asked for."""


def install() -> None:
    """Let Python import the old paths. It asks us only for modules that it has not found."""
    sys.meta_path.append(_Importer())


def restore_names() -> None:
    """Give modules that still exist the names that old pickles look for in them."""
    for path, old, new in (
        ("_data.observations", "Queries", "Pairs"),
        ("_data.tables.table", "Layout", "TextFormat"),
        ("_results.static_terms", "Terms", "SiteDelays"),
    ):
        names = vars(importlib.import_module(f"ttfill.{path}"))
        names.setdefault(old, names[new])
    for path, old in (("caches", "LastAnswer"), ("grouping", "Sets")):
        vars(importlib.import_module(f"ttfill._utils.{path}")).setdefault(old, Pickled)
