"""Low rank alone, for picks on a grid. The relaxed form is Algorithm 1 without the Laplacian:

    minimise ‖L‖²/2 + ‖R‖²/2 + ‖W − LRᵀ‖²/2η   subject to ‖𝒜W − b‖ ≤ σ.

It returns LRᵀ, whose misfit ends a little above σ. The other forms are those of `completion`.
"""

from ttfill._methods import completion
from ttfill._methods.grid_field import GridField
from ttfill._methods.monitor import Monitor
from ttfill._methods.paper import descent
from ttfill._methods.paper.formulation import Formulation, Solution
from ttfill._methods.paper.problem import Problem
from ttfill._methods.settings import FORMS, SCHEDULE, Settings
from ttfill.errors import InputError


def solve(
    problem: Problem, settings: Settings, start: GridField | None, monitor: Monitor
) -> Solution:
    if settings.form == "relaxed":
        factors = descent.run(problem, settings, start, monitor).state()[1]
        assert factors is not None
        left, right = factors
    else:
        first = None
        if start is not None:
            first = problem.first_factors(problem.first_matrix(start), settings.rank, start)
        left, right = completion.solve(_entries(problem, settings.form), settings, first, monitor)
    product = problem.layout.store(left @ right.T)
    return Solution(problem.field(product, (left, right)), problem.misfit(product))


def _entries(problem: Problem, form: str) -> completion.Entries:
    if problem.design.taps > 1:
        raise InputError(f"form {form!r} needs picks on the nodes; 'relaxed' takes them anywhere")
    columns, rows = divmod(problem.stored_sampling.indices, problem.layout.column_step)
    weights, shape = problem.sampling.weight, problem.layout.shape
    return completion.Entries(rows, columns, problem.values, weights, shape, problem.threads)


def _narrow(given: dict[str, object]) -> tuple[str, ...]:
    names = completion.choose_form(given, "relaxed")
    return (*names, "matricisation", *(("w_step", "momentum") if "eta" in names else ()))


LOW_RANK = Formulation(
    "low-rank",
    solve,
    settings=(
        "form",
        "sigma",
        "lam",
        "tau",
        *SCHEDULE,
        "rank",
        "matricisation",
        "w_step",
        "momentum",
    ),
    paper={"eta": 2.0, "eta_every": 100, "eta_steps": 4, "max_iterations": 500},
    defaults={"tolerance": 1e-5},
    narrow=_narrow,
    forms=FORMS,
)
