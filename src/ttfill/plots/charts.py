"""Charts of the picks: their times, and what a fit leaves of their residuals."""

import numpy as np
from matplotlib.axes import Axes

from ttfill._results.result import Result, before_and_after
from ttfill._utils.statistics import robust_spread
from ttfill.plots import canvas, selection


def times(result: Result, ax: Axes | None = None) -> Axes:
    """The travel times against distance, with the outliers marked.

    Picks without travel times show their residuals, and those without sources their stations' x.

    Parameters
    ----------
    result : Result
    ax : Axes, optional
        Where to draw. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ttfill.plots.times(ttfill.interpolate(picks)).get_title()
    'Residual against distance'
    """
    (x, y), outlier = selection.time_and_distance(result.picks), result.outliers
    ax = canvas.axes(ax)
    size = canvas.dot_size(len(x))
    for rows, colour, name in ((outlier, "tab:red", "outliers"), (~outlier, "0.45", "picks")):
        if rows.any():
            label = f"{name} ({rows.sum():,})"
            area = size * (3 if name == "outliers" else 1)  # they lie below, and show around
            ax.scatter(x[rows], y[rows], area, colour, linewidths=0, label=label, rasterized=True)
    across, up = selection.time_and_distance_names(result.picks)
    ax.set(xlabel=f"{across} (km)", ylabel=f"{up} (s)")
    canvas.finish_chart(ax, f"{up.capitalize()} against {across}", "upper left", 15 / size)
    return ax


def residuals(result: Result, ax: Axes | None = None) -> Axes:
    """Histograms of the residuals before the fit, and of what the fit leaves of them.

    The spread in the legend is a standard deviation that ignores outliers.

    Parameters
    ----------
    result : Result
    ax : Axes, optional
        Where to draw. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ttfill.plots.residuals(ttfill.interpolate(picks)).get_xlabel()
    'residual (s)'
    """
    before, after = before_and_after(result)
    reach = abs(np.median(before)) + 4 * robust_spread(before) or 1.0
    edges = np.linspace(-reach, reach, 2 * int(np.clip(len(before) ** 0.5, 8, 50))).tolist()
    ax = canvas.axes(ax)
    for values, name, colour in ((before, "before", "0.5"), (after, "after", "C0")):
        label = f"{name}: spread {robust_spread(values):.2g} s"
        ax.hist(values, edges, histtype="stepfilled", color=colour, alpha=0.65, label=label)
    ax.set(xlabel="residual (s)", ylabel="picks", xlim=(-reach, reach))
    ax.set_ylim(top=1.2 * ax.get_ylim()[1])  # room for the legend
    canvas.finish_chart(ax, "Residuals before and after the fit", "upper right")
    return ax
