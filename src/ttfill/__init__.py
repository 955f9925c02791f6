"""Fill in and denoise seismic travel times."""

import importlib
from typing import TYPE_CHECKING, Any

from ttfill import operators as operators
from ttfill.arrays import cokrige, fista, lbfgs, low_rank, relax, smooth
from ttfill.errors import ConvergenceWarning, InputError, TooLargeError, TtfillWarning
from ttfill.grid import Grid
from ttfill.interpolation import interpolate
from ttfill.matrices import Completion
from ttfill.picks import Picks
from ttfill.progress import on_progress
from ttfill.result import Prediction, Result
from ttfill.sites import Sites
from ttfill.version import VERSION as _VERSION

if TYPE_CHECKING:
    from ttfill import datasets as datasets
    from ttfill import io as io
    from ttfill import jit as jit
    from ttfill import plots as plots
    from ttfill import synthetic as synthetic
    from ttfill.io import read_grid, read_model, read_picks, write
    from ttfill.prepared import Prepared, prepare
    from ttfill.reference import LayeredModel
    from ttfill.validation import Score, cross_validate

__version__ = _VERSION
__all__ = [
    "Completion",
    "ConvergenceWarning",
    "Grid",
    "InputError",
    "LayeredModel",
    "Picks",
    "Prediction",
    "Prepared",
    "Result",
    "Score",
    "Sites",
    "TooLargeError",
    "TtfillWarning",
    "cokrige",
    "cross_validate",
    "fista",
    "interpolate",
    "lbfgs",
    "low_rank",
    "on_progress",
    "prepare",
    "read_grid",
    "read_model",
    "read_picks",
    "relax",
    "smooth",
    "write",
]

# Imported on first use, so that the array functions load NumPy and SciPy alone.
_LAZY = {
    "LayeredModel": "reference",
    **dict.fromkeys(["Prepared", "prepare"], "prepared"),
    **dict.fromkeys(["Score", "cross_validate"], "validation"),
    **dict.fromkeys(["read_grid", "read_model", "read_picks", "write"], "io"),
}
_LAZY_MODULES = ("datasets", "io", "jit", "plots", "synthetic")


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(f"ttfill.{_LAZY[name]}"), name)
    if name in _LAZY_MODULES:
        return importlib.import_module(f"ttfill.{name}")
    raise AttributeError(f"module 'ttfill' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_LAZY_MODULES, "operators"])
