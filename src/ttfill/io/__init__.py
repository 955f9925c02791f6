"""Read picks and queries; write grids, tables and catalogues."""

from ttfill.io.delimited import write_table
from ttfill.io.netcdf import read_grid
from ttfill.io.reading import read_picks, read_queries
from ttfill.io.velocity import read_model
from ttfill.io.writing import Written, write

__all__ = [
    "Written",
    "read_grid",
    "read_model",
    "read_picks",
    "read_queries",
    "write",
    "write_table",
]
