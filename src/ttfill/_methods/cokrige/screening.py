"""From observations to a process: merge repeats, fit the covariance, and weigh outliers down."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.cokrige import outliers
from ttfill._methods.cokrige.covariance import Covariance
from ttfill._methods.cokrige.field import Process
from ttfill._methods.cokrige.likelihood import first_guess, fit_covariance
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.repeats import Repeats
from ttfill._utils import checks, progress
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Flags, Floats
from ttfill.errors import InputError

_BLOCK = 400  # picks


class Screened(NamedTuple):
    process: Process
    geometry: Geometry
    repeats: Repeats
    inflation: Floats  # of each observation's noise variance
    outliers: Flags


def find_outliers(observations: Observations, threads: int | None) -> tuple[Floats, Flags]:
    """For other methods: what to multiply each pick's variance by, and which are outliers.

    The repeats of a pick share the weight of one.
    """
    screened = screen(observations, None, True, threads)
    return screened.inflation * screened.repeats.counts, screened.outliers


def screen(
    observations: Observations, given: Mapping[str, float] | None, robust: bool, threads: int | None
) -> Screened:
    """The process with its covariance fitted, and each pick tested against its neighbours."""
    repeats = Repeats(observations)
    merged = repeats.merged()
    mean = float(np.median(merged.value))
    if given is not None:
        given = _checked(given, merged)
        mean = given["mean"]
    shifts, extra = outliers.first_screen(merged, mean, robust)
    picks = merged.replace(value=merged.value - shifts.at(merged.source, merged.station))
    geometry = Geometry(picks)
    with blas_threads(1):  # the blocks are too small for more
        covariance = Covariance(given) if given else fit_covariance(geometry, mean, extra, robust)
        noise, score, variance = _leave_each_out(covariance, geometry, extra if robust else None)

    # Each repeat is judged by itself, so that a wild one does not drag its twin along.
    pair, deviation = repeats.pair, np.sqrt(variance) if robust else np.full(len(picks), np.inf)
    own_score = score[pair] + (observations.value - merged.value[pair]) / deviation[pair]
    inflation = 1 + outliers.extra_variance(own_score, variance[pair]) / noise[pair]
    repeats.reweigh(inflation)
    moved = repeats.merged().value - merged.value
    picks, score = picks.replace(value=picks.value + moved), score + moved / deviation

    tails = {"tail factor": outliers.tail_factor(score, variance, noise)}
    noise = noise + outliers.extra_variance(score, variance)
    process = Process(Covariance({**tails, **covariance.values}), picks, shifts, noise, threads)
    return Screened(process, geometry, repeats, inflation, np.abs(own_score) > outliers.OUTLIER)


def _leave_each_out(
    covariance: Covariance, geometry: Geometry, extra: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Each pick's noise variance, its score against its neighbours, and the variance behind that.

    Without a first guess at the outliers' `extra` noise, no pick is suspected of anything.
    """
    picks = geometry.observations
    noise, score, variance = np.zeros((3, len(picks)))
    blocks = geometry.source_blocks(_BLOCK)
    for rows in progress.track("screening the picks", blocks, len(blocks)):
        block = picks[rows]
        rays = covariance.rays(block.queries)
        noise[rows] = covariance.noise(rays, block.uncertainty)
        if extra is not None:
            lower = covariance.between(rays, rays, lower=True)
            score[rows], variance[rows] = outliers.screen_block(
                lower, block.value, noise[rows], extra[rows]
            )
    return noise, score, variance


def _checked(given: Mapping[str, float], observations: Observations) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError("covariance must be the dict in an earlier result's parameters")
    guess = first_guess(observations, 0.0)[1]
    positive = ["typical length", *guess, "tail factor"]
    if missing := [name for name in ("mean", *positive) if name not in given]:
        raise InputError(f"covariance lacks {', '.join(map(repr, missing))}")
    clean = {name: checks.number(f"covariance[{name!r}]", given[name]) for name in positive}
    return {"mean": float(checks.column("covariance['mean']", [given["mean"]], 1)[0]), **clean}
