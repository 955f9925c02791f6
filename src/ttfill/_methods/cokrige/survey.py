"""The picks of one or two waves as the rows of one table, in the order that suits the kernels."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ttfill._data.observations import Observations, Pairs, observations_state, restored_observations
from ttfill._utils import checks
from ttfill._utils.statistics import medians_by, robust_spread
from ttfill._utils.types import Flags, Floats, Indices, State

_GROSS = 5.0  # spreads; a source or a station that is so far off has a wrong time, and no delay
_FEW = 10  # picks, whose spread says little


@dataclass(frozen=True, eq=False)
class Survey:
    """Sources that lie close stand close. Within a source, rows go by station and then by wave.

    Attributes
    ----------
    wave : of each row
    ratios : each wave's times over the first's. The same rock delays it that much more.
    origin : each row's place among the observations of its wave
    share : each row's part in its pick. Repeats together weigh as much as the best of them.
    """

    picks: Observations
    wave: Indices
    ratios: Floats
    origin: Indices
    share: Floats

    @classmethod
    def of(cls, waves: Sequence[Observations], ratios: Sequence[float]) -> "Survey":
        """The waves have the same tables of sources and stations."""
        from scipy.spatial import KDTree

        source, station, value = (
            np.concatenate([getattr(own, name) for own in waves])
            for name in ("source", "station", "value")
        )
        stated = [own.uncertainty for own in waves if own.uncertainty is not None]
        picks = waves[0].replace(
            source=source, station=station, value=value,
            uncertainty=np.concatenate(stated) if stated else None,
        )  # fmt: skip
        wave = np.repeat(np.arange(len(waves)), [len(own) for own in waves])
        rank = np.argsort(KDTree(np.nan_to_num(picks.sources[:, :2]), leafsize=2).indices)
        pick = (rank[source] * len(picks.stations) + station) * len(waves) + wave
        order = np.argsort(pick, kind="stable")
        origin = np.concatenate([np.arange(len(own)) for own in waves])[order]
        share = _shares(pick[order], picks[order].uncertainty)
        return cls(picks[order], wave[order], np.array(ratios), origin, share)

    def __len__(self) -> int:
        return len(self.wave)

    def __getitem__(self, rows: Indices) -> "Survey":
        wave, origin, share = self.wave[rows], self.origin[rows], self.share[rows]
        return Survey(self.picks[rows], wave, self.ratios, origin, share)

    @property
    def ratio(self) -> Floats:
        return np.asarray(self.ratios[self.wave])

    @property
    def site(self) -> Indices:
        """Each wave has its own number for a station."""
        return self.wave * len(self.picks.stations) + self.picks.station

    @property
    def repeated(self) -> Flags:
        """Whether each row has the source and the station of the one before."""
        steps = (np.diff(own, prepend=-1) for own in (self.picks.source, self.picks.station))
        return np.asarray(np.equal([*steps], 0).all(axis=0))

    @property
    def begins_pick(self) -> Flags:
        """False for all but the first of some repeats."""
        return np.asarray(~self.repeated | (np.diff(self.wave, prepend=-1) != 0))

    def pairs_from(self, places: Floats) -> Pairs:
        """The rows' pairs, with the sources at other places."""
        return self.picks.replace(sources=places).pairs

    def rows_of(self, wave: int) -> Indices:
        """That of each observation of a wave."""
        rows = np.flatnonzero(self.wave == wave)
        return rows[np.argsort(self.origin[rows])]

    def with_values(self, values: Floats) -> "Survey":
        return dataclasses.replace(self, picks=self.picks.replace(value=values))

    def state(self) -> State:
        return vars(self) | {"picks": observations_state(self.picks)}

    @classmethod
    def restored(cls, state: State) -> "Survey":
        parts: State = {"picks": restored_observations(state["picks"])}
        survey = cls(**state | parts)
        checks.indices("the picks' waves", survey.wave, len(survey.ratios))
        checks.column("the picks' shares", survey.share + survey.origin, len(survey.picks))
        return survey


class Levels(NamedTuple):
    """What medians take off the residuals before a fit, since no normal prior would let it go.

    Attributes
    ----------
    mean : of each wave
    station : as (wave, station). Like that of a `source`, it is 0 unless it is gross.
    spread : of what is then left, on the first wave's scale
    misses : what is left of each row when all the medians are taken off
    """

    mean: Floats
    station: Floats
    source: Floats
    spread: float
    misses: Floats

    @classmethod
    def of(cls, survey: Survey, residuals: Floats) -> "Levels":
        (sources, stations), waves = survey.picks.shape, len(survey.ratios)
        source, site = survey.picks.source, survey.site
        mean, by_site = medians_by(survey.wave, residuals, waves), np.zeros(waves * stations)
        left = residuals - mean[survey.wave]
        for _ in range(2):
            by_source = medians_by(source, left - by_site[site], sources, 3)
            by_site = medians_by(site, left - by_source[source], len(by_site), 3)
        misses, limit = left - by_source[source] - by_site[site], _GROSS * robust_spread(left)
        by_source, by_site = (own * (np.abs(own) > limit) for own in (by_source, by_site))
        spread = robust_spread((left - by_source[source] - by_site[site]) / survey.ratio)
        least = float(np.median(np.abs(residuals))) * (1 / len(left) if len(left) < _FEW else 1e-6)
        spread = max(spread, least) or float(np.std(left)) or 1e-9
        return cls(mean, by_site.reshape(waves, -1), by_source, spread, misses)


def _shares(pick: Indices, uncertainty: Floats | None) -> Floats:
    number = np.cumsum(np.diff(pick, prepend=-1) > 0) - 1
    if uncertainty is None:
        return np.asarray(1 / np.bincount(number)[number])
    best = np.minimum.reduceat(uncertainty, np.flatnonzero(np.diff(number, prepend=-1)))
    return np.asarray(1 / np.bincount(number, (best[number] / uncertainty) ** 2)[number])
