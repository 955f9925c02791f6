"""Fill in and denoise seismic travel times.

Start with `read_picks` and `fit`. The examples in the docstrings assume these names:

>>> from pathlib import Path
>>> import numpy as np
>>> import ttfill
>>> survey = ttfill.synthetic.survey(sources=8, stations=20)
>>> picks, grid = survey.picks, survey.grid
"""

import importlib
from typing import TYPE_CHECKING, Any

from ttfill import geography as geography
from ttfill import operators as operators
from ttfill import reference as reference
from ttfill._api.cubes import cokrige, fista, lbfgs, low_rank, relax, smooth
from ttfill._api.fitting import fit
from ttfill._api.interpolation import interpolate
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill._data.sites import Sites
from ttfill._legacy import module_paths as _module_paths
from ttfill._results.completion import Completion
from ttfill._results.prediction import Prediction
from ttfill._results.result import Result
from ttfill._results.results import Results, load
from ttfill._results.score import Score
from ttfill._utils.progress import on_progress
from ttfill._utils.version import VERSION as _VERSION
from ttfill.errors import ConvergenceWarning, InputError, TooLargeError, TtfillWarning
from ttfill.reference import LayeredModel

if TYPE_CHECKING:
    from ttfill import datasets as datasets
    from ttfill import io as io
    from ttfill import jit as jit
    from ttfill import plots as plots
    from ttfill import synthetic as synthetic
    from ttfill._api.corrections import corrections
    from ttfill._api.prepared import Prepared, prepare
    from ttfill._api.screening import screen
    from ttfill._api.validation import cross_validate
    from ttfill._results.corrections import Corrections
    from ttfill._results.screening import Fault, Screening
    from ttfill.io import (
        read_grid,
        read_model,
        read_picks,
        write,
        write_corrections,
        write_relocated,
        write_screened,
    )

__version__ = _VERSION
__all__ = [
    "Completion",
    "ConvergenceWarning",
    "Corrections",
    "Fault",
    "Grid",
    "InputError",
    "LayeredModel",
    "Picks",
    "Prediction",
    "Prepared",
    "Result",
    "Results",
    "Score",
    "Screening",
    "Sites",
    "TooLargeError",
    "TtfillWarning",
    "cokrige",
    "corrections",
    "cross_validate",
    "fista",
    "fit",
    "interpolate",
    "lbfgs",
    "load",
    "low_rank",
    "on_progress",
    "prepare",
    "read_grid",
    "read_model",
    "read_picks",
    "relax",
    "screen",
    "smooth",
    "write",
    "write_corrections",
    "write_relocated",
    "write_screened",
]

# Imported on first use, so that the array functions load NumPy and SciPy alone.
_LAZY = {
    **dict.fromkeys(["Prepared", "prepare"], "_api.prepared"),
    "cross_validate": "_api.validation",
    **dict.fromkeys(["read_grid", "read_model", "read_picks", "write"], "io"),
    **dict.fromkeys(["write_corrections", "write_relocated", "write_screened"], "io"),
    "corrections": "_api.corrections",
    "Corrections": "_results.corrections",
    "screen": "_api.screening",
    **dict.fromkeys(["Fault", "Screening"], "_results.screening"),
}
_MODULES = (
    *("cli", "datasets", "errors", "geography", "io", "jit"),
    *("kernels", "operators", "plots", "reference", "synthetic"),
)

_module_paths.install()


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(f"ttfill.{_LAZY[name]}"), name)
    if name in _MODULES or name in _module_paths.MOVED:
        return importlib.import_module(f"ttfill.{name}")
    raise AttributeError(f"module 'ttfill' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
