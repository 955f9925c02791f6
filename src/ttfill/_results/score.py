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
    calibration : dict
        For each of ten levels from 0.1 to 0.95, the share of picks inside their interval of that
        level. It is empty for methods without error bars.
    """

    method: str
    rms: float
    median: float
    coverage: float | None
    predicted: Floats = field(repr=False)
    errors: Floats = field(repr=False)
    calibration: dict[float, float] = field(default_factory=dict, repr=False)

    __eq__ = same_fields

    @property
    def coverage_50(self) -> float | None:
        """The share of picks inside their 50% interval, for methods with error bars."""
        return self.calibration.get(0.5)
