"""A table with a header, as text, in a workbook or in Parquet."""

import csv
import io
from datetime import date, time
from typing import Any

from ttfill._data.tables.frames import frame_table
from ttfill._data.tables.headings import Headings, Kind
from ttfill._data.tables.table import Table
from ttfill._utils import checks
from ttfill.errors import InputError
from ttfill.io import tables
from ttfill.io.inputs import File


def read(file: File, kind: Kind, headings: Headings) -> Table | None:
    """The table of this kind in a file, or None if it has no header for one."""
    if file.is_parquet:
        return frame_table(_parquet(file), kind, headings, file=file.name)
    sheets = _sheets(file) if file.is_workbook else {file.name: file.lines}
    headers = {name: tables.find_header(lines, kind, headings) for name, lines in sheets.items()}
    found = {name: header for name, header in headers.items() if header is not None}
    if len(found) > 1:
        found = {name: h for name, h in found.items() if headings.kind_of(h.cells) == kind} or found
    if len(found) > 1:
        raise InputError(f"{' and '.join(found)} could each hold the {kind}: save each as a file")
    for name, header in found.items():
        return tables.parse_table(name, sheets[name], header, kind, headings)
    return None


def _parquet(file: File) -> Any:
    arrow = checks.extra("pyarrow.parquet", "parquet", f"reading {file.name} as Parquet")
    try:
        return arrow.ParquetFile(io.BytesIO(file.raw)).read().to_pandas()
    except Exception as error:  # Arrow has many kinds
        raise InputError(f"{file.name} cannot be read as Parquet: {error}") from None


def _sheets(file: File) -> dict[str, list[str]]:
    """Each sheet as lines of text, so that titles, comments and units are dealt with alike."""
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.raw))
        rows = {
            n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in book.sheet_names
        }
    except Exception as error:  # as has Calamine
        raise InputError(f"{file.name} cannot be read as a workbook: {error}") from None
    sheets = {}
    for name, cells in rows.items():
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            map(_text, row) for row in cells
        )
        sheets[f"{file.name}, sheet {name!r}"] = text.getvalue().split("\n")
    return sheets


def _text(cell: Any) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    whole = isinstance(cell, float) and cell.is_integer()  # a workbook has no other integers
    return str(int(cell)) if whole else " ".join(str(cell).split())
