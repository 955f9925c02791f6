"""Matrix completion from sampled entries, in the factors alone: the matrix is never formed."""

from typing import Any

from ttfill._methods.completion import alternating, ivanov, relaxed
from ttfill._methods.completion.entries import Entries, Factors
from ttfill._methods.monitor import Monitor
from ttfill._methods.settings import SCHEDULE, Settings
from ttfill._utils.types import Floats
from ttfill.errors import InputError

__all__ = ["Entries", "choose_form", "solve"]

_FORMS = {
    "relaxed": (relaxed.solve, ("sigma", *SCHEDULE)),
    "alternating": (alternating.to_misfit, ("sigma",)),
    "tikhonov": (alternating.tikhonov, ("lam",)),
    "ivanov": (ivanov.solve, ("tau",)),
    "morozov": (ivanov.morozov, ("sigma",)),
}
_IMPLIED = {"tau": "ivanov", "lam": "tikhonov", **dict.fromkeys(SCHEDULE, "relaxed")}


def choose_form(given: dict[str, Any], default: str) -> tuple[str, ...]:
    """Set ``given["form"]`` from the other options if it is absent; return the form's options."""
    implied = (form for name, form in _IMPLIED.items() if name in given)
    form = given.setdefault("form", next(implied, default))
    names = _FORMS[form][1]
    for name in ("sigma", *_IMPLIED):
        if name in given and name not in names:
            raise InputError(f"{name} has no part in form {form!r}, which takes {names[0]}")
    if form == "ivanov" and "tau" not in given:
        raise InputError("form 'ivanov' needs tau, the bound on the nuclear norm")
    return ("form", *names, "rank")


def solve(
    entries: Entries, settings: Settings, start: Factors | None, monitor: Monitor
) -> tuple[Floats, Floats]:
    """L and R for the form that `settings` names."""
    return _FORMS[settings.form][0](entries, settings, start and entries.reseeded(start), monitor)
