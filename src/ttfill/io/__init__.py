"""Read picks and queries; write grids, tables and catalogues."""

from ttfill.io.delimited import write_table
from ttfill.io.files import atomic
from ttfill.io.netcdf import read_grid
from ttfill.io.reading import read_picks, read_queries
from ttfill.io.velocity import read_model
from ttfill.io.writing import FORMATS, Written, check_output, write

__all__ = [
    "FORMATS",
    "Written",
    "atomic",
    "check_output",
    "read_grid",
    "read_model",
    "read_picks",
    "read_queries",
    "write",
    "write_table",
]
