"""The paper's Algorithm 1:

minimise ‖L‖²/2 + ‖R‖²/2 + ‖𝓛W‖²/2γ + ‖W − LRᵀ‖²/2η   subject to ‖𝒜W − b‖ ≤ σ.
"""

from ttfill._methods.grid_field import GridField
from ttfill._methods.monitor import Monitor
from ttfill._methods.paper import descent
from ttfill._methods.paper.formulation import PAPER_GAMMA, Solution
from ttfill._methods.paper.prepared import PreparableFormulation
from ttfill._methods.paper.problem import Problem
from ttfill._methods.settings import SCHEDULE, Settings


def solve(
    problem: Problem, settings: Settings, start: GridField | None, monitor: Monitor
) -> Solution:
    solver = descent.run(problem, settings, start, monitor)
    return Solution(problem.field(*solver.state()), solver.misfit)


RELAX = PreparableFormulation(
    "relax",
    solve,
    settings=("sigma", "gamma", *SCHEDULE, "rank", "matricisation", "w_step", "momentum"),
    paper={"gamma": PAPER_GAMMA, "eta": 1.0, "eta_steps": 2, "max_iterations": 90},
    defaults={"tolerance": 1e-5},
    prepared_tolerance=1e-3,
)
