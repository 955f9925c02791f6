"""Fitting the covariance, by the likelihood of blocks of picks taken as independent.

Blocks of a few neighbouring sources show what varies between receivers; blocks of many sources at
a few stations show what varies between sources. The steps are Fisher scoring on the average
information, which needs a handful of iterations where a quasi-Newton method needs dozens.
"""

from dataclasses import dataclass

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.cokrige import dense, outliers, terms
from ttfill._methods.cokrige.covariance import Covariance, Rays, range_name
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._utils import progress
from ttfill._utils.statistics import robust_spread
from ttfill._utils.types import Floats, Indices

_TASK = "fitting the covariance"
_BLOCK = 300  # picks
_MOST_BLOCKS = 14  # of each kind
_MOST_STEPS = 12
_PRIOR = 1.5  # standard deviation of each logarithm about its first guess
_STRIDE = 1.0  # the most that a logarithm moves in a step
_SETTLED = 1e-3  # expected gain in log likelihood, for each pick
_SOURCE_WEIGHT = 0.3  # in the blocks of many sources


@dataclass
class _Block:
    picks: Observations
    rays: Rays
    extra: Floats


def fit_covariance(geometry: Geometry, mean: float, extra: Floats, robust: bool) -> Covariance:
    """For residuals less their `mean`; `extra` is a first guess at the outliers' noise."""
    picks = geometry.observations
    fixed, guess = first_guess(picks, mean)
    covariance = Covariance(fixed | guess)
    blocks = [
        _Block(picks[rows], covariance.rays(picks[rows].queries), extra[rows])
        for rows in _sample(geometry)
    ]
    names, centre = list(guess), np.log(list(guess.values()))
    at, stride, before = centre, np.full(len(names), _STRIDE), np.zeros(len(names))
    for _ in progress.track(_TASK, range(_MOST_STEPS), _MOST_STEPS):
        slope, information = (centre - at) / _PRIOR**2, np.eye(len(names)) / _PRIOR**2
        for block in blocks:
            _add_score(covariance, block, names, robust, slope, information)
        step = _bounded_step(information, slope, stride)
        # A parameter that turns back has overshot.
        stride = np.where(step * before < 0, np.maximum(np.abs(before) / 2, stride / 4), stride)
        before = np.clip(step, -stride, stride)
        at = at + before
        covariance = Covariance(fixed | dict(zip(names, np.exp(at).tolist(), strict=True)))
        if slope @ step < _SETTLED * sum(len(block.picks) for block in blocks):
            progress.report(_TASK, _MOST_STEPS, _MOST_STEPS)
            break
    return covariance


def first_guess(picks: Observations, mean: float) -> tuple[dict[str, float], dict[str, float]]:
    """The fixed parameters and the free ones, for the terms that the picks can support."""
    # A few picks show no spread of their own, and then only their size suggests one.
    spread = robust_spread(picks.value) or float(np.max(np.abs(picks.value)))
    spread = max(spread, abs(mean) / len(picks) ** 2) or 1e-12
    sources, stations = (
        picks.sources[np.unique(picks.source)],
        picks.stations[np.unique(picks.station)],
    )
    placed = sources[np.isfinite(sources[:, 0] + sources[:, 1])]
    rays = picks.sources[picks.source] - picks.stations[picks.station]
    length = _typical(np.hypot(rays[:, 0], rays[:, 1]))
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
                scale = apart["height" if kernel.shape == "height" else part] or fallback
                guess[range_name(term, part)] = kernel.guess * scale
    return {"mean": mean, "typical length": length or fallback}, guess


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


def _add_score(
    covariance: Covariance,
    block: _Block,
    names: list[str],
    robust: bool,
    slope: Floats,
    information: Floats,
) -> None:
    """Add a block's gradient ½(αᵀK′α − tr K⁻¹K′) and its information ½(K′α)ᵀK⁻¹(K′α)."""
    noises = covariance.noises(block.rays, block.picks.uncertainty)
    term_names, slopes = covariance.slopes(block.rays)
    root = dense.factor(
        slopes.dense(len(covariance.terms), True), sum(noises.values(), block.extra)
    )
    weights = dense.solve(root, block.picks.value)
    inverse = dense.invert(root)
    traces, products = slopes.contract(inverse, weights)
    for part in (traces, products):  # a term goes with the square of its amplitude
        part[: len(covariance.terms)] *= 2
    diagonals = 2 * np.array(list(noises.values()))
    traces = np.concatenate([traces, diagonals @ inverse.diagonal()])
    products = np.vstack([products, diagonals * weights])

    index = np.array([names.index(name) for name in [*term_names, *noises]])
    slope[index] += (products @ weights - traces) / 2
    half = products @ inverse @ products.T
    whole = half + half.T - (products * inverse.diagonal()) @ products.T
    information[np.ix_(index, index)] += whole / 2
    if robust:
        block.extra = outliers.extra_variance(
            *outliers.left_out(weights, inverse.diagonal(), block.extra)
        )


def _bounded_step(information: Floats, slope: Floats, stride: Floats) -> Floats:
    """The scoring step, damped in each parameter that would move more than its `stride`."""
    damping = np.zeros(len(slope))
    for _ in range(30):
        step = np.linalg.solve(information + np.diag(damping), slope)
        excess = np.abs(step) / stride
        damping = np.maximum(damping + (damping + 1 / _PRIOR**2) * np.minimum(excess - 1, 1), 0)
    return np.asarray(step)
