"""What every method is given: plain arrays without names."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ttfill._utils import checks
from ttfill._utils.types import Flags, Floats, Indices, State


class Places(NamedTuple):
    """Sources or receivers. `known` says which observed one each is, or is -1."""

    known: Indices
    xyz: Floats


class Background(NamedTuple):
    """What the travel times say of the Earth under a survey."""

    ceiling: float  # the surface speed divided by its gradient, in km
    slowness: float  # along a typical ray
    depths: Floats  # of the sources, with estimates for those that have none


@dataclass(frozen=True)
class Observations:
    """One residual for each pair of `source` and `station`, which index the tables of positions.

    The tables' columns are x, y and depth or elevation, with NaN for unknown.
    """

    source: Indices
    station: Indices
    value: Floats
    uncertainty: Floats | None
    sources: Floats
    stations: Floats
    background: Background | None = None

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Indices | Flags) -> "Observations":
        return self.replace(
            source=self.source[rows],
            station=self.station[rows],
            value=self.value[rows],
            uncertainty=None if self.uncertainty is None else self.uncertainty[rows],
        )

    def replace(self, **changes: Any) -> "Observations":
        return dataclasses.replace(self, **changes)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of sources and of stations."""
        return len(self.sources), len(self.stations)

    @property
    def x(self) -> Floats:
        return np.asarray(self.stations[self.station, 0])

    @property
    def y(self) -> Floats:
        return np.asarray(self.stations[self.station, 1])

    @property
    def pair_numbers(self) -> Indices:
        """The number of each observation's pair of source and station. Repeats share one."""
        return np.unique(self.source * len(self.stations) + self.station, return_inverse=True)[1]

    @property
    def copies(self) -> Indices:
        """For each observation, how many have its pair and its value."""
        if (pairs := self.pair_numbers).max() + 1 == len(self):
            return np.ones(len(self), np.intp)
        _, index, counts = np.unique(
            pairs + 1j * self.value, return_inverse=True, return_counts=True
        )
        return counts[index]

    @property
    def pairs(self) -> "Pairs":
        """The observed pairs."""
        tables = (Places(np.arange(len(xyz)), xyz) for xyz in (self.sources, self.stations))
        return Pairs(self.source, self.station, *tables)

    @property
    def aperture(self) -> float:
        """The diagonal of the box around the stations."""
        return float(np.hypot(*np.ptp(self.stations[:, :2], axis=0)))

    @property
    def scale(self) -> float:
        """The RMS value, or 1 if all are zero."""
        return float(np.sqrt(np.mean(self.value**2))) or 1.0


class Pairs(NamedTuple):
    """Pairs of a source and a receiver, as indices into two tables."""

    source: Indices
    receiver: Indices
    sources: Places
    receivers: Places

    @classmethod
    def every(cls, sources: Places, receivers: Places) -> "Pairs":
        """Each source with each receiver, the receivers running fastest."""
        count = len(receivers.known)
        source, receiver = np.divmod(np.arange(len(sources.known) * count), count)
        return cls(source, receiver, sources, receivers)

    def ends(self) -> tuple[Floats, Floats]:
        """The position of each pair's source and receiver."""
        return self.sources.xyz[self.source], self.receivers.xyz[self.receiver]

    def distances(self) -> Floats:
        """On the map, from each source to its receiver."""
        sources, receivers = self.ends()
        return np.asarray(np.hypot(*(receivers - sources).T[:2]))

    def known(self) -> tuple[Indices, Indices]:
        """Which observed source and station each pair has, or -1."""
        return self.sources.known[self.source], self.receivers.known[self.receiver]

    def take(self, rows: Indices) -> "Pairs":
        return self._replace(source=self.source[rows], receiver=self.receiver[rows])


def observations_state(observations: Observations) -> State:
    return vars(observations) | background_state(observations.background)


def restored_observations(state: State) -> Observations:
    found = Observations(**{name: state[name] for name in state.keys() - {"doubt"}})  # format 4
    found = found.replace(background=restored_background(state))
    checks.column("the residuals", found.value, len(found.source))
    checks.weights(found.uncertainty, len(found.station))
    checks.indices("the picks' sources", found.source, len(found.sources))
    checks.indices("the picks' stations", found.station, len(found.stations))
    checks.column("the stations' x and y", found.x + found.y, len(found))
    return found


def background_state(background: Background | None) -> State:
    """The entry that holds a background in a saved state."""
    return {"background": background and background._asdict()}


def restored_background(state: State) -> Background | None:
    return Background(**state["background"]) if state["background"] else None
