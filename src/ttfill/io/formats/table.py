"""Tables with a header. They are read from text, a workbook or Parquet, and written as CSV.

The CSV opens safely in a spreadsheet, and we read it back exactly.
"""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, time
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ttfill._data.columns import labels
from ttfill._data.tables.cells import shield
from ttfill._data.tables.delimited import find_header, parse_table
from ttfill._data.tables.frames import frame_table
from ttfill._data.tables.headings import Headings, Kind
from ttfill._data.tables.table import Table
from ttfill._results import dataset
from ttfill._results.result import Result
from ttfill._utils import checks
from ttfill._utils.files import Inputs, PathLike, atomic_text, require_disk
from ttfill.errors import InputError
from ttfill.io.file import File

_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')
_ROWS_AT_ONCE = 50_000
_BYTES_PER_NUMBER = 18


def read(file: File, kind: Kind, headings: Headings) -> Table | None:
    """The table of this kind in a file, or None if it has no header for one."""
    if file.is_parquet:
        return frame_table(_parquet(file), kind, headings, file=file.name)
    sheets = _sheets(file) if file.is_workbook else {file.name: file.lines}
    headers = {name: find_header(lines, kind, headings) for name, lines in sheets.items()}
    found = {name: header for name, header in headers.items() if header is not None}
    if len(found) > 1:
        found = {name: h for name, h in found.items() if headings.kind_of(h.cells) == kind} or found
    if len(found) > 1:
        raise InputError(f"{' and '.join(found)} could each hold the {kind}: save each as a file")
    for name, header in found.items():
        return parse_table(name, sheets[name], header, kind, headings)
    return None


def _parquet(file: File) -> Any:
    arrow = checks.extra("pyarrow.parquet", "parquet", f"reading {file.name} as Parquet")
    try:
        return arrow.ParquetFile(io.BytesIO(file.raw)).read().to_pandas()
    except Exception as error:  # Arrow raises many kinds
        raise InputError(f"{file.name} cannot be read as Parquet: {error}") from None


def _sheets(file: File) -> dict[str, list[str]]:
    """Each sheet as lines of text, so that titles, comments and units are dealt with alike."""
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.raw))
        rows = {
            n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in book.sheet_names
        }
    except Exception as error:  # Calamine raises many kinds
        raise InputError(f"{file.name} cannot be read as a workbook: {error}") from None
    sheets = {}
    for name, cells in rows.items():
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            map(_workbook_cell, row) for row in cells
        )
        sheets[f"{file.name}, sheet {name!r}"] = text.getvalue().split("\n")
    return sheets


def _workbook_cell(cell: Any) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    whole = isinstance(cell, float) and cell.is_integer()  # a workbook has no other integers
    return str(int(cell)) if whole else " ".join(str(cell).split())


def write_table(
    path: PathLike, columns: Mapping[str, ArrayLike | None], *, inputs: Inputs = ()
) -> None:
    """Write columns of one length as CSV, skipping those that are None.

    Numbers keep all their digits, and NaN is an empty cell. Text that a spreadsheet would take
    for a formula gets an apostrophe in front, which our readers remove again.

    Parameters
    ----------
    path : path
    columns : mapping
        From each heading to its values.
    inputs : paths, optional
        Files that must not be replaced.

    Examples
    --------
    >>> ttfill.io.write_table("delays.csv", {"station": ["ST1"], "delay": [0.25]})
    >>> Path("delays.csv").read_text()
    'station,delay\\nST1,0.25\\n'
    """
    arrays = {name: np.atleast_1d(v) for name, v in columns.items() if v is not None}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"columns must be flat and of one length, not: {found or 'none'}")
    with atomic_text(path, inputs) as file:
        file.write(",".join(map(_text, arrays)) + "\n")
        for start in range(0, shape[0], _ROWS_AT_ONCE):
            _write_rows(file, [_cells(v[start : start + _ROWS_AT_ONCE]) for v in arrays.values()])


def write_grid(
    results: Sequence[Result],
    path: PathLike,
    std: bool,
    inputs: Inputs,
    advance: Callable[[int], None],
) -> None:
    """One row for each phase, source and node, with x running fastest."""
    grid, sources = results[0].grid, _cells(np.asarray(results[0].sources))
    names = [name for name in dataset.field_names(results, std) if name != "travel_time"]
    size = _BYTES_PER_NUMBER * (2.0 + len(names)) * len(results) * len(sources) * grid.size
    require_disk(path, size, "raise spacing, shrink region, or write NetCDF")
    x, y = map(_cells, grid.nodes())
    header = ["source", "x", "y", *names] + ["phase"] * (results[0].phase is not None)
    with atomic_text(path, inputs) as file:
        file.write(",".join(header) + "\n")
        for result in results:
            phase = [] if result.phase is None else [[_text(str(result.phase))] * grid.size]
            for rows, fields in dataset.field_blocks(result, names):
                for source, *maps in zip(sources[rows], *fields.values(), strict=True):
                    _write_rows(file, [[source] * grid.size, x, y, *map(_cells, maps), *phase])
                advance(rows.stop - rows.start)


def _write_rows(file: TextIO, columns: list[list[str]]) -> None:
    file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _cells(array: NDArray[Any]) -> list[str]:
    flat = array.ravel()
    if flat.dtype.kind == "f":
        return [repr(value) if value == value else "" for value in flat.tolist()]
    if flat.dtype.kind in "biu":
        return list(map(str, (flat + 0).tolist()))
    names = labels("a column", flat).astype(str).tolist()
    cells = {name: _text(name) for name in set(names)}
    return [cells[name] for name in names]


def _text(name: str) -> str:
    cell = shield(name)
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
