"""Checking the methods on a catalogue that has no ground truth."""

import operator
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ttfill._api.baselines import NEIGHBOURS, constant_terms, source_specific_terms
from ttfill._api.catalogue_errors import Sought, relocates
from ttfill._api.interpolation import checked_picks, default_grid, fit_phase
from ttfill._api.new_events import NewEvents
from ttfill._data.grid import Grid
from ttfill._data.phases import rows_of
from ttfill._data.picks import Picks
from ttfill._data.repeats import distinct_rows
from ttfill._data.residuals import (
    Model,
    NoReference,
    against_model,
    one_phase,
    reference_times,
    with_residuals,
)
from ttfill._data.sites import positions
from ttfill._data.topography import Topography
from ttfill._methods.registry import find_method
from ttfill._results.result import clocks_of, hypocentres_of
from ttfill._results.score import Score
from ttfill._utils import checks
from ttfill._utils.executors import run_jobs
from ttfill._utils.threads import available_cores, on_threads
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

HOLD_OUTS = ("picks", "stations", "sources")
BASELINES = ("zero", "terms", "ssst")
_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.68, 0.8, 0.9, 0.95)  # of the intervals that are tried
_SMALL = 100_000  # picks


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
    relocate: bool | None = None,
) -> dict[str, Score]:
    """Predict each fold from the others, with the hypocentres and all parameters refitted.

    Parameters
    ----------
    methods : name, names, or a mapping from names to their options
        Three baselines are always added: "zero", "terms" (a constant for each source and station)
        and "ssst" (source-specific station terms, with the number of neighbours that does best).
    hold_out : {"picks", "stations", "sources"}
        Picks test filling in, stations test maps, and sources test new events. Repeats of a
        pick go into one fold. The other wave stays in, but not at a held-out station or source.
        Where the fits relocate, a held-out source is located anew, also for the baselines.
    folds, seed : int
    executor : concurrent.futures.Executor, optional
        Where the folds run.
    picks, grid, phase, reference, crs, relocate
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
    }
    located = checked_picks(picks, crs)
    grid = default_grid(located, options) if grid is None else grid
    located = against_model(located, reference)
    chosen, phase = one_phase(located, phase)
    fold_of = _assign(chosen, hold_out, checks.count("folds", folds, least=2), seed)
    held = [fold_of == fold for fold in range(fold_of.max() + 1)]
    own = np.ones(len(located), bool) if located.phase is None else rows_of(located.phase, phase)
    moving = {
        name: relocates(name, given, given.pop("relocate", relocate)) and located.residual is None
        for name, given in options.items()
    }
    anew = hold_out == "sources" and any(moving.values())

    def predict(rows: Flags, name: str) -> tuple[Any, ...]:
        train, test = located[~_withheld(located, own, rows, hold_out)], chosen[rows]
        fold = _Fold(reference, grid, phase, name, options[name], moving[name], anew)
        return fold.predict, train, test

    def baselines_of(rows: Flags) -> tuple[Any, ...]:
        return _baselines, chosen[~rows], chosen[rows], reference, anew

    # Each makes its job when its turn comes, so that few training sets are held at once.
    plans = [partial(baselines_of, rows) for rows in held]
    plans += [partial(predict, rows, name) for name in options for rows in held]
    # Small fits keep several cores busy better side by side, unless the caller has other ideas.
    steered = any(given.get("threads") or given.get("callback") for given in options.values())
    if executor is None and len(located) <= _SMALL and available_cores() > 1 and not steered:
        outcomes = iter(on_threads("folds", lambda plan: operator.call(*plan()), plans, None))
    else:
        outcomes = run_jobs(
            "folds", operator.call, (plan() for plan in plans), len(plans), executor
        )
    answers = {name: np.empty((1 + len(_LEVELS), len(chosen))) for name in options}
    baselines = np.empty((2 + len(NEIGHBOURS), len(chosen)))
    for (answer, rows), outcome in zip(
        product([baselines, *answers.values()], held), outcomes, strict=True
    ):
        answer[:, rows] = outcome

    values = chosen.travel_time if chosen.residual is None else chosen.residual
    assert values is not None
    counted = distinct_rows(chosen)
    best = int(np.argmin(np.median(np.abs(baselines[2:] - values)[:, counted], axis=1)))
    for name, mean in zip(BASELINES, baselines[[0, 1, 2 + best]], strict=True):
        answers[name] = mean[None]
    return {name: _score(name, answer, values, counted) for name, answer in answers.items()}


def _withheld(picks: Picks, own: Flags, held: Flags, hold_out: str) -> Flags:
    """The `held` ones among a phase's `own` rows, and any phase's at a held station or source."""
    rows = np.zeros(len(picks), bool)
    rows[own] = held
    index = {"stations": picks.station_index, "sources": picks.source_index}.get(hold_out)
    return rows if index is None else np.isin(index, index[rows])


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


class _Fold(NamedTuple):
    """How a method is fitted in each fold. `anew` says that the test picks' sources are new."""

    model: Model
    grid: Grid
    phase: Any
    method: str
    options: dict[str, Any]
    relocate: bool
    anew: bool

    def predict(self, train: Picks, test: Picks) -> Floats:
        """The test picks' values, then their half-widths at each level."""
        options = dict(self.options)
        start, method = options.pop("warm_start", None), self.method
        errors = Sought(train, self.model, method, options, self.relocate, self.phase)
        # A method that needs no grid should not warn of the picks outside one.
        grid = self.grid if find_method(method).grid_bound else default_grid(train)
        result = fit_phase(train, grid, method, self.phase, self.model, start, options, errors)
        if self.anew and hypocentres_of(result) and result.reference:
            mean, guess, widening = NewEvents(test, result.reference).by_fit(result)
        else:
            guess = result.predict(
                test.source, test.x, test.y, station=test.station, elevation=test.elevation,
                uncertainty=test.uncertainty, std=result.has_std,
            )  # fmt: skip
            mean = np.asarray(guess.travel_time if test.residual is None else guess.residual)
            widening = np.ones(len(test))
        if clocks := clocks_of(result):  # a held-out pick was timed by the same clock
            mean = mean + clocks.at(test.source_index, test.station_index)
        if not result.has_std:
            return np.vstack([mean, np.full((len(_LEVELS), len(test)), np.nan)])
        return np.array([mean, *(widening * guess.pick_half_width(level) for level in _LEVELS)])


def _baselines(train: Picks, test: Picks, model: Model, anew: bool) -> Floats:
    """The test picks' values by no terms, by constant terms, and by SSST at each of its sizes."""
    train, reference = with_residuals(train[distinct_rows(train)], model)
    pairs = test.source_index, test.station_index
    means = np.vstack(
        [np.zeros(len(test)), constant_terms(train, *pairs), source_specific_terms(train, *pairs)]
    )
    if anew and reference is not None and not isinstance(reference, NoReference):
        return np.array([*map(NewEvents(test, reference).by_corrections, means)])
    if test.residual is None and reference is not None:
        stations = Topography(test).fill(positions(test.stations))[test.station_index]
        means += reference_times(reference, positions(test.sources)[test.source_index], stations)
    return means


def _score(method: str, answer: Floats, values: Floats, counted: Flags) -> Score:
    """Only the `counted` picks enter the figures, which leaves out copies and later arrivals."""
    errors = answer[0] - values
    size = np.abs(errors[counted])
    inside = {
        level: float(np.mean(size <= width[counted]))
        for level, width in zip(_LEVELS, answer[1:], strict=False)
        if not np.isnan(width).all()
    }
    rms, median = float(np.sqrt(np.mean(size**2))), float(np.median(size))
    return Score(method, rms, median, inside.get(0.95), answer[0].copy(), errors, inside)
