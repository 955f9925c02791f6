"""The look that all figures share: axes, colour scales and map layers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ttfill._data.grid import Grid
from ttfill._utils.types import Floats


def axes(ax: Axes | None) -> Axes:
    """`ax`, or a new one that ``pyplot.show`` and notebooks will display."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()


def literal(name: Any) -> str:
    """A name as text that Matplotlib will not take for mathematics."""
    return str(name).replace("$", r"\$")


def signed_scale(values: Floats, colours: str = "RdBu_r") -> ScalarMappable:
    """A diverging scale centred on zero. By default late is red, as slow is in tomography."""
    limit = _limit(values)
    return ScalarMappable(Normalize(-limit, limit), colours)


def error_scale(errors: Floats) -> ScalarMappable:
    """A diverging scale that cannot be mistaken for that of residuals."""
    return signed_scale(errors, "PuOr_r")


def size_scale(values: Floats) -> ScalarMappable:
    """A scale from zero upward."""
    return ScalarMappable(Normalize(0, _limit(values)), "viridis")


def _limit(values: Floats) -> float:
    """Nearly the largest magnitude, so that a few wild values do not bleach the rest."""
    return float(np.quantile(np.abs(values), 0.99)) or 1.0


def colour_bar(ax: Axes, scale: ScalarMappable, label: str) -> None:
    """A colour bar as tall as the map beside it."""
    extend = "both" if scale.norm.vmin else "max"
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label, extend=extend)


def legend_below(ax: Axes) -> None:
    """A legend in one row under the axis label, where it hides nothing of a map."""
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.4, ncols=3, frameon=False
    )


def map_frame(ax: Axes, grid: Grid | None = None) -> None:
    """Equal axes in km with north up, which end at the cells of `grid` if there is one."""
    ax.set(xlabel="x, east (km)", ylabel="y, north (km)", aspect="equal")
    if grid is not None:
        west, east, south, north = _cell_edges(grid)
        ax.set(xlim=(west, east), ylim=(south, north))


def draw_field(ax: Axes, grid: Grid, values: Floats, scale: ScalarMappable) -> None:
    """A (y, x) field as a map."""
    ax.imshow(values, scale.cmap, origin="lower", extent=_cell_edges(grid)).set_norm(scale.norm)
    map_frame(ax, grid)


def _cell_edges(grid: Grid) -> tuple[float, float, float, float]:
    (west, east, south, north), (dx, dy) = grid.region, grid.spacing
    return west - dx / 2, east + dx / 2, south - dy / 2, north + dy / 2
