"""Every method by name."""

from typing import Any

from ttfill._methods.cokrige import COKRIGE
from ttfill._methods.paper.fista import FISTA
from ttfill._methods.paper.lbfgs import LBFGS
from ttfill._methods.paper.low_rank import LOW_RANK
from ttfill._methods.paper.relax import RELAX
from ttfill._methods.paper.smooth import SMOOTH
from ttfill._methods.protocol import Method
from ttfill._utils import checks

METHODS: dict[str, Method[Any]] = {
    "cokrige": COKRIGE,
    "relax": RELAX,
    "fista": FISTA,
    "lbfgs": LBFGS,
    "smooth": SMOOTH,
    "low-rank": LOW_RANK,
}


def find_method(name: str) -> Method[Any]:
    """The method of this name, in which _ may stand for -, as it does in `ttfill.low_rank`."""
    spelt = name.replace("_", "-") if isinstance(name, str) and name not in METHODS else name
    return METHODS[checks.choice("method", spelt, METHODS)]
