"""What `low_rank` returns for a matrix."""

import numpy as np
from numpy.typing import ArrayLike

from ttfill._methods.protocol import Report
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Floats


class Completion(Report):
    """A completed matrix, held as its factors `L` and `R`. The other fields are as in `Result`."""

    L: Floats
    R: Floats

    def __repr__(self) -> str:
        return f"<Completion: {len(self.L):,} × {len(self.R):,}, {self.message}>"

    @cached_property
    def values(self) -> Floats:
        """The whole of LRᵀ."""
        require_memory(
            8.0 * len(self.L) * len(self.R), "the whole matrix", "use predict, or L and R"
        )
        return self.L @ self.R.T

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """LRᵀ at some entries.

        Parameters
        ----------
        rows, columns : array of int

        Returns
        -------
        array
            One value for each entry.

        Examples
        --------
        >>> ttfill.low_rank([[1, 2], [3, np.nan]], rank=1).predict([1], [1]).round(2)
        array([6.])
        """
        i, j = checks.entries(rows, columns, (len(self.L), len(self.R)))
        return np.asarray(np.einsum("ik,ik->i", self.L[i], self.R[j]))
