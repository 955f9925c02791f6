"""Cokriging as the rest of the package sees it: its options, and a `Fit` for each wave."""

import dataclasses
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations
from ttfill._methods.cokrige.clocks import Timing
from ttfill._methods.cokrige.events import Sources
from ttfill._methods.cokrige.fit import Choices, fit
from ttfill._methods.cokrige.model import RELOCATED, Model, checked_parameters
from ttfill._methods.cokrige.prediction import Kriged
from ttfill._methods.cokrige.prepared import KrigingSetup
from ttfill._methods.cokrige.survey import Survey
from ttfill._methods.hypocentres import Relocation
from ttfill._methods.monitor import Callback, Monitor
from ttfill._methods.protocol import Fit, Method, Restoring, SolverPlan
from ttfill._utils import checks
from ttfill._utils.types import State
from ttfill.errors import ConvergenceWarning, warn


@dataclass(frozen=True, eq=False, kw_only=True)
class KrigedFit(Fit):
    field: Kriged


class Cokrige(Method[KrigedFit]):
    name = "cokrige"
    options = (
        *("covariance", "robust", "clocks", "joint", "form", "tolerance", "max_iterations"),
        *("callback", "executor", "threads"),
    )
    forms = ("exact", "grouped")  # of earlier releases; both now give the same
    grid_bound = False
    prepared_tolerance = 1e-4

    def fit(self, observations: Observations, grid: Grid, **options: Any) -> KrigedFit:
        """One phase by itself, with its sources held: as listed, or after a `relocation`."""
        relocation = options.pop("relocation", None)
        moved = relocation.observations(observations) if relocation else observations
        solution = Solution([moved], [1.0], _held(moved), None, False, 0, **options)
        return solution.fit_of(0, observations, relocation)

    def gives_error_bars(self, options: Mapping[str, Any]) -> bool:
        return True

    def relocates(self, options: Mapping[str, Any]) -> bool:
        """Parameters that were fitted to held sources describe their errors too."""
        given = options.get("covariance")
        return not isinstance(given, Mapping) or RELOCATED in given

    def mends_clocks(self, options: Mapping[str, Any]) -> bool:
        """By default, unless all the picks are trusted."""
        given = [name for name in ("clocks", "robust") if options.get(name) is not None]
        return checks.flag(given[0], options[given[0]]) if given else True

    def state(self, fit: KrigedFit, common: dict[Any, Any]) -> State:
        """The waves of one model save it once."""
        model, known = fit.field.model, fit.field.model in common
        number = common.setdefault(model, len(common))
        state = None if known else model.with_more_twins(None, fit.field.threads).state()
        return {"wave": fit.field.wave, "number": number, "model": state}

    def restore(self, state: State, shared: Restoring) -> KrigedFit:
        key = f"model {state['number']}"
        if state["model"]:
            shared.restored[key] = Model.restored(state["model"])
        field = Kriged(shared.restored[key], state["wave"], shared.relocation, shared.threads)
        return KrigedFit(field=field, error_bars=field, **shared.members)

    def unchanged(self, fit: KrigedFit, options: Mapping[str, Any]) -> KrigedFit | None:
        if options.keys() - {"threads", "form"}:
            return None
        checks.choice("form", options.get("form", self.forms[0]), self.forms)
        field = dataclasses.replace(fit.field, threads=options.get("threads", fit.field.threads))
        return dataclasses.replace(fit, field=field, error_bars=field)

    def prepare(self, fit: KrigedFit, plan: SolverPlan) -> KrigingSetup:
        return KrigingSetup(fit.field, plan)


COKRIGE = Cokrige()


class Solution:
    """One fit of one or two waves. A `covariance` is that of the wave that is `described`."""

    def __init__(
        self,
        waves: Sequence[Observations],
        ratios: Sequence[float],
        sources: Sources,
        timing: Timing | None,
        relocate: bool,
        described: int,
        *,
        covariance: Mapping[str, float] | None = None,
        robust: bool = True,
        clocks: bool | None = None,
        joint: bool = True,
        form: str = "exact",
        tolerance: float | None = None,
        max_iterations: int = 5000,
        callback: Callback | None = None,
        executor: Executor | None = None,
        threads: int | None = None,
    ) -> None:
        if tolerance is None:
            tolerance = _usual_tolerance(sum(map(len, waves)))
        self._settings: dict[str, Any] = {
            "robust": checks.flag("robust", robust),
            "form": checks.choice("form", form, Cokrige.forms),
            "tolerance": checks.number("tolerance", tolerance, zero=True),
            "max_iterations": checks.count("max_iterations", max_iterations),
        }
        self._settings |= {} if clocks in (None, robust) else {"clocks": clocks}
        self._settings |= {} if checks.flag("joint", joint) else {"joint": False}
        self._monitor = monitor = Monitor(
            "conjugate gradients", tolerance, max_iterations, callback
        )
        survey, self._threads = Survey.of(waves, ratios), threads
        if unplaced := np.isnan(survey.picks.sources[np.unique(survey.picks.source), 0]).sum():
            warn(
                f"{unplaced:,} sources have no position, so cokriging cannot compare them "
                "with their neighbours"
            )
        held = {} if covariance is None else checked_parameters(covariance)
        choices = Choices(relocate, robust, joint, held, described, executor, threads)
        self.model, self.references, self.hypocentres, self.clocks = fit(
            survey, sources, timing, choices, monitor
        )
        if not (monitor.converged or monitor.stopped):
            warn(f"cokrige {monitor.message}", ConvergenceWarning)

    def fit_of(self, wave: int, listed: Observations, relocation: Relocation | None) -> KrigedFit:
        """`listed` are the wave's residuals from the listed hypocentres, with clocks mended."""
        model = self.model
        field, left = (
            Kriged(model, wave, relocation, self._threads),
            model.left[model.survey.rows_of(wave)],
        )
        misfit = np.linalg.norm(left * checks.weights(listed.uncertainty, len(left)))
        covariance = model.parameters(wave) | ({RELOCATED: 1.0} if relocation else {})
        misses, outliers = None, np.zeros(len(left), bool)
        if self._settings["robust"]:
            misses = model.misses(wave)
            outliers = misses.outliers
        return KrigedFit(
            field=field,
            error_bars=field,
            report=self._monitor.report(
                float(misfit), {"covariance": covariance, **self._settings}
            ),
            outliers=outliers,
            fitted=listed.value - left,
            misses=misses,
        )


def screened(observations: Observations, threads: int | None) -> Model:
    """A robust fit, for another method's outliers or for scores. It gives no warnings."""
    choices = Choices(False, True, True, {}, 0, None, threads)
    tolerance = _usual_tolerance(len(observations))
    survey, monitor = (
        Survey.of([observations], [1.0]),
        Monitor("screening the picks", tolerance, 5000),
    )
    return fit(survey, _held(observations), None, choices, monitor).model


def _usual_tolerance(picks: int) -> float:
    """One that leaves a twentieth of the noise, or far less where the steps are cheap."""
    return 1e-6 if picks <= 5000 else 1e-3


def _held(observations: Observations) -> Sources:
    none = np.zeros(len(observations.sources), bool)
    return Sources(None, none.astype(float), none, none)
