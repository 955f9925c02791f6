"""The options of the paper's formulations."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ttfill._utils import checks
from ttfill.errors import InputError
from ttfill.operators.layout import MATRICISATIONS

SCHEDULE = ("eta", "eta_factor", "eta_every", "eta_steps")
W_STEPS = ("factor-once", "refactor", "cholmod")
FORMS = ("relaxed", "alternating", "tikhonov", "ivanov", "morozov")


@dataclass(frozen=True)
class Settings:
    """Each formulation reads the ones that it lists. The rest keep these neutral values."""

    sigma: float = 0.0
    lam: float = 0.0
    gamma: float = float("inf")
    tau: float = 0.0
    eta: float = 0.0
    eta_factor: float = 4.17
    eta_every: int = 30
    eta_steps: int = 0
    rank: int = 0
    matricisation: str = "receivers-by-sources"
    form: str = "relaxed"
    w_step: str | None = None
    momentum: bool = True
    weighted: bool = True
    robust: bool = False
    closest: bool = False  # no σ was asked for, so falling short of it is no failure
    tolerance: float = 1e-6
    max_iterations: int = 2000

    def replace(self, **changes: Any) -> "Settings":
        return dataclasses.replace(self, **changes)

    def eta_at(self, iteration: int) -> float:
        """η is divided by `eta_factor` every `eta_every` iterations, `eta_steps` times."""
        return self.eta / self.eta_factor ** min(iteration // self.eta_every, self.eta_steps)

    @property
    def last_stage(self) -> int:
        """The first iteration at the final η."""
        return self.eta_steps * self.eta_every


def _factor(name: str, value: Any) -> float:
    if not 1 <= (clean := checks.number(name, value)) <= 1e6:
        raise InputError(f"{name} divides eta, and must be from 1 to 1e6, not {clean:g}")
    return clean


def _steps(name: str, value: Any) -> int:
    if (clean := checks.count(name, value, least=0)) > 50:
        raise InputError(f"{name} must be at most 50, not {clean}")
    return clean


_RULES: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(["sigma", "tau", "tolerance"], functools.partial(checks.number, zero=True)),
    **dict.fromkeys(["lam", "gamma", "eta"], checks.number),
    **dict.fromkeys(["eta_every", "rank", "max_iterations"], checks.count),
    **dict.fromkeys(["momentum", "weighted", "robust"], checks.flag),
    "eta_factor": _factor,
    "eta_steps": _steps,
    "matricisation": functools.partial(checks.choice, allowed=MATRICISATIONS),
    "form": functools.partial(checks.choice, allowed=FORMS),
    "w_step": functools.partial(checks.choice, allowed=W_STEPS),
}


def checked(method: str, options: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """The options that are not None, checked against the `names` that a method reads."""
    given = {name: value for name, value in options.items() if value is not None}
    checks.known_options(method, given, names)
    clean = {name: _RULES[name](name, value) for name, value in given.items()}
    if "eta_factor" in clean or "eta_every" in clean:
        clean.setdefault("eta_steps", 2)
    return clean
