"""Read picks and queries; write grids, tables and catalogues."""

from ttfill.io.corrections import write_corrections
from ttfill.io.delimited import write_table
from ttfill.io.netcdf import read_grid
from ttfill.io.reading import read_picks, read_queries
from ttfill.io.screened import write_screened
from ttfill.io.velocity import read_model
from ttfill.io.writing import Written, write

__all__ = [
    "Written",
    "read_grid",
    "read_model",
    "read_picks",
    "read_queries",
    "write",
    "write_corrections",
    "write_screened",
    "write_table",
]
