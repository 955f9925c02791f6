"""The solvers of cokriging, which find the weights K⁻¹y. A fit is a solver's first call.

Both forms are set up for many solves if the screen holds its inverses, and else for a single one.
"""

import numpy as np

from ttfill._data.observations import Observations, Pairs, Places
from ttfill._methods.cokrige.solvers.exact import Exact
from ttfill._methods.cokrige.solvers.form import FormSetup, SolveOptions
from ttfill._methods.cokrige.solvers.grouped import Grouped
from ttfill._methods.protocol import Checkpoint, SolverSetup
from ttfill._methods.screening import ScreenedPicks
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.kernels.kriging import Kriging
from ttfill.kernels.screen import Screen

STILL = "still"  # marks the checkpoint of a solver of version 0.1.0, whose sources never moved
FORMS: dict[str, type[FormSetup]] = {"exact": Exact, "grouped": Grouped}
_PER_RAY, _PER_PAIR, _PER_TABLE_ENTRY = 2500.0, 250.0, 50.0  # bytes, as measured at the peak


class KrigingSetup(SolverSetup):
    """Values at the picks' own pairs come with the solve. The *others* need their rays kept."""

    def __init__(self, screened: ScreenedPicks, options: SolveOptions, queries: Pairs) -> None:
        picks, queries = screened.process.picks, screened.process.placed(queries)
        place = _own_pairs(picks, queries)
        self.screened, start = screened, options.start or {}
        self.marks = {STILL: start[STILL]} if STILL in start else {}
        moves = screened.moves(queries) if screened.held and not self.marks else None
        screened.restore(start)
        self.form = FORMS[options.form](screened, options, queries, np.flatnonzero(place < 0))
        place[self.form.others] = len(picks) + np.arange(len(self.form.others))
        mean = screened.process.shifts.constant
        self.kriging = Kriging(
            screened.merging, self.form.kernel, place, *queries.known(), mean, moves
        )

    def build(self, use: Flags) -> Kriging:
        return self.kriging

    def rebuild(self, use: Flags, reweighed: bool) -> Kriging:
        self.form.renew()
        return self.kriging

    def screen(self) -> Screen:
        return self.screened.screen

    def checkpoint(self) -> Checkpoint:
        return self.screened.checkpoint() | self.form.checkpoint() | self.marks


def require_room(
    picks: Observations,
    with_rays: bool,
    form: str,
    queries: Pairs | None,
    maps: tuple[Places, Places],
) -> None:
    """Refuse a prepared solver for the `queries`, or else the `maps`, that would not fit."""
    sources, receivers = (queries.sources, queries.receivers) if queries else maps
    every = len(sources.known) * len(receivers.known)
    others = int(np.sum(_own_pairs(picks, queries) < 0)) if queries else every
    kept = FORMS[form].bytes_kept(len(picks), others, _PER_RAY if with_rays else _PER_PAIR)
    require_memory(
        kept + _PER_TABLE_ENTRY * len(receivers.known) * len(picks.stations),
        f"a prepared cokriging solver from {len(picks):,} picks to {others:,} pairs",
        "ask for fewer pairs" if queries else "raise spacing, or give pairs as at",
    )


def _own_pairs(picks: Observations, queries: Pairs) -> Indices:
    """The pick at each query's very source and station, or -1. The picks are sorted by these."""
    source = _unmoved(queries.sources, picks.sources)[queries.source]
    station = _unmoved(queries.receivers, picks.stations)[queries.receiver]
    keys = picks.source * len(picks.stations) + picks.station
    wanted = source * len(picks.stations) + station
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where((keys[at] == wanted) & (source >= 0) & (station >= 0), at, -1)


def _unmoved(places: Places, table: Floats) -> Indices:
    same = np.isclose(places.xyz, table[places.known], rtol=0, atol=0, equal_nan=True).all(axis=1)
    return np.where(same, places.known, -1)
