"""From picks to a result for each of their phases."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ttfill._api.catalogue_errors import Sought
from ttfill._api.interpolation import checked_picks, fit_phase
from ttfill._data.grid import Grid
from ttfill._data.phases import WAVES, rows_of
from ttfill._data.picks import Picks
from ttfill._data.residuals import Model
from ttfill._results.result import Result
from ttfill._results.results import Results
from ttfill._utils.messages import first_few
from ttfill.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_PICKS = 10


def fit(
    picks: "Picks | pd.DataFrame",
    grid: Grid | None = None,
    *,
    method: str = "cokrige",
    phase: str | Sequence[str] | None = None,
    reference: Model = None,
    crs: Any = None,
    warm_start: Results | Result | None = None,
    relocate: bool | None = None,
    **options: Any,
) -> Results:
    """Fill in and denoise every phase of the picks, on one grid.

    Each result is the one that `interpolate` gives for its phase, but cokriging fits P and S only
    once. All the phases share one set of hypocentres.

    Parameters
    ----------
    phase : str or sequence of str, optional
        The default is P, S, and every other phase that has ten picks or more.
    warm_start : Results, optional
        Where a formulation starts, for each phase that it holds.
    picks, grid, method, reference, crs, relocate, **options
        As in `interpolate`.

    Returns
    -------
    Results
        A mapping from each phase to its `Result`. The mapping also has the `hypocentres`.

    Examples
    --------
    >>> results = ttfill.fit(picks.replace(phase="P"), grid)
    >>> results["P"].values.shape
    (8, 20, 20)
    """
    located = checked_picks(picks, crs)
    if phase is None:
        wanted = usual_phases(located, with_model=reference is not None)
    elif not (wanted := list(dict.fromkeys(np.ravel(phase).tolist()))):
        raise InputError("phase is empty: leave it out to fit every phase")
    if len(wanted) > 1 and options.get("covariance") is not None:
        raise InputError("a covariance belongs to one phase: say which, with phase=")
    starts = (
        {warm_start.phase: warm_start} if isinstance(warm_start, Result) else dict(warm_start or {})
    )
    errors = Sought(
        located, reference, method, options, relocate, None if wanted[1:] else wanted[0]
    )
    results = [
        fit_phase(located, grid, method, name, reference, starts.get(name), options, errors)
        for name in wanted
    ]
    return Results({result.phase: result for result in results}, located, reference)


def usual_phases(picks: Picks, *, with_model: bool) -> list[Any]:
    """All the phases but the stray labels of a few picks, and those that a model lacks."""
    if picks.phase is None:
        return [None]
    enough = (name for name in picks.phases if rows_of(picks.phase, name).sum() >= _FEWEST_PICKS)
    others = set() if with_model else set(enough)
    kept = [name for name in picks.phases if name in WAVES or name in others]
    if kept and (skipped := [name for name in picks.phases if name not in kept]):
        reason = "no times in the model" if with_model else "too few picks"
        warn(f"skipped the phases {first_few(skipped)}, which have {reason}")
    return kept or list(picks.phases)


def fitted(given: "Results | Result | Picks | pd.DataFrame") -> Results:
    """Results as they are, or the default fit of picks."""
    if isinstance(given, Result):
        return Results({given.phase: given}, given.picks, given.reference)
    return given if isinstance(given, Results) else fit(given)
