"""A made-up survey of a volcano, whose true residuals are known everywhere."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations
from ttfill._data.picks import Picks, distances
from ttfill._data.sites import positions
from ttfill._data.topography import ground_above
from ttfill._methods.location.alone import locate
from ttfill._methods.location.arrivals import Arrivals
from ttfill._methods.location.prior import Prior
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Floats, Indices, Names
from ttfill.errors import InputError
from ttfill.reference import LayeredModel

__all__ = ["Located", "Survey", "located", "survey"]

_SIDE = 95.0
_SUMMIT = np.array([46.0, 50.0])
_RESIDUAL_RMS = 0.25
# The anomaly is given every km in x, y and depth, starting from this corner.
_CORNER = np.array([-8.0, -8.0, -4.0])
_CELLS = (112, 112, 48)
_MODEL = LayeredModel([-3.0, 4.0, 25.0], [5.0, 6.0, 7.5], [2.9, 3.5, 4.3])
_VP_VS = 1.73  # the anomaly delays S so much more than P


@dataclass(frozen=True, eq=False)
class Survey:
    """What `survey` returns. Lengths are in km and times in seconds.

    Attributes
    ----------
    picks : Picks
        Noisy residuals, with the true standard deviation of the noise as their uncertainty.
    grid : Grid
        20 × 20 nodes, 5 km apart, that cover all the stations.
    clean : array
        Each pick's residual without its noise.
    """

    picks: Picks
    grid: Grid
    clean: Floats = field(repr=False)
    _anomaly: Floats = field(repr=False)

    @cached_property
    def truth(self) -> Floats:
        """The noise-free (source, y, x) cube, in the order of ``picks.sources``."""
        names = self.picks.sources.name
        return self.residual_at(names[:, None, None], self.grid.x, self.grid.y[:, None])

    def residual_at(self, source: ArrayLike, x: ArrayLike, y: ArrayLike) -> Floats:
        """The noise-free residual of named sources at places on the ground. Arguments broadcast.

        Parameters
        ----------
        source : names
        x, y : array
            Km.

        Returns
        -------
        array

        Examples
        --------
        >>> survey.residual_at("EV1", x=[40, 50, 60], y=55).shape
        (3,)
        """
        sources = self.picks.sources
        index = sources.find(source)
        checks.require("source", np.asarray(source), index >= 0, "one of the survey's")
        x, y = checks.floats("x", x), checks.floats("y", y)
        for name, values in (("x", x), ("y", y)):
            checks.require(name, values, np.abs(values) < 1000, "finite and within 1,000 km")
        try:
            index, x, y = np.broadcast_arrays(index, x, y)
        except ValueError:
            raise InputError("source, x and y must have shapes that broadcast") from None
        hypocentres = np.column_stack([sources.x, sources.y, sources.z])
        return _residuals(self._anomaly, hypocentres, index, x, y)


def survey(
    *, sources: int = 64, stations: int = 90, picks: int | None = None, seed: int = 0
) -> Survey:
    """Simulate a temporary network around a volcano.

    Residuals are integrals of a slowness anomaly along the curved rays of a background whose
    speed grows with depth. The anomaly is a slow magma body, a fast pluton, a slow basin and
    random structure at every scale from 2 km up, scaled to give residuals of about 0.25 s RMS.

    Parameters
    ----------
    sources : int
        Half fall in three swarms, one of them under the summit; the rest are scattered.
    stations : int
        They crowd towards the summit. Each has its own noise, of 0.03 to 0.15 s, and an outage.
    picks : int, optional
        At least one a source. The default is 60% of all pairs. Large events and near stations
        are the likeliest to be picked.
    seed : int
        The same seed gives the same Earth, whatever the numbers above.

    Returns
    -------
    Survey

    Examples
    --------
    >>> ttfill.synthetic.survey(sources=8, stations=20).picks
    <Picks: 96 picks, 8 sources, 20 stations>
    """
    sources, stations = checks.count("sources", sources), checks.count("stations", stations)
    pairs = sources * stations
    picks = max(round(0.6 * pairs), sources) if picks is None else checks.count("picks", picks)
    if not sources <= picks <= pairs:
        raise InputError(f"picks must be from {sources:,} to {pairs:,} here, not {picks:,}")
    require_memory(40 * pairs + 500 * picks, f"a survey of {pairs:,} pairs", "ask for fewer")

    rng = np.random.default_rng(checks.count("seed", seed, least=0))
    anomaly = _anomaly(rng)
    hypocentres, sites = _hypocentres(rng, sources), _sites(rng, stations)
    source, station = _recorded_pairs(rng, hypocentres, sites, picks)
    x, y = sites[station].T
    clean = _residuals(anomaly, hypocentres, source, x, y)
    noise = rng.uniform(0.03, 0.15, stations)[station]
    table = Picks(
        _names("EV", sources)[source],
        station=_names("ST", stations)[station],
        x=x,
        y=y,
        elevation=_topography(x, y),
        source_x=hypocentres[source, 0],
        source_y=hypocentres[source, 1],
        source_depth=hypocentres[source, 2],
        residual=clean + rng.normal(0, noise),
        uncertainty=noise,
    )
    return Survey(table, Grid((0, _SIDE, 0, _SIDE), 5), clean, anomaly)


@dataclass(frozen=True, eq=False)
class Located:
    """What `located` returns.

    Attributes
    ----------
    picks : Picks
        P and S travel times, from the hypocentres and origin times that a 1-D locator found.
    model : LayeredModel
        The one that it used. It is right but for the volcano.
    truth : array
        The true x, y and depth of each of ``picks.sources``.
    """

    picks: Picks
    model: LayeredModel
    truth: Floats = field(repr=False)


def located(
    *, sources: int = 160, stations: int = 40, picks: int | None = None, seed: int = 0
) -> Located:
    """A catalogue of the volcano, whose events were located in 1-D and are off by a km or two.

    Each pair of a `survey` has a P pick, with half its noise. Half of them have an S pick too.

    Parameters
    ----------
    sources, stations, picks, seed
        As in `survey`, where `picks` counts those of P.

    Returns
    -------
    Located

    Examples
    --------
    >>> ttfill.synthetic.located(sources=8, stations=20).picks.phases
    ('P', 'S')
    """
    made, rng = (
        survey(sources=sources, stations=stations, picks=picks, seed=seed),
        np.random.default_rng(seed),
    )
    p = np.arange(len(made.picks))
    rows = np.append(p, p[rng.random(len(p)) < 0.5])
    both, wave = made.picks[rows], (np.arange(len(rows)) >= len(p)).astype(np.intp)
    references, ratio = [_MODEL.for_phase(phase) for phase in "PS"], _VP_VS**wave
    truth, sites = positions(both.sources), positions(both.stations)
    paths = distances(both), truth[both.source_index, 2], sites[both.station_index, 2]
    noise = np.asarray(both.uncertainty) / 2 * ratio
    times = np.choose(wave, [reference.travel_time(*paths) for reference in references])
    times += ratio * made.clean[rows] + rng.normal(0, noise)

    station, waves = both.station_index + wave * len(sites), np.repeat([0, 1], len(sites))
    seen = Observations(both.source_index, station, times, None, truth, np.tile(sites, (2, 1)))
    ground, free = ground_above(both), np.ones(sources, bool)
    arrivals = Arrivals.of(seen, waves, references, [1, _VP_VS], ground, free)
    hardly_any, start = Prior(5 * Prior.of(arrivals).deviations), np.zeros((sources, 4))
    moves = locate(arrivals, hardly_any, 0 * times, np.full(len(rows), _RESIDUAL_RMS), start).moves
    x, y, depth = (truth + moves[:, :3])[both.source_index].T
    listed = both.replace(
        phase=np.array(["P", "S"])[wave], source_x=x, source_y=y, source_depth=depth, residual=None,
        travel_time=times - moves[both.source_index, 3], uncertainty=noise,
    )  # fmt: skip
    return Located(listed, _MODEL, truth)


def _names(prefix: str, count: int) -> Names:
    return np.array([f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)])


def _topography(x: Floats, y: Floats) -> Floats:
    cone = 2.0 * np.exp(-np.hypot(x - _SUMMIT[0], y - _SUMMIT[1]) / 7)
    return np.asarray(0.6 + cone + 0.3 * np.sin(x / 11) * np.cos(y / 8))


def _hypocentres(rng: np.random.Generator, count: int) -> Floats:
    places = rng.uniform([2, 2, 1], [_SIDE - 2, _SIDE - 2, 22], (count, 3))
    centres = np.array([[*_SUMMIT, 6], [33, 72, 11], [70, 27, 14]])
    spreads = np.array([[1.5, 1.5, 2.5], [2, 6, 2], [3, 3, 2]])
    swarm = rng.choice(3, count // 2, p=[0.5, 0.3, 0.2])
    places[: swarm.size] = rng.normal(centres[swarm], spreads[swarm])
    return rng.permutation(places.clip(0, _SIDE))


def _sites(rng: np.random.Generator, count: int) -> Floats:
    places = rng.uniform(0, _SIDE, (count, 2))
    places[: count // 3] = rng.normal(_SUMMIT, 13, (count // 3, 2))
    return places.clip(0, _SIDE)


def _recorded_pairs(
    rng: np.random.Generator, hypocentres: Floats, sites: Floats, count: int
) -> tuple[Indices, Indices]:
    """The source and station of the `count` clearest arrivals, sorted by source."""
    sources, stations = len(hypocentres), len(sites)
    distance = np.hypot(*(hypocentres[:, None, axis] - sites[:, axis] for axis in (0, 1)))
    magnitude = rng.exponential(0.6, (sources, 1))
    clarity = magnitude - np.log(distance + 10) + rng.normal(0, 0.5, distance.shape)

    # Sources are in order of time, and each station is down for one stretch of it.
    since_failure = (np.arange(sources)[:, None] / sources - rng.random(stations)) % 1
    clarity[since_failure < rng.uniform(0, 0.45, stations)] -= 100

    # Every source keeps its clearest arrival, and then so does every station.
    clearest_source, clearest_station = clarity.argmax(axis=0), clarity.argmax(axis=1)
    clarity[clearest_source, np.arange(stations)] = 1000
    clarity[np.arange(sources), clearest_station] = 2000
    chosen = np.sort(np.argpartition(clarity.ravel(), -count)[-count:])
    return chosen // stations, chosen % stations


def _anomaly(rng: np.random.Generator) -> Floats:
    """Slowness relative to the background's, at (x, y, depth)."""
    x, y, depth = np.meshgrid(
        *map(np.arange, _CORNER, _CORNER + _CELLS), indexing="ij", sparse=True
    )

    def body(centre: tuple[float, ...], radii: tuple[float, ...]) -> Floats:
        offsets = zip((x, y, depth), centre, radii, strict=True)
        return np.asarray(np.exp(-sum(((at - mid) / radius) ** 2 for at, mid, radius in offsets)))

    anomaly = (
        4 * body((*_SUMMIT, 8), (6, 6, 6))
        - 3 * body((64, 68, 4), (11, 8, 7))
        + 4 * body((14, 24, 0), (14, 22, 4))
        + _von_karman(rng, length=12)
        + 2 * _von_karman(rng, length=2) * np.exp(-depth.clip(0) / 2)  # the weathered top
    )
    # A catalogue's reference model already holds the mean of each layer.
    anomaly -= anomaly.mean(axis=(0, 1))
    probes = np.arange(2000)
    trial = _residuals(anomaly, _hypocentres(rng, probes.size), probes, *_sites(rng, probes.size).T)
    return np.asarray(anomaly * _RESIDUAL_RMS / np.sqrt(np.mean(trial**2)))


def _von_karman(rng: np.random.Generator, length: float) -> Floats:
    """A rough random field of unit variance, correlated over `length` km and half that in depth."""
    kx, ky, kz = np.meshgrid(*map(np.fft.fftfreq, _CELLS), indexing="ij", sparse=True)
    amplitude = (1 + (2 * np.pi * length) ** 2 * (kx**2 + ky**2 + (kz / 2) ** 2)) ** -0.9
    values = np.fft.ifftn(np.fft.fftn(rng.standard_normal(_CELLS)) * amplitude).real
    return np.asarray(values / values.std())


def _residuals(
    anomaly: Floats, hypocentres: Floats, source: Indices, x: Floats, y: Floats
) -> Floats:
    """The delay from each `source` to the ground at `x`, `y`, which all have one shape."""
    from ttfill.reference.curved_rays import delays

    residuals = np.empty(source.shape)
    # Blocks bound the memory, and let Ctrl-C through.
    for start in range(0, source.size, 100_000):
        block = slice(start, start + 100_000)
        east, north = x.flat[block], y.flat[block]
        ground = np.column_stack([east, north, -_topography(east, north)])
        residuals.flat[block] = delays(anomaly, _CORNER, hypocentres[source.flat[block]], ground)
    return residuals
