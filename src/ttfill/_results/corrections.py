"""What `corrections` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ttfill._data.columns import Columns
from ttfill._data.observations import Places
from ttfill._data.volume import Volume
from ttfill._results.prediction import Prediction
from ttfill._results.result import Result, at_stations, knows_new_sources, terms_of
from ttfill._results.results import Results
from ttfill._results.static_terms import places_if_unnamed
from ttfill._utils.forks import cached_property
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_AT_ONCE = 1_500_000  # pairs of a node and a station


@dataclass(frozen=True, eq=False, repr=False)
class Corrections:
    """What to add to the reference times of a locator. `write_corrections` writes them.

    Attributes
    ----------
    results : Results
        For a single trial hypocentre, ``results[phase].predict`` gives the same as the volumes.
    """

    results: Results
    _region: Floats | None
    _cell: float | None

    @property
    def terms(self) -> "pd.DataFrame":
        """The static terms: `station`, `phase`, `delay`, `std` and `picks`."""
        import pandas as pd

        return pd.DataFrame(term_columns(self))

    @cached_property
    def _volume(self) -> Volume:
        for result in self.results.values():
            if not knows_new_sources(result):
                raise InputError(
                    f"{result.method} knows nothing of new hypocentres, so it gives only static "
                    "terms: use cokrige for volumes"
                )
        return Volume.around(self.results.picks, self._region, self._cell)

    def __repr__(self) -> str:
        phases = ", ".join(map(str, self.results))
        return f"<Corrections: {phases} at {len(stations_of(self)):,} stations>"


def volume_of(corrections: Corrections) -> Volume:
    return corrections._volume


def stations_of(corrections: Corrections) -> Indices:
    """The entries of `picks.stations` that have picks of any phase."""
    return np.unique(np.concatenate([_recording(r) for r in corrections.results.values()]))


def term_columns(corrections: Corrections) -> Columns:
    """The table of static terms, with a row for each phase at each station that recorded it."""
    parts, used = [], [_recording(result) for result in corrections.results.values()]
    for (phase, result), rows in zip(corrections.results.items(), used, strict=True):
        terms = {name: values[rows] for name, values in terms_of(result).stations._asdict().items()}
        parts.append({"phase": np.full(len(rows), str(phase or "")), **terms})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    stations = corrections.results.picks.stations[np.concatenate(used)]
    return {"station": stations.name, **columns, **places_if_unnamed(stations)}


def batches(
    corrections: Corrections, hypocentres: Floats, *, std: bool
) -> Iterator[tuple[Any, Indices, Prediction]]:
    """A phase, some stations, and their predictions as (station, hypocentre) arrays, in turn.

    The phases alternate, so that S can reuse P's predictions.
    """
    sources = Places(np.full(len(hypocentres), -1), hypocentres)
    every = stations_of(corrections)
    for stations in np.array_split(
        every, min(len(every), len(every) * len(hypocentres) // _AT_ONCE + 1)
    ):
        station, source = (index.ravel() for index in np.indices((len(stations), len(hypocentres))))
        for phase, result in corrections.results.items():
            found = at_stations(result, sources, source, stations[station], std=std)
            arrays: list[Any] = [
                v if v is None else v.reshape(len(stations), -1) for v in vars(found).values()
            ]
            yield phase, stations, Prediction(*arrays)


def _recording(result: Result) -> Indices:
    return np.unique(result.picks.station_index)
