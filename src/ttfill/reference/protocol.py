"""What every reference offers, and the check of its arguments."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ttfill._utils import checks
from ttfill._utils.types import Floats
from ttfill.errors import InputError


@runtime_checkable
class Reference(Protocol):
    """The travel times of one phase in an Earth that varies only with depth."""

    def travel_time(self, distance: ArrayLike, depth: ArrayLike, elevation: ArrayLike) -> Floats:
        """The time from a source to a station. The arguments broadcast.

        Parameters
        ----------
        distance : array_like
            Horizontal distance between the two.
        depth : array_like
            Of the source, below sea level; NaN where unknown.
        elevation : array_like
            Of the station, above sea level; NaN where unknown.

        Returns
        -------
        array

        Examples
        --------
        >>> ttfill.LayeredModel([0], [5.0]).for_phase("P").travel_time([4], depth=2, elevation=1)
        array([1.])
        """

    def describe(self) -> dict[str, Any]:
        """What defines this reference, in types that JSON can hold.

        Returns
        -------
        dict
            Its entry ``kind`` says which others there are.

        Examples
        --------
        >>> ttfill.LayeredModel([0], [5.0]).for_phase("P").describe()["kind"]
        'layered'
        """


def checked_paths(
    distance: ArrayLike, depth: ArrayLike, elevation: ArrayLike, **others: ArrayLike
) -> tuple[Floats, ...]:
    """The arguments of `Reference.travel_time`, and any `others`, as arrays of one shape."""
    given = {"distance": distance, "depth": depth, "elevation": elevation, **others}
    arrays = {name: checks.floats(name, value) for name, value in given.items()}
    distance = arrays["distance"]
    usable = np.isfinite(distance) & (distance >= 0)
    checks.require("distance", distance, usable, "finite and zero or positive")
    for name, array in arrays.items():
        checks.require(name, array, ~np.isinf(array), "finite")
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"the shapes do not match: {shapes}") from None
