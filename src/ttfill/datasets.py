"""The Mount St. Helens data of the paper, read from its authors' MATLAB file.

The file is ``paper_code/EV_135_syn6.mat`` in https://github.com/rjbaraldi/IMUSH-Interpolation.
Download it yourself and pass its path; nothing here touches the network.
"""

import os
from typing import Any, NamedTuple

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill._data.sites import Sites
from ttfill._utils import checks
from ttfill._utils.types import Floats
from ttfill.errors import InputError

__all__ = ["Experiment", "field_picks", "paper_experiment"]

_NODES = 400  # each source's arrays hold the grid's truth first, and then its real picks
_PAPER_SOURCES = 64
_REAL = {
    "station": "sta",
    "x": "x",
    "y": "y",
    "travel_time": "tt",
    "residual": "resid",
    "uncertainty": "uncert",
}
_SYNTHETIC = ("indsub", "residsub", "uncertsub")
_Event = dict[str, Any]


class Experiment(NamedTuple):
    """Noisy picks on a grid, and the noise-free residuals as a (source, y, x) array."""

    picks: Picks
    grid: Grid
    truth: Floats


def field_picks(path: str | os.PathLike[str]) -> Picks:
    """The real P picks, with their travel times, residuals and uncertainties.

    Parameters
    ----------
    path : path

    Returns
    -------
    Picks

    Examples
    --------
    >>> len(ttfill.datasets.field_picks("EV_135_syn6.mat"))
    13386
    """
    events = _events(path)
    return _picks(events, [{n: e[key][_NODES:] for n, key in _REAL.items()} for e in events])


def paper_experiment(
    path: str | os.PathLike[str], *, seed: int | np.random.Generator = 0, fraction: float = 0.8
) -> Experiment:
    """The paper's synthetic test, on the 64 sources that have the most real picks.

    Parameters
    ----------
    path : path
    seed : int or Generator
        Decides which of the 4,802 noisy picks are drawn.
    fraction : float
        The share of them to draw.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> picks, grid, truth = ttfill.datasets.paper_experiment("EV_135_syn6.mat")
    >>> len(picks), truth.shape
    (3842, (64, 20, 20))
    """
    if checks.number("fraction", fraction) > 1:
        raise InputError(f"fraction must be at most 1, not {fraction}")
    events = sorted(_events(path), key=lambda event: -len(event["x"]))[:_PAPER_SOURCES]
    grid = Grid(region=(70, 165, 70, 165), spacing=5)
    # The file's own node positions are off by a few metres, from a round trip through degrees.
    x, y = grid.nodes()
    tables = []
    for event in events:
        nodes = event["indsub"].astype(np.intp) - 1
        checks.require(f"{path}: indsub", nodes + 1, (nodes >= 0) & (nodes < _NODES), "a node")
        place = {"station": event["sta"][nodes], "x": x[nodes], "y": y[nodes]}
        tables.append(place | {"residual": event["residsub"], "uncertainty": event["uncertsub"]})
    picks = _picks(events, tables)
    drawn = np.random.default_rng(seed).permutation(len(picks))[: round(fraction * len(picks))]
    truth = checks.floats("resid", [event["resid"][:_NODES] for event in events])
    return Experiment(picks[np.sort(drawn)], grid, truth.reshape(-1, *grid.shape))


def _picks(events: list[_Event], tables: list[dict[str, Any]]) -> Picks:
    sizes = [len(table["x"]) for table in tables]
    columns: dict[str, Any] = {
        name: np.concatenate([t[name] for t in tables]) for name in tables[0]
    }
    names, x, y = ([event[key][0] for event in events] for key in ("evid", "evx", "evy"))
    return Picks(np.repeat(names, sizes), **columns, sources=Sites(names, x, y))


def _events(path: str | os.PathLike[str]) -> list[_Event]:
    """The elements of the struct array EV, with every field as a flat array."""
    from scipy.io import loadmat

    keys = ("evid", "evx", "evy", *_REAL.values(), *_SYNTHETIC)
    try:
        with open(path, "rb") as file:
            content = loadmat(file, variable_names=["EV"], simplify_cells=True)
    except Exception as error:  # SciPy's parser fails in many ways
        raise InputError(f"{path} cannot be read as a MATLAB file: {error}") from None
    try:
        events = [{key: np.ravel(e[key]) for key in keys} for e in np.ravel(content["EV"])]
    except (KeyError, IndexError, TypeError, ValueError):
        events = []
    if not events or any(len(event[key]) < _NODES for event in events for key in _REAL.values()):
        raise InputError(
            f"{path} is not the paper's data: expected a struct array EV with the fields "
            f"{', '.join(keys)}, and {_NODES} grid nodes for each source"
        )
    return events
