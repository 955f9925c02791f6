"""A constant for each station and each source, with error bars.

Adding a number to every station and taking it from every source changes no time. We settle that by
making the median source term zero, which trusts the catalogue's origin times on average. Station
terms of P and of S then fit together, and a locator that uses them keeps those times.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ttfill._data.picks import Picks
from ttfill._data.sites import Sites
from ttfill._utils.statistics import medians_by, robust_spread
from ttfill._utils.types import Floats, Indices

if TYPE_CHECKING:
    import pandas as pd

_POLISHES, _REWEIGHTINGS = 3, 12
_CAUCHY_WIDTH = 2.4  # standard deviations
_WIDENING = 1.15  # of error bars, since the weights favour picks that happen to agree with the mean


class SiteDelays(NamedTuple):
    """The delay, its error bar and the number of picks, for each entry of a table of sites."""

    delay: Floats
    std: Floats
    picks: Indices

    def frame(self, label: str, sites: Sites) -> "pd.DataFrame":
        """A row for each site that has picks."""
        import pandas as pd

        table = pd.DataFrame({label: sites.name, **self._asdict(), **places_if_unnamed(sites)})
        return table[self.picks > 0].reset_index(drop=True)


class StaticTerms(NamedTuple):
    sources: SiteDelays
    stations: SiteDelays
    spread: float  # the robust standard deviation of the residuals less both terms


def places_if_unnamed(sites: Sites) -> dict[str, Floats]:
    """The columns x and y, if a table needs them to tell unnamed sites apart."""
    return {} if (sites.name.astype(str) != "").all() else {"x": sites.x, "y": sites.y}


def static_terms(picks: Picks, values: Floats) -> StaticTerms:
    """Median polish, refined by Cauchy-weighted means that shrink towards the median term."""
    source, station = picks.source_index, picks.station_index
    sources = np.zeros(len(picks.sources))
    for _ in range(_POLISHES):
        stations = medians_by(station, values - sources[source], len(picks.stations))
        sources = medians_by(source, values - stations[station], len(sources), fewest=3)
    stated = np.ones(len(picks)) if picks.uncertainty is None else picks.uncertainty
    # The Earth scatters even perfect picks, so none counts for more than two usual ones.
    relative = (1 + (stated / np.median(stated)) ** 2) / 2
    floor = 1e-3 * robust_spread(values) or 1e-12
    for _ in range(_REWEIGHTINGS):
        misses = values - sources[source] - stations[station]
        spread = max(robust_spread(misses), floor)
        weights = 1 / (relative * spread**2 + (misses / _CAUCHY_WIDTH) ** 2)
        of_stations = _means(station, values - sources[source], weights, stations, spread)
        stations = of_stations.delay
        of_sources = _means(source, values - stations[station], weights, sources, spread)
        sources = of_sources.delay
    traded = np.median(sources[of_sources.picks > 0])
    return StaticTerms(
        of_sources._replace(delay=sources - traded),
        of_stations._replace(delay=stations + traded),
        spread,
    )


def _means(
    site: Indices, values: Floats, weights: Floats, last: Floats, spread: float
) -> SiteDelays:
    """Each site's weighted mean. Its error bar is from the weights, or the scatter if larger."""
    size, counts = len(last), np.bincount(site, minlength=len(last))
    usual = np.median(last[counts > 0])
    # The prior has heavy tails, so that the large delay of a wrong clock is not shrunk.
    prior = 1 / (max(robust_spread(last[counts > 0] - usual), spread) ** 2 + (last - usual) ** 2)
    total = np.bincount(site, weights, size) + prior
    delay = (np.bincount(site, weights * values, size) + prior * usual) / total
    scatter = np.bincount(site, (weights * (values - delay[site])) ** 2, size) / total**2
    return SiteDelays(delay, np.sqrt(np.maximum(1 / total, scatter)) * _WIDENING, counts)
