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
from ttfill.kernels.dense_blocks import packed_products
from ttfill.kernels.ray_matrix import RayMatrix

_TASK = "fitting the covariance"
_BLOCK = 550  # picks
_MOST_BLOCKS = 7  # of each kind
_MOST_STEPS = 12
_PRUNED_FROM = 5000  # picks; beyond them, a lattice that leaves no trace in the blocks is dropped
_UNSEEN = 3.0  # information; dropping such a lattice costs less than ½ in log likelihood
_PRIOR = 1.5  # standard deviation of each logarithm about its first guess
_STRIDE = 1.0  # the most that a logarithm moves in a step
_NEGLIGIBLE = 100.0  # expected gain in log likelihood over the whole catalogue
_SETTLED = 1e-3, 1e-2  # bounds on that gain, for each pick
_SOURCE_WEIGHT = 0.3  # in the blocks of many sources
# Blocks overrate two things. They have too few rays to show that the paths are only roughly right,
# and too few stations to tell all of the structure from the stations' own delays.
_TRUST = {**dict.fromkeys(AMPLITUDES, 0.8), "station delay": 0.6, "station paths": 0.6}


class _Block:
    """Some picks, with the covariance of their rays in each lattice at an amplitude of 1.

    Each is held as its lower triangle, row after row.
    """

    def __init__(
        self, covariance: Covariance, picks: Observations, extra: Floats, precision: type
    ) -> None:
        self.picks, self.extra, self.precision = picks, extra, precision
        self.rays = covariance.rays(picks.queries)
        self.lower = np.tri(len(picks), dtype=bool)
        self.names = list(covariance.amplitudes)
        self.lattices: Block = np.empty((len(self.names), self.lower.sum()), precision)
        for name, triangle in zip(self.names, self.lattices, strict=True):
            matrix = RayMatrix(slowness.lattices(covariance.values, {name: 1.0}), self.rays.ends)
            block: Block = np.zeros(self.lower.shape, precision)
            matrix.add_overlaps(matrix, True, block)
            triangle[:] = block[self.lower]

    def score(self, covariance: Covariance, robust: bool) -> tuple[list[str], Floats, Floats]:
        """The gradient ½(αᵀK′α − tr K⁻¹K′) and the information ½(K′α)ᵀK⁻¹(K′α), by name."""
        noises = covariance.noises(self.rays, self.picks.uncertainty)
        squares = np.array([covariance.values[name] ** 2 for name in self.names])
        lower = covariance.separable(self.rays, self.rays, self.precision, lower=True)
        lower[self.lower] += squares.astype(self.precision) @ self.lattices
        whitener = dense.whitener(lower, sum(noises.values(), self.extra))
        weights = dense.weights(whitener, self.picks.value)
        inverse = dense.inverse(whitener)

        term_names, slopes = covariance.slopes(self.rays)
        names = [*term_names, *self.names, *noises]
        diagonals = np.array(list(noises.values()))
        parts = (
            slopes.contract(inverse, weights.astype(self.precision)),
            self._contract_lattices(squares, inverse, weights),
            (diagonals @ inverse.diagonal(), diagonals * weights),
        )
        traces, products = (np.concatenate(part) for part in zip(*parts, strict=True))
        # An amplitude enters squared, which doubles the slope by its logarithm.
        powers = np.array([1.0 if name.endswith("range") else 2.0 for name in names])
        traces, products = powers * traces, powers[:, None] * products
        if robust:
            self.extra = outliers.extra_variance(
                *outliers.left_out(weights, inverse.diagonal(), self.extra)
            )
        information = products.astype(self.precision) @ inverse @ products.T / 2
        return names, (products @ weights - traces) / 2, information

    def _contract_lattices(
        self, squares: Floats, inverse: Block, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Σ K⁻¹∘K′ and K′α, for the covariance K′ of each lattice."""
        folded = 2 * inverse[self.lower]  # an entry below the diagonal stands for two
        folded[np.arange(1, len(inverse) + 1).cumsum() - 1] /= 2
        traces = self.lattices @ folded
        products = packed_products(self.lattices, weights.astype(self.precision))
        return squares * traces, squares[:, None] * products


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
    search = _Search(guess)
    sampled = sum(len(block.picks) for block in blocks)
    small = sampled * np.clip(_NEGLIGIBLE / len(picks), *_SETTLED)
    # The steps of a single block cost too little to be worth saving.
    settled = small if len(blocks) > 1 else sampled * _SETTLED[0]
    for step in progress.track(_TASK, range(_MOST_STEPS), _MOST_STEPS):
        # The first step goes as far as it may, and a few blocks can tell which way.
        used = blocks[1::4] if step == 0 and len(blocks) == 2 * _MOST_BLOCKS else blocks
        score = functools.partial(_Block.score, covariance=covariance, robust=robust)
        gain = search.step(on_threads(None, score, used, threads))
        covariance = Covariance(fixed | search.values)
        if used is not blocks:
            continue
        robust = robust and gain >= small  # or the last steps would discount ever more picks
        if gain < settled:
            progress.report(_TASK, _MOST_STEPS, _MOST_STEPS)
            break
    values = {
        name: v * (_TRUST.get(name, 1) if len(blocks) > 1 else 1)
        for name, v in search.values.items()
    }
    if len(picks) > _PRUNED_FROM:
        values |= {name: 0.0 for name in covariance.amplitudes if search.evidence(name) < _UNSEEN}
    return Covariance(fixed | values), search.decided


class _Search:
    """Fisher scoring on the logarithms of the parameters, under a normal prior about a guess."""

    def __init__(self, guess: dict[str, float]) -> None:
        self._names, self._centre = list(guess), np.log(list(guess.values()))
        self._at, self._last_step = self._centre, np.zeros(len(guess))
        self._stride, self._information = np.full(len(guess), _STRIDE), np.zeros((len(guess),) * 2)

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self._names, np.exp(self._at).tolist(), strict=True))

    @property
    def decided(self) -> float:
        """How many parameters the picks have decided, as against the prior."""
        return len(self._names) - float(np.trace(np.linalg.inv(self._information))) / _PRIOR**2

    def evidence(self, name: str) -> float:
        """The information on the logarithm of a small amplitude. It goes as the fourth power."""
        index = self._names.index(name)
        before = self._information[index, index] - 1 / _PRIOR**2
        return float(before * np.exp(4 * self._last_step[index]))

    def step(self, scores: list[tuple[list[str], Floats, Floats]]) -> float:
        """Move by the blocks' scores. Returns the gain in log likelihood that was expected."""
        slope, information = (
            (self._centre - self._at) / _PRIOR**2,
            np.eye(len(self._at)) / _PRIOR**2,
        )
        for names, own_slope, own_information in scores:
            index = np.array([self._names.index(name) for name in names])
            slope[index] += own_slope
            information[np.ix_(index, index)] += own_information
        step = _bounded_step(information, slope, self._stride)
        overshot = step * self._last_step < 0
        self._stride[overshot] = np.maximum(np.abs(self._last_step) / 2, self._stride / 4)[overshot]
        self._last_step = np.clip(step, -self._stride, self._stride)
        self._at, self._information = self._at + self._last_step, information
        return float(slope @ step)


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
    few_sources = geometry.source_blocks(_BLOCK, _MOST_BLOCKS)
    return few_sources + geometry.blocks(_BLOCK, _SOURCE_WEIGHT, _MOST_BLOCKS)


def _bounded_step(information: Floats, slope: Floats, stride: Floats) -> Floats:
    """The scoring step, damped in each parameter that would move more than its `stride`."""
    damping = np.zeros(len(slope))
    for _ in range(30):
        step = np.linalg.solve(information + np.diag(damping), slope)
        excess = np.abs(step) / stride
        damping = np.maximum(damping + (damping + 1 / _PRIOR**2) * np.minimum(excess - 1, 1), 0)
    return np.asarray(step)
