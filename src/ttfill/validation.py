"""Checking the methods on a catalogue that has no ground truth."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ttfill import checks
from ttfill.checks import Flags, Floats, Indices
from ttfill.errors import InputError
from ttfill.grid import Grid
from ttfill.interpolation import as_picks, default_grid, interpolate, method_name
from ttfill.methods.table import METHODS
from ttfill.numbering import Elevations, positions
from ttfill.parallel import run_jobs
from ttfill.picks import Picks
from ttfill.reduction import Model, one_phase, reduced, reference_times

if TYPE_CHECKING:
    import pandas as pd

HOLD_OUTS = ("picks", "stations", "sources")
BASELINES = ("zero", "terms")
_TERMS_DAMPING = 0.1  # only so that the terms of what has no picks are zero


@dataclass(frozen=True)
class Score:
    """How well a method predicted the picks that it had not seen.

    Attributes
    ----------
    rms, median : float
        Of the absolute errors.
    coverage : float or None
        The share of picks inside their 95% interval, for methods with error bars.
    predicted, errors : array
        For each pick of the phase: its prediction, and that less its value.
    """

    method: str
    rms: float
    median: float
    coverage: float | None
    predicted: Floats = field(repr=False)
    errors: Floats = field(repr=False)


def cross_validate(
    picks: "Picks | pd.DataFrame",
    grid: Grid | None = None,
    *,
    methods: str | Sequence[str] | Mapping[str, Mapping[str, Any]] = "cokrige",
    hold_out: str = "picks",
    folds: int = 5,
    seed: int = 0,
    phase: str | None = None,
    reference: Model = None,
    crs: Any = None,
    executor: Executor | None = None,
) -> dict[str, Score]:
    """Predict each fold from the others, with the reference curve and all parameters refitted.

    Parameters
    ----------
    methods : name, names, or a mapping from names to their options
        The baselines "zero" and "terms" (a constant for each source and station) are always added.
    hold_out : {"picks", "stations", "sources"}
        Picks test filling in, stations test gridding, and sources test new events. Repeats of a
        pick go into one fold.
    folds, seed : int
    executor : concurrent.futures.Executor, optional
        Where the folds run.
    picks, grid, phase, reference, crs
        As in `interpolate`.
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    options = {
        method_name(name): dict(methods[name]) if isinstance(methods, Mapping) else {}
        for name in names
        if name not in BASELINES
    } | {name: {} for name in BASELINES}
    located = as_picks(picks).projected(crs)
    grid = default_grid(located) if grid is None else grid
    chosen = one_phase(located, phase)
    fold_of = _assign(chosen, hold_out, checks.count("folds", folds, least=2), seed)
    tasks = [(name, fold_of == fold) for name in options for fold in range(fold_of.max() + 1)]
    jobs = ((chosen, held, grid, reference, name, options[name]) for name, held in tasks)

    answers = {name: np.empty((2, len(chosen))) for name in options}
    outcomes = run_jobs("folds", _predict_fold, jobs, len(tasks), executor)
    for outcome, (name, held) in zip(outcomes, tasks, strict=True):
        answers[name][:, held] = outcome
    values = chosen.travel_time if chosen.residual is None else chosen.residual
    assert values is not None
    return {name: _score(name, mean, mean - values, std) for name, (mean, std) in answers.items()}


def _assign(picks: Picks, hold_out: str, folds: int, seed: int) -> Indices:
    """Each pick's fold. It depends on names and positions alone, not on values or row order."""
    stations = picks.stations
    source = np.argsort(np.argsort(picks.sources.name, kind="stable"))[picks.source_index]
    station = np.argsort(np.lexsort((stations.y, stations.x, stations.name)))[picks.station_index]
    keys = {"picks": source * len(stations) + station, "stations": station, "sources": source}
    units, unit_of = np.unique(
        keys[checks.choice("hold_out", hold_out, HOLD_OUTS)], return_inverse=True
    )
    if len(units) < folds:
        raise InputError(f"folds is {folds}, but there are only {len(units)} {hold_out}")
    generator = np.random.default_rng(checks.count("seed", seed, least=0))
    return generator.permutation(len(units))[unit_of] % folds


def _predict_fold(
    picks: Picks, held: Flags, grid: Grid, model: Model, method: str, options: dict[str, Any]
) -> tuple[Floats, Floats]:
    """The held picks' values and standard deviations. Their own values are never read."""
    train, test = picks[~held], picks[held]
    unknown = np.full(len(test), np.nan)
    if method in METHODS:
        result = interpolate(train, grid, method=method, reference=model, **options)
        guess = result.predict(
            test.source, test.x, test.y, station=test.station, elevation=test.elevation,
            uncertainty=test.uncertainty, std=True,
        )  # fmt: skip
        mean = guess.residual if picks.residual is not None else guess.travel_time
        assert mean is not None
        return mean, unknown if guess.pick_std is None else guess.pick_std

    train, reference = reduced(train, model)
    mean = np.zeros(len(test))
    if method == "terms":
        fit = lsqr(_indicators(train), train.residual, damp=_TERMS_DAMPING, atol=1e-10, btol=1e-10)
        mean = _indicators(test) @ fit[0]
    if picks.residual is None and reference is not None:
        stations = Elevations(picks).fill(positions(picks.stations))[test.station_index]
        mean += reference_times(reference, positions(picks.sources)[test.source_index], stations)
    return mean, unknown


def _indicators(picks: Picks) -> sp.csr_array:
    sources, count = len(picks.sources), len(picks)
    columns = np.column_stack([picks.source_index, sources + picks.station_index]).ravel()
    shape = count, sources + len(picks.stations)
    return sp.csr_array((np.ones(2 * count), columns, 2 * np.arange(count + 1)), shape)


def _score(method: str, predicted: Floats, errors: Floats, std: Floats) -> Score:
    coverage = None if np.isnan(std).all() else float(np.mean(np.abs(errors) <= 1.96 * std))
    rms, median = float(np.sqrt(np.mean(errors**2))), float(np.median(np.abs(errors)))
    return Score(method, rms, median, coverage, predicted, errors)
