"""The exact form: the weights K⁻¹y of all the picks at once, by conjugate gradients."""

import numpy as np

from ttfill._data.observations import Queries
from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.field import Kriged, Weights
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.process import Process
from ttfill._methods.monitor import Monitor
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Indices
from ttfill.kernels.exact_form import ExactForm
from ttfill.kernels.preconditioner import Preconditioner, Rows

# The picks in a block of the preconditioner, and the earlier ones that it is given.
# More take longer to set up, and save iterations.
FOR_ONE_SOLVE, FOR_MANY_SOLVES = (200, 330), (400, 1500)


def solve_exactly(process: Process, geometry: Geometry, monitor: Monitor) -> Kriged:
    form = exact_form(process, geometry, monitor.tolerance, FOR_ONE_SOLVE)
    form.start(process.picks.value)
    while not monitor.done(change=form.change):
        form.iterate()
    return Kriged(process, Weights(np.arange(len(process.picks)), form.weights.copy()))


def exact_form(
    process: Process,
    geometry: Geometry,
    tolerance: float,
    sizes: tuple[int, int],
    others: Queries | None = None,
) -> ExactForm:
    """The solver, which also finds the mean at some `others` than the picks' own pairs."""
    covariance, single = process.covariance, process.single_suffices(tolerance)
    rays, threads = covariance.rays(process.picks.queries), process.team
    variance = covariance.separable_variance(rays)
    if covariance.lattices is not None:
        variance += rays.matrix.variance
    return ExactForm(
        covariance.product(rays, rays, threads, single=single),
        others and covariance.product(covariance.rays(others), rays, threads),
        process.plain_noise + dense.JITTER * variance,
        preconditioner(process, geometry, sizes),
        process.extra_noise,
    )


def preconditioner(process: Process, geometry: Geometry, sizes: tuple[int, int]) -> Preconditioner:
    def whiten(link: tuple[Indices, Indices]) -> Rows:
        picks = np.concatenate(link)
        return Rows(picks, process.whitener(picks)[1][len(link[0]) :])

    blocks = on_threads(None, whiten, list(geometry.chain(*sizes)), process.threads)
    return Preconditioner(len(process.picks), blocks, process.team)
