"""The exact form: the weights K⁻¹y of all the picks at once, by conjugate gradients."""

import numpy as np

from ttfill._data.observations import Pairs
from ttfill._methods.cokrige.field import Kriged, Weights
from ttfill._methods.cokrige.solvers.form import FormSetup
from ttfill._methods.covariance import dense
from ttfill._methods.protocol import Checkpoint
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Indices
from ttfill.kernels.exact_form import ExactForm, Preconditioner, Rows

# The picks in a block of Vecchia's approximation, and the earlier ones that it is given.
# More take longer to set up, and save iterations.
_FOR_ONE_SOLVE, _FOR_MANY_SOLVES = (200, 330), (400, 1500)


class Exact(FormSetup):
    kernel: ExactForm

    def make_kernel(self, queries: Pairs) -> ExactForm:
        blocks, options = self.blocks, self.options
        covariance, picks, to_others = blocks.covariance, blocks.features(), None
        if self.others.size:
            others = covariance.features(queries.take(self.others))
            to_others = covariance.product(others, picks, blocks.team)
        variance = covariance.separable_variance(picks)
        if covariance.lattices is not None:
            variance += picks.rays.variance
        self.kernel = ExactForm(
            covariance.product(picks, picks, blocks.team, single=self.single),
            to_others,
            self.screened.noise + dense.JITTER * variance,
            self.screened.held,
            options.tolerance,
            options.max_iterations,
        )
        self.kernel.watch = options.monitor and options.monitor.done
        self.kernel.weights[:] = (options.start or {}).get("weights", 0)
        self.renew()
        return self.kernel

    def renew(self) -> None:
        """Make the preconditioner."""
        blocks, noise = self.blocks, self.screened.variance

        def whiten(link: tuple[Indices, Indices]) -> Rows:
            rows = np.concatenate(link)
            return Rows(rows, blocks.whitener(blocks.features(rows), noise[rows])[len(link[0]) :])

        links = blocks.geometry.chain(*(_FOR_MANY_SOLVES if self.screened.held else _FOR_ONE_SOLVE))
        rows = on_threads(None, whiten, list(links), blocks.threads)
        self.kernel.use(Preconditioner(len(noise), rows, blocks.team), noise - self.screened.noise)

    def field(self) -> Kriged:
        weights = self.kernel.weights.copy()
        return Kriged(self.screened.process, Weights(np.arange(len(weights)), weights))

    def checkpoint(self) -> Checkpoint:
        return {"weights": self.kernel.weights.copy()}

    @staticmethod
    def bytes_kept(picks: int, others: int, per_pair: float) -> float:
        return 8.0 * sum(_FOR_MANY_SOLVES) * picks + per_pair * others
