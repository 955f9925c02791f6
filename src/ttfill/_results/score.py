"""What `cross_validate` returns for each method."""

from dataclasses import dataclass, field

from ttfill._utils.equality import same_fields
from ttfill._utils.types import Floats


@dataclass(frozen=True, eq=False)
class Score:
    """How well a method predicted the picks that it had not seen.

    Attributes
    ----------
    rms, median : float
        The RMS and the median of the absolute errors, in seconds.
    coverage : float or None
        The share of picks inside their 95% interval, for methods with error bars.
    predicted, errors : array
        For each pick of the phase: its prediction, and the prediction less the observed value.
    """

    method: str
    rms: float
    median: float
    coverage: float | None
    predicted: Floats = field(repr=False)
    errors: Floats = field(repr=False)

    __eq__ = same_fields
