"""What `fit` returns, and keeping it in a file."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ttfill._data.canonical_order import CanonicalOrder
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks, files_of, with_found_residuals
from ttfill._data.residuals import Model, one_phase
from ttfill._data.saved import model_state, picks_state, restored_model, restored_picks
from ttfill._legacy.frozen import FROZEN
from ttfill._methods.clocks.stretches import Clocks
from ttfill._methods.hypocentres import Hypocentres, Relocation
from ttfill._methods.protocol import Misses, Report, Restoring
from ttfill._methods.registry import find_method
from ttfill._results import fit_files
from ttfill._results.hypocentres import hypocentre_columns
from ttfill._results.result import Result, mended
from ttfill._utils import checks
from ttfill._utils.files import PathLike
from ttfill._utils.types import State

if TYPE_CHECKING:
    import pandas as pd


class Results(Mapping[Any, Result]):
    """A `Result` for each phase, by name. The key is None for picks that name no phase.

    Attributes
    ----------
    picks : Picks
        The picks of all the phases, with positions on the map.
    model : LayeredModel, Reference or None
        What was given as `reference`.
    """

    picks: Picks
    model: Model

    def __init__(self, by_phase: Mapping[Any, Result], picks: Picks, model: Model) -> None:
        self._by_phase: dict[Any, Result] = dict(by_phase)
        self.picks, self.model = picks, model

    def __getitem__(self, phase: Any) -> Result:
        if phase not in self._by_phase:
            raise KeyError(f"no result for the phase {phase!r}, only for {list(self)}")
        return self._by_phase[phase]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._by_phase)

    def __len__(self) -> int:
        return len(self._by_phase)

    def __repr__(self) -> str:
        first = next(iter(self.values()))
        phases = ", ".join(map(str, self)) if first.phase is not None else "no phase"
        return f"<Results: {first.method} for {phases}, {len(first.sources):,} sources>"

    @property
    def hypocentres(self) -> "pd.DataFrame":
        """Where and when the fit puts each source, in km and seconds.

        The columns are `source`, `x`, `y`, `depth`, `origin_shift`, `std_x`, `std_y`, `std_depth`
        and `picks`, with `lon` and `lat` if those are known. The shift is added to the catalogue's
        origin time. A source that stayed where it was has NaN for its error bars, or 0 if it is
        `fixed`. `picks` counts those that located it.
        """
        import pandas as pd

        return pd.DataFrame(hypocentre_columns(next(iter(self.values()))))

    def save(self, path: PathLike) -> None:
        """Write the fit and its picks to one NetCDF file, for `load` and for the commands.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> ttfill.fit(picks).save("fit.nc")
        """
        common = dict[Any, Any]()
        state = {
            "picks": picks_state(self.picks),
            "model": model_state(self.model),
            "phases": {f"phase_{n}": _result_state(r, common) for n, r in enumerate(self.values())},
        }
        fit_files.write_fit(state, path, files_of(self.picks))


def load(path: PathLike, *, threads: int | None = None) -> Results:
    """Open a fit that `Results.save` or ``ttfill fit`` wrote. It predicts as the fresh one did.

    Parameters
    ----------
    path : path
    threads : int, optional
        How many threads the results may use. The default goes by the size of each job.

    Returns
    -------
    Results

    Examples
    --------
    >>> ttfill.fit(picks).save("fit.nc")
    >>> ttfill.load("fit.nc")
    <Results: cokrige for no phase, 8 sources>
    """
    if threads is not None:
        checks.count("threads", threads)
    state = fit_files.read_fit(path)
    with fit_files.intact(path):
        picks, phases, common = restored_picks(state["picks"]), state["phases"], dict[str, Any]()
        results = [
            _restored_result(phases[f"phase_{number}"], picks, threads, common)
            for number in range(len(phases))
        ]
        return Results({r.phase: r for r in results}, picks, restored_model(state["model"]))


def _result_state(result: Result, common: dict[Any, Any]) -> State:
    fit = result._fit
    return {
        "phase": result.phase,
        "method": result.method,
        "grid": [result.grid.region, result.grid.spacing],
        "residual": result.picks.residual,
        "reference": model_state(result.reference),
        "order": result._order.state(),
        "used": result._used,
        "report": {field.name: getattr(result, field.name) for field in dataclasses.fields(Report)},
        "outliers": fit.outliers,
        "fitted": fit.fitted,
        "misses": fit.misses and fit.misses._asdict(),
        "hypocentres": result._relocation and vars(result._relocation.hypocentres),
        "clocks": result._clocks and result._clocks.state(),
        "solution": result._method.state(fit, common),
    }


def _restored_result(
    state: State, every: Picks, threads: int | None, common: dict[str, Any]
) -> Result:
    picks = with_found_residuals(one_phase(every, state["phase"])[0], state["residual"])
    method = FROZEN if "own" in state["solution"] else find_method(state["method"])
    grid, report = Grid(*state["grid"]), state["report"]
    members = {
        "report": Report(**report),
        "outliers": state["outliers"],
        "fitted": state["fitted"],
        "misses": state["misses"] and Misses(**state["misses"]),
    }
    if misses := state["misses"]:
        checks.column("the misses", misses["size"] / misses["deviation"], state["used"].sum())
    reference, relocation = restored_model(state["reference"]), None
    if found := state.get("hypocentres"):  # format version 2 has none
        relocation = Relocation(Hypocentres.restored(found, len(picks.sources)), reference)
    fit = method.restore(state["solution"], Restoring(members, grid, threads, common, relocation))
    clocks = state.get("clocks")  # format versions 2 and 3 have none
    clocks = clocks and Clocks.restored(clocks, len(picks.sources), len(picks.stations))
    return Result(
        **report,
        phase=state["phase"],
        grid=grid,
        picks=picks,
        reference=reference,
        _method=method,
        _fit=fit,
        _used=state["used"],
        _order=CanonicalOrder(mended(picks, clocks), saved=state["order"]),
        _relocation=relocation,
        _clocks=clocks,
    )
