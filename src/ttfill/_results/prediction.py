"""What `Result.predict` returns."""

from dataclasses import dataclass

import numpy as np

from ttfill._methods.spread import Spread
from ttfill._utils import checks
from ttfill._utils.equality import same_fields
from ttfill._utils.types import Floats
from ttfill.errors import InputError


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predicted values, as arrays of one shape.

    Attributes
    ----------
    residual : array
    std : array or None
        The standard deviation of the field: how well the true residual is known.
    pick_std : array or None
        That of a new pick, which also has picking noise and, at a new station, an unknown delay.
        1.96 times it holds 95% of new picks. For other levels, see `pick_half_width`.
    travel_time : array or None
        The residual plus the reference time, where there is a reference.
    elevation : array
        The elevation that was used; where none was given, it comes from the nearest stations.
    """

    residual: Floats
    std: Floats | None
    pick_std: Floats | None
    travel_time: Floats | None
    elevation: Floats

    __eq__ = same_fields

    def pick_half_width(self, level: float) -> Floats:
        """The half-width of the interval about the prediction that holds a new pick, in seconds.

        Real picks have heavy tails, so narrow intervals are narrower than `pick_std` suggests.

        Parameters
        ----------
        level : float
            The chance that the interval holds the pick, between 0 and 1.

        Returns
        -------
        array

        Examples
        --------
        >>> guess = ttfill.interpolate(picks).predict("EV1", x=40, y=55, std=True)
        >>> bool(guess.pick_half_width(0.68) < guess.pick_half_width(0.95))
        True
        """
        if not checks.number("level", level) < 1:
            raise InputError(f"level must be a chance below 1, such as 0.68, not {level}")
        if not hasattr(self, "_spread"):
            raise InputError("this prediction has no error bars: ask for them with std=True")
        return np.asarray(self._spread.half_width(float(level)))

    def __repr__(self) -> str:
        fields = {name: v for name, v in vars(self).items() if v is not None}
        if self.residual.size == 1:
            fields = {
                name: v for name, v in fields.items() if name != "elevation" or np.isfinite(v)
            }
            return f"<Prediction: {', '.join(f'{k} {v.item():.4g}' for k, v in fields.items())}>"
        return f"<Prediction: {', '.join(fields)}, of shape {self.residual.shape}>"


class WithErrorBars(Prediction):
    """The picks' law is in a slot, so that `vars` and `dataclasses.asdict` give only arrays."""

    __slots__ = ("_spread",)
    _spread: Spread
