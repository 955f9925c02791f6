"""From a user's names and row order to the indices that the methods work with, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttfill._data.background import fit_background
from ttfill._data.observations import (
    Background,
    Observations,
    Places,
    background_state,
    restored_background,
)
from ttfill._data.picks import Picks
from ttfill._data.repeats import stand_ins
from ttfill._data.sites import positions
from ttfill._data.topography import Topography
from ttfill._utils import checks
from ttfill._utils.types import Floats, Indices, State


def by_name(picks: Picks) -> Indices:
    """The entries of `picks.sources`, in the order of the observations."""
    return np.argsort(picks.sources.name, kind="stable")


class CanonicalOrder:
    """Sources, stations and picks in an order of their own, so that row order cannot matter.

    Attributes
    ----------
    rows : array
        The row of `picks` that each observation comes from. Copies and later arrivals give none.
    source_of, station_of : array
        The index among the observations of each entry of `picks.sources` and `picks.stations`.
        A station that has no picks, and is not among the `stations` of a joint fit, has -1.
    """

    station_of: Indices
    observations: Observations

    def __init__(
        self,
        picks: Picks,
        stand_in: Indices | None = None,
        *,
        stations: Indices | None = None,
        like: Background | None = None,
        saved: State | None = None,
    ) -> None:
        """`like` is another wave's background, of which only the slowness is fitted again.

        `saved` is the `state` of an order of the same picks. It replaces the other options.
        """
        assert picks.residual is not None
        checks.magnitude("the largest residual", np.abs(picks.residual).max())
        checks.weights(picks.uncertainty, len(picks))
        self.source_of = np.argsort(source_entries := by_name(picks))
        used = np.flatnonzero(np.bincount(picks.station_index)) if stations is None else stations
        if saved is not None:
            used, stand_in = np.flatnonzero(saved["station_of"] >= 0), saved["stand_in"]
            checks.indices("the picks' rows", stand_in + 1, len(picks) + 1)
        table = picks.stations
        used = used[np.lexsort((table.y[used], table.x[used], table.name[used]))]
        self.station_of = np.full(len(table), -1)
        self.station_of[used] = np.arange(len(used))
        self._named = picks.station is not None
        self._stations = positions(table)[used]
        self._topography = Topography(picks)

        source, station = self.source_of[picks.source_index], self.station_of[picks.station_index]
        ties = (
            [picks.residual] if picks.uncertainty is None else [picks.uncertainty, picks.residual]
        )
        self._stand_in = stand_ins(picks) if stand_in is None else stand_in
        ordered = np.lexsort((*ties, source * len(used) + station))
        self.rows = ordered[self._stand_in[ordered] == ordered]
        self.observations = Observations(
            source,
            station,
            picks.residual,
            picks.uncertainty,
            positions(picks.sources)[source_entries],
            self._topography.fill(self._stations),
        )[self.rows]
        if saved is not None:
            self.observations = self.observations.replace(background=restored_background(saved))
        elif picks.travel_time is not None:
            background = fit_background(self.observations, picks.travel_time[self.rows], like)
            self.observations = self.observations.replace(background=background)

    def state(self) -> State:
        own = {"station_of": self.station_of, "stand_in": self._stand_in}
        return own | background_state(self.observations.background)

    @property
    def station_entries(self) -> Indices:
        """The entry of `picks.stations` for each of the observations' stations."""
        ours = np.flatnonzero(self.station_of >= 0)
        return ours[np.argsort(self.station_of[ours])]

    def to_rows(self, values: NDArray[Any], absent: Any) -> NDArray[Any]:
        """Spread the observations' values over the picks' rows. Later arrivals get `absent`."""
        by_row = np.full(len(self._stand_in) + 1, absent, values.dtype)
        by_row[self.rows] = values
        return np.asarray(by_row[self._stand_in])

    def sources(self, entries: Indices) -> Places:
        """Entries of `picks.sources`."""
        known = self.source_of[entries]
        return Places(known, self.observations.sources[known])

    def receivers(self, entries: Indices, xyz: Floats) -> Places:
        """Receivers at `xyz` that are entries of `picks.stations`, or -1 for none.

        Where stations have no names, a receiver at a station's position is that station.
        """
        known = np.where(entries >= 0, self.station_of[entries], -1)
        if not self._named:
            places, wanted = (p[:, 0] + 1j * p[:, 1] for p in (self._stations, xyz))
            nearest = np.minimum(np.searchsorted(places, wanted), len(places) - 1)
            known = np.where(places[nearest] == wanted, nearest, -1)
        return Places(known, self._topography.fill(xyz))
