"""Read picks and queries; write grids, tables and catalogues."""

from ttfill.io.reading import read_picks, read_queries

__all__ = ["read_picks", "read_queries"]
