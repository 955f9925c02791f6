"""Fitting the covariance and the noise, by a composite likelihood of blocks taken as independent.

Blocks of a few neighbouring sources show what varies between receivers; blocks of many sources at
a few stations show what varies between sources. The steps are Fisher scoring on the average
information, as in AI-REML. That needs a handful of iterations, where quasi-Newton needs dozens.
"""

import functools
from collections.abc import Mapping

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.covariance import dense, rays, terms
from ttfill._methods.covariance.dense import Block
from ttfill._methods.covariance.matrix import Covariance
from ttfill._methods.covariance.neighbours import Geometry
from ttfill._methods.covariance.rays import AMPLITUDES, EVEN, SIGNED
from ttfill._methods.covariance.terms import ONE, RELOCATED, SOURCE_ERRORS, range_name
from ttfill._methods.noise import USUAL_TAILS, Noise
from ttfill._utils import checks, progress
from ttfill._utils.statistics import robust_spread, typical_distance
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError
from ttfill.kernels.covariance_blocks import Shape
from ttfill.kernels.dense_blocks import packed_products
from ttfill.kernels.ray_matrix import RayMatrix
from ttfill.kernels.screen import extra_variances

_TASK = "fitting the covariance"
_BLOCK, _MOST_BLOCKS = 550, 7  # picks in a block, and blocks of each kind; about a second's work
_SOURCE_WEIGHT = 0.3  # on distances between sources, so that a block has many of them
_MOST_STEPS = 12  # twice as many as a search usually takes
_PRIOR = 1.5  # standard deviation of each logarithm about its first guess: a factor of 4.5
_STRIDE = 1.0  # the most that a logarithm moves in a step, since scoring overshoots from afar
# The search ends when a step would gain this much log likelihood over the whole catalogue,
# which is kept between these bounds for each pick.
_NEGLIGIBLE, _SETTLED = 100.0, (1e-3, 1e-2)
# The least Fisher information for which a lattice is kept; dropping one with less costs under ½ in
# log likelihood. Below this many picks, the time that it saves does not matter.
_LEAST_INFORMATION, _PRUNED_FROM = 3.0, 5000
# The share of an outlier's extra noise that grows with the noise's amplitudes. With none, the scale
# would be fitted to the tails too; with all, the field would be fitted to the outliers.
_FOLLOWING = 0.5
_CURVE_PARAMETERS = 4  # about as many as a smooth travel-time curve takes from few picks
_FEWEST_FREE = 3  # degrees of freedom; Student's law has no variance with fewer
_SLOWNESS_ERROR = 0.1  # of the slowness, as it changes by about that beyond a curve's last picks
_OPTIONAL = (EVEN, RELOCATED, *SOURCE_ERRORS, "tail factor", "parameter factor", "extrapolation")


class _Block:
    """Some picks, with the covariance of their rays in each lattice at an amplitude of 1.

    Each is held as its lower triangle, row after row. `free` is as for `fitted`.
    """

    def __init__(
        self,
        covariance: Covariance,
        picks: Observations,
        extra: Floats,
        precision: type,
        free: Floats | None = None,
    ) -> None:
        self.picks, self.extra, self.precision = picks, extra, precision
        self.features = covariance.features(picks.pairs)
        self.lower = np.tri(len(picks), dtype=bool)
        self.names = list(covariance.amplitudes)
        self.lattices: Block = np.empty((len(self.names), self.lower.sum()), precision)
        for name, triangle in zip(self.names, self.lattices, strict=True):
            matrix = RayMatrix(rays.lattices(covariance.values, {name: 1.0}), *self.features.ends)
            block: Block = np.zeros(self.lower.shape, precision)
            matrix.add_overlaps(matrix, True, block)
            triangle[:] = block[self.lower]
        self.moves: Block | float = 0.0
        if free is not None:
            same = picks.source[:, None] == picks.source
            self.moves = (same * (free @ free.T))[self.lower].astype(precision)

    def score(self, covariance: Covariance, robust: bool) -> tuple[list[str], Floats, Floats]:
        """The gradient ½(αᵀK′α − tr K⁻¹K′) and the information ½(K′α)ᵀK⁻¹(K′α), by name."""
        noises = Noise(covariance.values).parts(self.features.length, self.picks.uncertainty)
        squares = np.array([covariance.values[name] ** 2 for name in self.names])
        lower = covariance.separable(self.features, self.features, self.precision, lower=True)
        lower[self.lower] += squares.astype(self.precision) @ self.lattices + self.moves
        noise = np.sum(list(noises.values()), axis=0)
        whitener = dense.whitener(lower, noise + self.extra)
        weights = dense.weights(whitener, self.picks.value)
        inverse = dense.inverse(whitener)

        term_names, slopes = covariance.slopes(self.features)
        names = [*term_names, *self.names, *noises]
        diagonals = np.array(list(noises.values())) * (1 + _FOLLOWING * self.extra / noise)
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
            total = 1 / inverse.diagonal().astype(float)  # the variance of each left-out miss
            field = np.maximum(total - noise - self.extra, 0)
            self.extra = extra_variances(weights * total, field, noise, USUAL_TAILS)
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


def fitted(
    picks: Observations,
    mean: float,
    extra: Floats | None,
    precision: type,
    threads: int | None,
    free: Floats | None = None,
) -> dict[str, float]:
    """The parameters for residuals less their `mean`, with what the error bars owe to this fit.

    `extra` is a first guess at the outliers' noise. Without it, no pick is weighed down.

    For a relocation, `free` holds the delays that a usual error in each unknown of its source gives
    to each pick. Whatever those could explain then has no say, as in REML.
    """
    from scipy.special import stdtrit

    values, decided = dense.in_enough_precision(
        lambda enough: _maximise(picks, mean, extra, enough, threads, free), precision
    )
    # Akaike's correction for what the fit has used up, and Student's for a variance from few picks.
    used = decided + _CURVE_PARAMETERS * (picks.background is not None)
    left = max(len(picks) - used, _FEWEST_FREE)
    values["parameter factor"] = float(
        (left + 2 * used) / left * (stdtrit(left, 0.975) / 1.96) ** 2
    )
    if picks.background is not None:
        values["extrapolation"] = _SLOWNESS_ERROR * picks.background.slowness
    return values


def checked(given: Mapping[str, float], picks: Observations) -> dict[str, float]:
    """The parameters that these picks need, from those of an earlier fit."""
    if not isinstance(given, Mapping):
        raise InputError("covariance must be the dict in an earlier result's parameters")
    fixed, guess = first_guess(picks, 0.0, with_rays=Covariance(given).offers_rays)
    needed = [name for name in (*fixed, *guess) if name not in _OPTIONAL]
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"covariance lacks {', '.join(map(repr, missing))}")
    return {
        name: float(checks.column(f"covariance[{name!r}]", [given[name]], 1)[0])
        if name in ("mean", *SIGNED)
        else checks.number(f"covariance[{name!r}]", given[name], zero=name in AMPLITUDES)
        for name in (*needed, *(name for name in _OPTIONAL if name in given))
    }


def _maximise(
    picks: Observations,
    mean: float,
    extra: Floats | None,
    precision: type,
    threads: int | None,
    free: Floats | None,
) -> tuple[dict[str, float], float]:
    """The parameters, and how many of them the picks have decided, as against their prior."""
    robust, added = extra is not None, np.zeros(len(picks)) if extra is None else extra
    fixed, guess = first_guess(picks, mean, locating=free is not None)
    covariance = Covariance(fixed | guess)
    blocks = on_threads(
        None,
        lambda rows: _Block(
            covariance, picks[rows], added[rows], precision, None if free is None else free[rows]
        ),
        _sample(Geometry(picks)),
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
    values = search.values
    if len(picks) > _PRUNED_FROM:
        values |= {
            name: 0.0
            for name in covariance.amplitudes
            if search.evidence(name) < _LEAST_INFORMATION
        }
    return fixed | values, search.decided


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
    picks: Observations, mean: float, *, with_rays: bool = True, locating: bool = False
) -> tuple[dict[str, float], dict[str, float]]:
    """The fixed parameters and the free ones, for the terms that the picks can support.

    While `locating`, only the rays may vary with the source. The other terms that do are rough or
    steep enough to stand in for the sources' moves.
    """
    # A few picks show no spread of their own, and then only their size suggests one.
    spread = robust_spread(picks.value) or float(np.max(np.abs(picks.value)))
    spread = max(spread, abs(mean) / len(picks) ** 2) or 1e-12
    sources, stations = (
        picks.sources[np.unique(picks.source)],
        picks.stations[np.unique(picks.station)],
    )
    placed = sources[np.isfinite(sources[:, 0] + sources[:, 1])]
    length = typical_distance(picks.pairs.distances())
    apart = {
        "source": _apart(placed),
        "receiver": _apart(stations[:, :2]),
        "height": _apart(stations[:, 2:]),
    }
    fallback = apart["receiver"] or length or apart["source"] or 1.0

    # Picks are usually several times as precise as a 1-D model is.
    guess = {"constant noise": 0.15 * spread}
    if picks.uncertainty is not None:
        guess["stated noise"] = 0.15 * spread / float(np.median(picks.uncertainty))
    if len(placed):
        guess["distance noise"] = 0.05 * spread
    replaced = SOURCE_ERRORS if picks.doubt is not None and picks.doubt.all() else ()
    for term in terms.supported(bool(len(placed)), bool(apart["height"])):
        if term.name in replaced or (locating and term.source != ONE):
            continue
        guess[term.name] = term.guess * spread
        for part, kernel in (("source", term.source), ("receiver", term.receiver)):
            if kernel.guess:
                scale = apart["height" if kernel.shape == Shape.HEIGHT else part] or fallback
                guess[range_name(term, part)] = kernel.guess * scale
    fixed = {"mean": mean, "typical length": length or fallback}
    if picks.doubt is not None:
        fixed[RELOCATED] = 1.0
    if with_rays and length and len(placed):
        placing, amplitudes = rays.first_guess(picks, length, spread)
        return fixed | placing, guess | amplitudes
    return fixed, guess


def _apart(points: Floats) -> float:
    """The typical distance between two of the points."""
    few = points[:: len(points) // 300 + 1]
    return typical_distance(np.sqrt(np.nansum((few[:, None] - few) ** 2, axis=2)))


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
