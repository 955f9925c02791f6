"""What `Result.predict` returns."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ttfill._utils.equality import same_fields
from ttfill._utils.types import Floats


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

    def __repr__(self) -> str:
        fields = {
            f.name: v for f in dataclasses.fields(self) if (v := getattr(self, f.name)) is not None
        }
        if self.residual.size == 1:
            fields = {
                name: v for name, v in fields.items() if name != "elevation" or np.isfinite(v)
            }
            return f"<Prediction: {', '.join(f'{k} {v.item():.4g}' for k, v in fields.items())}>"
        return f"<Prediction: {', '.join(fields)}, of shape {self.residual.shape}>"
