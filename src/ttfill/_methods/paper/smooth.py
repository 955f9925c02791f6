"""Smoothness alone:

    minimise ‖𝓛W‖²   subject to ‖𝒜W − b‖ ≤ σ.

𝓛 vanishes on 1, x, y and xy, so the W step's matrix would be singular. Each iteration therefore
adds a very weak pull to the last W, which vanishes at the limit: those four fields go unpenalised,
as a spline's polynomial part does. What the picks leave open of them stays at the source's mean.
"""

from ttfill._methods.grid_field import GridField
from ttfill._methods.monitor import Monitor
from ttfill._methods.paper import descent, relax
from ttfill._methods.paper.formulation import Solution
from ttfill._methods.paper.prepared import PreparableFormulation
from ttfill._methods.paper.problem import Problem
from ttfill._methods.settings import Settings


def solve(
    problem: Problem, settings: Settings, start: GridField | None, monitor: Monitor
) -> Solution:
    return relax.solve(problem, descent.proximal(settings, problem.grid), start, monitor)


# With this γ, the objective is ‖𝓛W‖².
SMOOTH = PreparableFormulation(
    "smooth",
    solve,
    settings=("sigma", "w_step"),
    paper={},
    defaults={"gamma": 0.5, "max_iterations": 500},
    prepared_tolerance=1e-6,
)
