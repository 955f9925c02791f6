"""A field that is known at the nodes of a grid."""

from dataclasses import dataclass

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Pairs, Places
from ttfill._utils.types import Floats
from ttfill.operators import Layout
from ttfill.operators.sampling import bilinear


@dataclass(frozen=True)
class GridField:
    """A field held at the nodes, and bilinear between them. It is also a solver's warm start."""

    grid: Grid
    cube: Floats
    layout: Layout | None = None
    factors: tuple[Floats, Floats] | None = None

    def mean(self, queries: Pairs) -> Floats:
        nodes, taps = bilinear(self.grid, *queries.receivers.xyz.T[:2])
        source = queries.sources.known[queries.source, None]
        corners = self.cube.reshape(len(self.cube), -1)[source, nodes[queries.receiver]]
        return np.asarray(np.sum(corners * taps[queries.receiver], axis=1))

    def maps(self, sources: Places, nodes: Places) -> Floats:
        return self.cube[sources.known].reshape(len(sources.known), -1)
