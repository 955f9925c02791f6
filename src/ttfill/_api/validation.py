"""Checking the methods on a catalogue that has no ground truth."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from ttfill._api.baselines import constant_terms
from ttfill._api.interpolation import as_picks, default_grid, interpolate
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill._data.repeats import distinct_rows
from ttfill._data.residuals import Model, against_model, one_phase, reference_times, with_residuals
from ttfill._data.sites import positions
from ttfill._data.topography import Topography
from ttfill._methods.registry import METHODS, find_method
from ttfill._results.score import Score
from ttfill._utils import checks
from ttfill._utils.executors import run_jobs
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

HOLD_OUTS = ("picks", "stations", "sources")
BASELINES = ("zero", "terms")


class TooFewError(InputError):
    """There is less to hold out than there are folds."""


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

    Returns
    -------
    dict
        A `Score` for each method and each baseline, by name.

    Examples
    --------
    >>> scores = ttfill.cross_validate(picks, folds=3)
    >>> scores["cokrige"].rms < scores["zero"].rms
    True
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    options: dict[str, dict[str, Any]] = {
        find_method(name).name: dict(methods[name]) if isinstance(methods, Mapping) else {}
        for name in names
        if name not in BASELINES
    } | {name: {} for name in BASELINES}
    located = as_picks(picks).projected(crs)
    grid = default_grid(located) if grid is None else grid
    chosen = against_model(one_phase(located, phase)[0], reference)
    fold_of = _assign(chosen, hold_out, checks.count("folds", folds, least=2), seed)
    tasks = [(name, fold_of == fold) for name in options for fold in range(fold_of.max() + 1)]
    jobs = ((chosen, held, grid, reference, name, options[name]) for name, held in tasks)

    answers = {name: np.empty((2, len(chosen))) for name in options}
    outcomes = run_jobs("folds", _predict_fold, jobs, len(tasks), executor)
    for outcome, (name, held) in zip(outcomes, tasks, strict=True):
        answers[name][:, held] = outcome
    values = chosen.travel_time if chosen.residual is None else chosen.residual
    assert values is not None
    counted = distinct_rows(chosen)
    return {
        name: _score(name, mean, mean - values, std, counted)
        for name, (mean, std) in answers.items()
    }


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
        raise TooFewError(f"folds is {folds}, but there are only {len(units)} {hold_out}")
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
            uncertainty=test.uncertainty, std=result.has_std,
        )  # fmt: skip
        mean = guess.residual if picks.residual is not None else guess.travel_time
        assert mean is not None
        return mean, unknown if guess.pick_std is None else guess.pick_std

    train, reference = with_residuals(train, model)
    mean = np.zeros(len(test))
    if method == "terms":
        mean = constant_terms(train[distinct_rows(train)], test.source_index, test.station_index)
    if picks.residual is None and reference is not None:
        stations = Topography(picks).fill(positions(picks.stations))[test.station_index]
        mean += reference_times(reference, positions(picks.sources)[test.source_index], stations)
    return mean, unknown


def _score(method: str, predicted: Floats, errors: Floats, std: Floats, counted: Flags) -> Score:
    """Only the `counted` picks enter the figures, which leaves out copies and later arrivals."""
    size, std = np.abs(errors[counted]), std[counted]
    coverage = None if np.isnan(std).all() else float(np.mean(size <= 1.96 * std))
    rms, median = float(np.sqrt(np.mean(size**2))), float(np.median(size))
    return Score(method, rms, median, coverage, predicted, errors)
