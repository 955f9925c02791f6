"""From observations to a process: merge repeats, fit the covariance, and weigh outliers down."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.cokrige import dense, outliers
from ttfill._methods.cokrige.covariance import Covariance
from ttfill._methods.cokrige.likelihood import first_guess, fit_covariance
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.process import Process, on_block
from ttfill._methods.cokrige.repeats import Repeats
from ttfill._methods.cokrige.slowness import AMPLITUDES, SIGNED
from ttfill._methods.cokrige.terms import FREE
from ttfill._methods.protocol import Misses
from ttfill._utils import checks
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.errors import InputError
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.left_out import LeftOut

BLOCK = 400  # picks
_SINGLE_FROM = 2000  # picks
_CURVE_PARAMETERS = 4  # about as many as a smooth travel-time curve takes from few picks
_FEWEST_FREE = 3
_SLOWNESS_ERROR = 0.1  # of the slowness, where the reference time is extrapolated
_OPTIONAL = ("parameter factor", "extrapolation", *FREE.values())


class Screened(NamedTuple):
    process: Process
    geometry: Geometry
    repeats: Repeats
    outliers: Flags
    misses: Misses | None  # of each observation, if the screen was robust


def find_outliers(observations: Observations, threads: int | None) -> tuple[Floats, Flags]:
    """For other methods: what to multiply each pick's variance by, and which are outliers.

    The repeats of a pick share the weight of one.
    """
    screened = screen(observations, None, True, threads)
    return screened.repeats.inflation * screened.repeats.counts, screened.outliers


def find_misses(observations: Observations) -> Misses:
    """For a fit that has none of its own."""
    misses = screen(observations, None, True, None).misses
    assert misses is not None
    return misses


def screen(
    observations: Observations,
    given: Mapping[str, float] | None,
    robust: bool,
    threads: int | None,
    *,
    moving: bool = False,
) -> Screened:
    """The process with its covariance fitted, and each pick tested against its neighbours.

    The sources of a prepared solver are `moving`: see `Covariance.with_free_sources`.
    """
    repeats = Repeats(observations)
    merged = repeats.merged()
    mean = float(np.median(merged.value))
    held = None if given is None else _checked(given, merged)
    mean = held.values["mean"] if held else mean
    # Parameters without the ray term are those of version 0.1.0, and must give its answers.
    with_rays = held is None or held.offers_rays
    if with_rays and merged.background is not None:
        depths = merged.background.depths
        merged = merged.replace(sources=np.column_stack([merged.sources[:, :2], depths]))
    shifts, extra = outliers.first_screen(merged, mean, robust)
    picks = merged.replace(value=merged.value - shifts.at(merged.source, merged.station))
    geometry = Geometry(picks)
    precision = _precision(picks) if with_rays else np.float64
    covariance = held or _fitted(geometry, mean, extra, robust, precision, threads)
    if moving:
        covariance = covariance.with_free_sources()
    if covariance.frees_sources:
        shifts, extra = outliers.first_screen(merged, None, robust)
        picks = merged.replace(value=merged.value - shifts.at(merged.source, merged.station))
    noise, score, variance = _leave_each_out(
        covariance, geometry, extra if robust else None, precision, threads
    )

    # Each repeat is judged by itself, so that a wild one does not drag its twin along.
    pair, deviation = repeats.pair, np.sqrt(variance) if robust else np.full(len(picks), np.inf)
    own_score = score[pair] + (observations.value - merged.value[pair]) / deviation[pair]
    repeats.inflation = 1 + outliers.extra_variance(own_score, variance[pair]) / noise[pair]
    moved = repeats.merged().value - merged.value
    picks, score = picks.replace(value=picks.value + moved), score + moved / deviation

    tails = {"tail factor": outliers.tail_factor(score, variance, noise)}
    noise = noise + outliers.extra_variance(score, variance)
    process = Process(
        Covariance({**tails, **covariance.values}), picks, shifts, noise, threads, precision
    )
    flagged = np.abs(own_score) > outliers.OUTLIER
    misses = Misses(own_score * deviation[pair], deviation[pair]) if robust else None
    return Screened(process, geometry, repeats, flagged, misses)


def _precision(picks: Observations) -> type:
    """Single, where time matters and the units are such that nothing can overflow."""
    sizes = picks.scale, picks.aperture
    single = len(picks) > _SINGLE_FROM and all(1e-4 < size < 1e7 for size in sizes)
    return np.float32 if single else np.float64


def _fitted(
    geometry: Geometry,
    mean: float,
    extra: Floats,
    robust: bool,
    precision: type,
    threads: int | None,
) -> Covariance:
    """The covariance, with what the error bars owe to its fit and to the reference time's."""
    from scipy.special import stdtrit

    covariance, decided = dense.in_enough_precision(
        lambda enough: fit_covariance(geometry, mean, extra, robust, enough, threads), precision
    )
    picks = geometry.observations
    # Akaike's correction for what the fit has used up, and Student's for a variance from few picks.
    used = decided + _CURVE_PARAMETERS * (picks.background is not None)
    free = max(len(picks) - used, _FEWEST_FREE)
    doubts = {
        "parameter factor": float((free + 2 * used) / free * (stdtrit(free, 0.975) / 1.96) ** 2)
    }
    if picks.background is not None:
        doubts["extrapolation"] = _SLOWNESS_ERROR * picks.background.slowness
    return Covariance({**covariance.values, **doubts})


def _leave_each_out(
    covariance: Covariance,
    geometry: Geometry,
    extra: Floats | None,
    precision: type,
    threads: int | None,
) -> tuple[Floats, Floats, Floats]:
    """Each pick's noise variance, its score against its neighbours, and the variance behind that.

    Without a first guess at the outliers' `extra` noise, no pick is suspected of anything.
    """
    picks = geometry.observations
    noise, score, variance = np.zeros((3, len(picks)))

    def test(rows: Indices) -> None:
        block = picks[rows]
        rays = covariance.rays(block.queries)
        noise[rows] = covariance.noise(rays, block.uncertainty)
        if extra is not None:
            inverse = on_block(
                lambda lower: dense.packed_inverse(lower, noise[rows]), covariance, rays, precision
            )
            alone = Inverses(len(rows), [(np.arange(len(rows)), inverse)], 1)
            score[rows], variance[rows] = LeftOut(alone, outliers.TRUSTED)(block.value, extra[rows])

    on_threads("screening the picks", test, geometry.source_blocks(BLOCK), threads)
    return noise, score, variance


def _checked(given: Mapping[str, float], observations: Observations) -> Covariance:
    if not isinstance(given, Mapping):
        raise InputError("covariance must be the dict in an earlier result's parameters")
    fixed, guess = first_guess(observations, 0.0, rays=Covariance(given).offers_rays)
    needed = [*fixed, *guess, "tail factor"]
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"covariance lacks {', '.join(map(repr, missing))}")
    values = {
        name: float(checks.column(f"covariance[{name!r}]", [given[name]], 1)[0])
        if name in ("mean", *SIGNED)
        else checks.number(f"covariance[{name!r}]", given[name], zero=name in AMPLITUDES)
        for name in (*needed, *(name for name in _OPTIONAL if name in given))
    }
    return Covariance(values)
