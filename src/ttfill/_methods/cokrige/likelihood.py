"""Fitting the covariance, by the likelihood of blocks of picks taken as independent.

Blocks of a few neighbouring sources show what varies between receivers; blocks of many sources at
a few stations show what varies between sources. The steps are Fisher scoring on the average
information, which needs a handful of iterations where a quasi-Newton method needs dozens.
"""

import functools

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.cokrige import dense, outliers, slowness, terms
from ttfill._methods.cokrige.covariance import Covariance
from ttfill._methods.cokrige.dense import Block
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.slowness import AMPLITUDES
from ttfill._methods.cokrige.terms import range_name
from ttfill._utils import progress
from ttfill._utils.statistics import robust_spread
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.covariance_blocks import Shape
from ttfill.kernels.ray_paths import add_overlaps

_TASK = "fitting the covariance"
_BLOCK = 600  # picks
_MOST_BLOCKS = 7  # of each kind
_MOST_STEPS = 12
_PRIOR = 1.5  # standard deviation of each logarithm about its first guess
_STRIDE = 1.0  # the most that a logarithm moves in a step
_SETTLED = 1e-3  # expected gain in log likelihood, for each pick
_SOURCE_WEIGHT = 0.3  # in the blocks of many sources
# Blocks overrate two things. They have too few rays to show that the paths are only roughly right,
# and too few stations to tell all of the structure from the stations' own delays.
_TRUST = {**dict.fromkeys(AMPLITUDES, 0.8), "station delay": 0.6, "station paths": 0.6}


class _Block:
    """Some picks, with the covariance of their rays in each lattice at an amplitude of 1.

    Only the lower triangles are held.
    """

    def __init__(
        self, covariance: Covariance, picks: Observations, extra: Floats, precision: type
    ) -> None:
        self.picks, self.extra, self.precision = picks, extra, precision
        self.rays = covariance.rays(picks.queries)
        field = covariance.slowness
        self.names = AMPLITUDES if field else ()
        self.lattices: Block = np.zeros((len(self.names), len(picks), len(picks)), precision)
        for paths, block in zip(
            field.each_lattice(*self.rays.ends) if field else (), self.lattices, strict=True
        ):
            rows = paths.rows(paths)
            add_overlaps(rows, rows, paths.nodes, True, block)

    def score(self, covariance: Covariance, robust: bool) -> tuple[list[str], Floats, Floats]:
        """The gradient ½(αᵀK′α − tr K⁻¹K′) and the information ½(K′α)ᵀK⁻¹(K′α), by name."""
        noises = covariance.noises(self.rays, self.picks.uncertainty)
        squares: Block = np.array(
            [covariance.values[name] ** 2 for name in self.names], self.precision
        )
        flat = self.lattices.reshape(len(squares), len(self.picks) ** 2)
        lower = covariance.products(self.rays, self.rays, self.precision, lower=True)
        lower += (squares @ flat).reshape(lower.shape)
        root = dense.factor(lower, sum(noises.values(), self.extra))
        weights = dense.solve(root, self.picks.value)
        inverse, rounded = dense.invert(root), weights.astype(root.dtype)

        # An amplitude enters squared, which doubles the slope by its logarithm.
        term_names, slopes = covariance.slopes(self.rays)
        traces, products = slopes.contract(inverse, rounded)
        for part in (traces, products):
            part[: len(covariance.terms)] *= 2
        own = self.lattices.diagonal(axis1=1, axis2=2)
        ray_traces = 2 * (flat @ inverse.ravel()) - own @ inverse.diagonal()
        ray_products = self.lattices @ rounded + rounded @ self.lattices - own * rounded
        diagonals = 2 * np.array(list(noises.values()))
        traces = np.concatenate([traces, 2 * squares * ray_traces, diagonals @ inverse.diagonal()])
        products = np.vstack([products, 2 * squares[:, None] * ray_products, diagonals * weights])
        if robust:
            self.extra = outliers.extra_variance(
                *outliers.left_out(weights, inverse.diagonal(), self.extra)
            )
        information = products.astype(self.precision) @ inverse @ products.T / 2
        return [*term_names, *self.names, *noises], (products @ weights - traces) / 2, information


def fit_covariance(
    geometry: Geometry,
    mean: float,
    extra: Floats,
    robust: bool,
    precision: type,
    threads: int | None,
) -> tuple[Covariance, float]:
    """For residuals less their `mean`; `extra` is a first guess at the outliers' noise.

    Also returns how many parameters the picks have decided, as against their prior.
    """
    picks = geometry.observations
    fixed, guess = first_guess(picks, mean)
    covariance = Covariance(fixed | guess)
    blocks = on_threads(
        None,
        lambda rows: _Block(covariance, picks[rows], extra[rows], precision),
        _sample(geometry),
        threads,
    )
    names, centre = list(guess), np.log(list(guess.values()))
    at, stride, before = centre, np.full(len(names), _STRIDE), np.zeros(len(names))
    for _ in progress.track(_TASK, range(_MOST_STEPS), _MOST_STEPS):
        slope, information = (centre - at) / _PRIOR**2, np.eye(len(names)) / _PRIOR**2
        score = functools.partial(_Block.score, covariance=covariance, robust=robust)
        for own, own_slope, own_information in on_threads(None, score, blocks, threads):
            index = np.array([names.index(name) for name in own])
            slope[index] += own_slope
            information[np.ix_(index, index)] += own_information
        step = _bounded_step(information, slope, stride)
        # A parameter that turns back has overshot.
        stride = np.where(step * before < 0, np.maximum(np.abs(before) / 2, stride / 4), stride)
        before = np.clip(step, -stride, stride)
        at = at + before
        covariance = Covariance(fixed | dict(zip(names, np.exp(at).tolist(), strict=True)))
        if slope @ step < _SETTLED * sum(len(block.picks) for block in blocks):
            progress.report(_TASK, _MOST_STEPS, _MOST_STEPS)
            break
    if len(blocks) > 1:
        covariance = Covariance({n: _TRUST.get(n, 1) * v for n, v in covariance.values.items()})
    return covariance, len(names) - float(np.trace(np.linalg.inv(information))) / _PRIOR**2


def first_guess(
    picks: Observations, mean: float, *, rays: bool = True
) -> tuple[dict[str, float], dict[str, float]]:
    """The fixed parameters and the free ones, for the terms that the picks can support."""
    # A few picks show no spread of their own, and then only their size suggests one.
    spread = robust_spread(picks.value) or float(np.max(np.abs(picks.value)))
    spread = max(spread, abs(mean) / len(picks) ** 2) or 1e-12
    sources, stations = (
        picks.sources[np.unique(picks.source)],
        picks.stations[np.unique(picks.station)],
    )
    placed = sources[np.isfinite(sources[:, 0] + sources[:, 1])]
    chords = picks.sources[picks.source] - picks.stations[picks.station]
    length = _typical(np.hypot(chords[:, 0], chords[:, 1]))
    apart = {
        "source": _apart(placed),
        "receiver": _apart(stations[:, :2]),
        "height": _apart(stations[:, 2:]),
    }
    fallback = apart["receiver"] or length or apart["source"] or 1.0

    guess = {"constant noise": 0.15 * spread}
    if picks.uncertainty is not None:
        guess["stated noise"] = 0.15 * spread / float(np.median(picks.uncertainty))
    if len(placed):
        guess["distance noise"] = 0.05 * spread
    for term in terms.supported(bool(len(placed)), bool(apart["height"])):
        guess[term.name] = term.guess * spread
        for part, kernel in (("source", term.source), ("receiver", term.receiver)):
            if kernel.guess:
                scale = apart["height" if kernel.shape == Shape.HEIGHT else part] or fallback
                guess[range_name(term, part)] = kernel.guess * scale
    fixed = {"mean": mean, "typical length": length or fallback}
    if rays and length and len(placed):
        placing, amplitudes = slowness.first_guess(picks, length, spread)
        return fixed | placing, guess | amplitudes
    return fixed, guess


def _typical(distances: Floats) -> float:
    positive = distances[distances > 0]
    return float(np.median(positive)) if positive.size else 0.0


def _apart(points: Floats) -> float:
    """The typical distance between two of the points."""
    few = points[:: len(points) // 300 + 1]
    return _typical(np.sqrt(np.nansum((few[:, None] - few) ** 2, axis=2)))


def _sample(geometry: Geometry) -> list[Indices]:
    if len(geometry.observations) <= 2 * _BLOCK:
        return [np.arange(len(geometry.observations))]
    chosen = []
    for blocks in (geometry.source_blocks(_BLOCK), geometry.blocks(_BLOCK, _SOURCE_WEIGHT)):
        spaced = np.linspace(0, len(blocks) - 1, min(len(blocks), _MOST_BLOCKS))
        chosen += [blocks[int(index + 0.49)] for index in spaced]
    return chosen


def _bounded_step(information: Floats, slope: Floats, stride: Floats) -> Floats:
    """The scoring step, damped in each parameter that would move more than its `stride`."""
    damping = np.zeros(len(slope))
    for _ in range(30):
        step = np.linalg.solve(information + np.diag(damping), slope)
        excess = np.abs(step) / stride
        damping = np.maximum(damping + (damping + 1 / _PRIOR**2) * np.minimum(excess - 1, 1), 0)
    return np.asarray(step)
