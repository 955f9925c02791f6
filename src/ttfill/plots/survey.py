"""The picks themselves: where they were made, their times, and what a fit leaves of them."""

import numpy as np
from matplotlib.axes import Axes

from ttfill._data.picks import Picks
from ttfill._data.repeats import distinct_rows
from ttfill._results.result import Result, roughly_denoised, terms_of
from ttfill._utils.statistics import robust_spread
from ttfill.plots import canvas, maps, selection


def geometry(picks: Picks, ax: Axes | None = None) -> Axes:
    """The stations, coloured by their number of picks, and the sources whose places are known.

    Parameters
    ----------
    picks : Picks
    ax : Axes, optional
        Where to draw. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ttfill.plots.geometry(picks).get_title()
    'Survey of 96 picks'
    """
    picks = picks.projected()
    used, counts = np.unique(picks.station_index, return_counts=True)
    stations, sources = picks.stations[used], picks.sources[np.unique(picks.source_index)]
    scale = canvas.size_scale(counts.astype(float))
    ax = canvas.axes(ax)
    ax.scatter(
        stations.x,
        stations.y,
        s=canvas.station_size(len(stations)),
        c=scale.to_rgba(counts),
        marker="^",
        edgecolors="k",
        linewidths=0.3,
        label=f"stations ({len(stations):,})",
        zorder=2,
    )
    if not np.isnan(sources.x).all():
        ax.scatter(
            sources.x,
            sources.y,
            s=np.clip(2000 / len(sources), 1, 12),
            c="tab:red",
            linewidths=0,
            label=f"sources ({len(sources):,})",
            zorder=3 if len(sources) < 1000 else 1,  # Thousands would bury the stations.
            rasterized=True,
        )
    canvas.map_frame(ax, selection.view_of_survey(picks), picks.projection)
    canvas.colour_bar(ax, scale, "picks at the station")
    canvas.legend_below(ax)
    ax.set_title(f"Survey of {len(picks):,} picks")
    return ax


def station_terms(result: Result, ax: Axes | None = None) -> Axes:
    """Each station's static delay, from `Result.station_terms`, on a map.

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
    >>> ttfill.plots.station_terms(ttfill.interpolate(picks)).get_title()
    'Station terms'
    """
    terms, stations = terms_of(result).stations, result.picks.stations
    used = np.flatnonzero(terms.picks)
    used = used[np.argsort(terms.picks[used], kind="stable")]  # the best known lie on top
    x, y, delay = stations.x[used], stations.y[used], terms.delay[used]
    shown = result.grid.contains(x, y)
    scale = canvas.signed_scale(delay[shown] if shown.any() else delay, share=0.95)
    ax = canvas.axes(ax)
    size = 1.8 * canvas.station_size(max(shown.sum(), 1))
    ax.scatter(x, y, size, scale.to_rgba(delay), marker="^", edgecolors="0.25", linewidths=0.5)
    maps.frame(ax, result)
    canvas.colour_bar(ax, scale, "delay (s)")
    ax.set_title("Station terms")
    return ax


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
    denoised = roughly_denoised(result)
    fitted = distinct_rows(result.picks) & np.isfinite(denoised)
    before = selection.residuals(result)[fitted]
    reach = abs(np.median(before)) + 4 * robust_spread(before) or 1.0
    edges = np.linspace(-reach, reach, 2 * int(np.clip(len(before) ** 0.5, 8, 50))).tolist()
    ax = canvas.axes(ax)
    for values, name, colour in (
        (before, "before", "0.5"),
        (before - denoised[fitted], "after", "C0"),
    ):
        label = f"{name}: spread {robust_spread(values):.2g} s"
        ax.hist(values, edges, histtype="stepfilled", color=colour, alpha=0.65, label=label)
    ax.set(xlabel="residual (s)", ylabel="picks", xlim=(-reach, reach))
    ax.set_ylim(top=1.2 * ax.get_ylim()[1])  # room for the legend
    canvas.finish_chart(ax, "Residuals before and after the fit", "upper right")
    return ax
