"""The linear maps of the paper's formulations. All act on raveled (source, y, x) cubes."""

from ttfill.operators.laplacian import Laplacian
from ttfill.operators.layout import Layout, energy_order
from ttfill.operators.normal import Normal
from ttfill.operators.sampling import Sampling

__all__ = ["Laplacian", "Layout", "Normal", "Sampling", "energy_order"]
