"""Write a catalogue back with its outliers dropped or weighted down."""

import dataclasses
from pathlib import Path

import numpy as np

from ttfill._data.columns import COLUMNS, SOURCE
from ttfill._data.picks import origin_times
from ttfill._data.tables.catalogue import Catalogue
from ttfill._data.tables.table import Table
from ttfill._methods.cokrige.outliers import TRUSTED
from ttfill._results.screening import Screening, catalogue_of
from ttfill._utils import checks
from ttfill._utils.files import Inputs, PathLike, atomic, require_writable
from ttfill._utils.types import Floats
from ttfill.errors import InputError
from ttfill.io.formats.table import write_table
from ttfill.io.writing import Written, editing, filling
from ttfill.io.writing.observed import Observed

_SUFFIXES = {".pha": "pha", ".csv": "table"}


def write_screened(
    screening: Screening, path: PathLike, *, down_weight: bool = False, inputs: Inputs = ()
) -> Written:
    """Write the catalogue without its outliers, or with less weight on them.

    A single .pha, src_rec or text table is copied, and only the outliers' lines change. Any other
    catalogue is written anew, as its name ends: in .pha, or in .csv for a table.

    Parameters
    ----------
    screening : Screening
    path : path
    down_weight : bool
        Keep each outlier, with an uncertainty so much larger that its score would be 2.5.
    inputs : paths, optional
        Files that must not be replaced, besides those that the picks were read from.

    Returns
    -------
    Written
        Its `observed` counts the picks that were written.

    Examples
    --------
    >>> ttfill.write_screened(ttfill.screen(picks), "clean.csv").observed
    96
    """
    catalogue = catalogue_of(screening)
    inputs = [*inputs, *catalogue.paths]
    format = screened_format(catalogue, path, inputs)
    # By how much each pick's uncertainty grows. One that grows without end is dropped.
    growth = np.ones(len(screening.scores))
    bad = np.abs(screening.scores[screening.outliers])
    kept_all = checks.flag("down_weight", down_weight)
    growth[screening.outliers] = np.maximum(bad / TRUSTED, 1) if kept_all else np.inf
    count = int(np.isfinite(growth).sum())
    if format == editing.own_format(catalogue):
        with atomic(path, inputs) as scratch:
            scratch.write_bytes(editing.edited(catalogue, growth))
        return Written(Path(path), format, count)
    screened = dataclasses.replace(
        catalogue, format="screened", picks=_changed(catalogue.picks, growth)
    )
    if format == "table":
        _write_table(screening, screened, path, inputs)
        return Written(Path(path), format, count)
    observed = Observed([screening.results.picks], format, screened)
    return Written(Path(path), format, **filling.write_observed(observed, path, inputs))


def screened_format(catalogue: Catalogue | None, path: PathLike, inputs: Inputs) -> str:
    """Raise now if `write_screened` would refuse this path later."""
    require_writable(path, inputs)
    if Path(path).suffix.lower() in (".gz", ".bz2", ".xz", ".zip", ".xlsx", ".parquet", ".nc"):
        raise InputError(f"a screened catalogue is plain text, so {path} needs another ending")
    own = None if catalogue is None else editing.own_format(catalogue)
    if (format := _SUFFIXES.get(Path(path).suffix.lower(), own)) is None:
        raise InputError(
            f"this catalogue cannot be written back as it came: end {path} in .pha, or in .csv"
        )
    return format


def _changed(table: Table, growth: Floats) -> Table:
    columns = dict(table.columns)
    if "uncertainty" in columns or (growth[np.isfinite(growth)] > 1).any():
        columns["uncertainty"] = table.numbers("uncertainty", 1.0) * growth
    kept = np.isfinite(growth)
    return Table(table.file, table.lines[kept], {name: v[kept] for name, v in columns.items()})


def _write_table(
    screening: Screening, catalogue: Catalogue, path: PathLike, inputs: Inputs
) -> None:
    """With each pick's hypocentre and origin time, so that the table stands alone."""
    table, picks = catalogue.picks, screening.results.picks
    columns = {name: table.columns[name] for name in COLUMNS if name in table.columns}
    entries = picks.sources.find(columns["source"])
    axes = ("z", "lon", "lat") if picks.source_lon is not None else ("z", "x", "y")
    for axis in axes:
        if not np.isnan(values := getattr(picks.sources, axis)).all():
            columns[SOURCE[axis]] = values[entries]
    if np.isfinite(moments := origin_times(picks)).any():
        dates = (moments * 1e6).round().astype("datetime64[us]").astype(str)
        columns["origin_time"] = np.where(np.isfinite(moments), dates, "")[entries]
    if "uncertainty" in columns:
        given = catalogue_of(screening).picks.columns
        unused = np.isinf(columns["uncertainty"])
        if catalogue.weighted or "uncertainty" not in given:
            columns["weight"] = 1 / columns.pop("uncertainty")
        elif unused.any():
            columns["uncertainty"] = np.where(unused, np.nan, columns["uncertainty"])
            columns["weight"] = 1.0 - unused
    write_table(path, columns, inputs=inputs)
