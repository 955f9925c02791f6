"""The passes that find the shared Earth, the noise and the moves of a sample of the events."""

from typing import NamedTuple

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.covariance import likelihood
from ttfill._methods.covariance.blocks import precision_for
from ttfill._methods.covariance.matrix import Covariance
from ttfill._methods.covariance.neighbours import Geometry
from ttfill._methods.location.arrivals import Arrivals
from ttfill._methods.location.block import EventBlock
from ttfill._methods.location.earth import SharedEarth, smoothed_places
from ttfill._methods.location.prior import Prior
from ttfill._methods.noise import USUAL_TAILS, Noise, Readings, given_noise
from ttfill._utils import progress
from ttfill._utils.statistics import medians_by, robust_spread
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats, Indices

_TASK = "relocating"
_BLOCK, _ONE_BLOCK = 400, 1000  # picks in a block, and the most that are solved exactly
_MOST_PAIRS = (1200, 650)  # inducing ones: for a whole catalogue, and if many events are to follow
_MOST_PASSES = 8
# The passes that read the field at the new places, and that learn the noise. After the first
# kind, the normal matrix for the Earth changes too little to be made again.
_PLACED, _LEARNT = (0, 2), (1, 2, 4)
_SETTLED = 0.4  # of its error bar, which nine events in ten must move less than
_FEWEST_TAILS = 2.0  # degrees of freedom; with fewer, an event clings to the picks that it fits
_GROSS = 6.0  # standard deviations of a station's delay, as for the shifts of any fit
_SHARES = 4  # partial sums; a fixed number rounds alike on any number of threads


class Model(NamedTuple):
    """All that a block needs of the rest of the catalogue."""

    earth: SharedEarth
    mean: Floats  # of the residuals, at each station
    noise: Noise
    weights: Floats  # u
    root: Floats  # of its covariance

    @property
    def tails(self) -> float:
        return float(np.clip(self.noise.tails, _FEWEST_TAILS, USUAL_TAILS))

    def scales(self, picks: Observations) -> Floats:
        """The square of each pick's."""
        return self.noise.variance(_readings(self.earth.covariance, picks))


class Passes:
    """Each pass renews the weights, and takes one step in the `moves` and the Earth together.

    `rows` are the sample's. `extra` is a first guess at the outliers' noise, or None to trust all.
    """

    def __init__(
        self,
        every: Arrivals,
        rows: Indices,
        prior: Prior,
        moves: Floats,
        extra: Floats | None,
        threads: int | None,
    ) -> None:
        self.every, self.prior, self.moves, self.threads = every, prior, moves, threads
        arrivals, self.robust = every.take(rows), extra is not None
        residuals, slopes = arrivals.linearised(moves)
        mean = _station_means(arrivals, residuals)
        self.picks = picks = arrivals.picks.replace(
            value=residuals - mean[arrivals.picks.station],
            sources=smoothed_places(every, moves, prior),
        )
        precision, extra = precision_for(picks), None if extra is None else extra[rows]
        values = likelihood.fitted(picks, 0.0, extra, precision, threads, slopes * prior.deviations)
        members, self.first_noise = blocks_of(picks), given_noise(values, USUAL_TAILS)
        most = _MOST_PAIRS[len(rows) < len(every)]
        earth = SharedEarth.under(Covariance(values), picks, members, precision, most)
        self.model = Model(earth, mean, self.first_noise, np.zeros(len(earth)), np.eye(len(earth)))
        self.noise = self.model.scales(picks)
        extra = np.zeros(len(rows)) if extra is None else extra
        self.blocks = [EventBlock(arrivals, r, prior, self.noise[r], extra[r]) for r in members]

    def run(self) -> None:
        last, damping = np.zeros_like(self.moves), np.ones((len(self.moves), 1))
        sampled = np.unique(self.picks.source)
        for turn in progress.track(_TASK, range(_MOST_PASSES), _MOST_PASSES):
            self._linearise(turn in _PLACED)
            if self.robust and turn in _LEARNT:
                self._learn_noise()
            self._improve_earth(self.robust and turn > 0, turn <= max(_PLACED))
            step, deviations = np.zeros_like(last), np.ones_like(last)
            for block in self.blocks:
                step[block.events] = block.step(self.model.weights)
                deviations[block.events] = np.sqrt(block.variances())
            # A step that turns back has overshot, as at a layer of the model.
            back = np.sum(step * last / deviations**2, axis=1, keepdims=True) < 0
            damping = np.where(
                back & (turn > max(_PLACED)), damping / 2, np.minimum(1.5 * damping, 1)
            )
            last = self.every.underground(self.moves + damping * step) - self.moves
            self.moves += last
            sizes = np.abs(last / deviations).max(axis=1)[sampled]
            if turn >= max(_LEARNT) and np.quantile(sizes, 0.9) < _SETTLED:
                break
        progress.report(_TASK, _MOST_PASSES, _MOST_PASSES)

    def _linearise(self, place: bool) -> None:
        places = smoothed_places(self.every, self.moves, self.prior) if place else None

        def linearise(block: EventBlock) -> None:
            if places is not None:
                block.place(self.model.earth, places[block.events])
            block.linearise(self.moves[block.events], self.model.mean)

        on_threads(None, linearise, self.blocks, self.threads)

    def _learn_noise(self) -> None:
        misses, model = np.empty((2, len(self.picks))), self.model
        each = on_threads(
            None, lambda block: block.misses(model.weights), self.blocks, self.threads
        )
        misses[:, np.concatenate([block.rows for block in self.blocks])] = np.hstack(each)
        readings = _readings(model.earth.covariance, self.picks)
        law = self.first_noise.learnt(readings, self.picks.shape, *misses)
        self.model, self.noise = model._replace(noise=law), law.variance(readings)

    def _improve_earth(self, reweigh: bool, refactor: bool) -> None:
        """A Newton step in u, with the moves eliminated."""
        from scipy.linalg.lapack import dtrtri

        model, size = self.model, len(self.model.earth)

        def gather(blocks: list[EventBlock]) -> tuple[Floats, Floats]:
            matrix, slope = np.zeros((size, size) if refactor else 0), np.zeros(size)
            for block in blocks:
                if reweigh:
                    block.reweigh(model.weights, self.noise[block.rows], model.tails)
                if refactor:
                    matrix += block.curvature()
                slope += block.gradient(model.weights)
            return matrix, slope

        shares = [self.blocks[start::_SHARES] for start in range(_SHARES)]
        matrices, slopes = zip(*on_threads(None, gather, shares, self.threads), strict=True)
        root = model.root
        if refactor and size:
            root = dtrtri(np.linalg.cholesky(sum(matrices, np.eye(size))).T)[0]
        weights = model.weights + root @ ((sum(slopes) - model.weights) @ root)
        self.model = model._replace(weights=weights, root=root)


def blocks_of(picks: Observations) -> list[Indices]:
    if len(picks) <= _ONE_BLOCK:
        return [np.arange(len(picks))]
    return Geometry(picks).source_blocks(_BLOCK)


def _station_means(arrivals: Arrivals, residuals: Floats) -> Floats:
    """The median residual, but for a station whose own is too far off for the covariance."""
    mean, station = np.median(residuals), arrivals.picks.station
    own = medians_by(station, residuals - mean, len(arrivals.wave), 3)
    usual = max(map(robust_spread, (own[np.unique(station)], residuals - mean - own[station])))
    return np.asarray(mean + np.where(np.abs(own) > _GROSS * usual, own, 0))


def _readings(covariance: Covariance, picks: Observations) -> Readings:
    length = covariance.features(picks.pairs).length
    return Readings(picks.source, picks.station, length, picks.uncertainty)
