"""A block of the covariance times a vector, without forming the block."""

import numpy as np

from ttfill._methods.cokrige.covariance import Covariance, Rays
from ttfill._utils.types import Floats


class Product:
    """A map from one value for each column to one for each row."""

    def __init__(
        self,
        covariance: Covariance,
        rows: Rays,
        columns: Rays,
        threads: int,
        *,
        single: bool = False,
    ) -> None:
        outlets = np.zeros(len(covariance.terms), np.intp)
        self._separable = covariance.separable_product(
            rows, columns, outlets, threads, single=single
        )
        self._rays = None
        if covariance.lattices is not None:
            self._rays = (
                rows.matrix if rows is columns else rows.traced(columns.matrix),
                columns.matrix,
            )
            self._slowness = np.empty(columns.matrix.nodes)

    def __call__(self, x: Floats, out: Floats) -> Floats:
        """Add the product to `out`."""
        self._separable(x, out)
        if self._rays is not None:
            rows, columns = self._rays
            columns.back_project(x, self._slowness)
            rows.add_delays(self._slowness, out)
        return out
