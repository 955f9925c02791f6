"""The three W steps, behind one interface."""

import numpy as np
import scipy.sparse as sp

from ttfill._methods.paper.problem import SMALLER_GRID, Problem
from ttfill._utils import checks
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Floats
from ttfill.kernels.wstep import ExternalStep, RefactoredStep, WStep
from ttfill.kernels.wstep_factor_once import FactoredStep


def default_step(problem: Problem, smoothing: float) -> str:
    """Factor once, unless the sources have so many picks that refactoring is less work."""
    picks = problem.design.counts.astype(float)
    once = np.sum(picks**3 / 20 + 8 * picks**2)
    again = 10.0 * problem.design.tiles * problem.grid.size * (_reach(problem, smoothing) + 4) ** 2
    return "factor-once" if once <= again else "refactor"


def _reach(problem: Problem, smoothing: float) -> int:
    return 2 * problem.grid.shape[1] if smoothing or problem.design.taps > 1 else 0


def make_step(problem: Problem, smoothing: float, kind: str | None) -> WStep:
    """The W step of this kind, or the default one, for `smoothing` = 1/γ."""
    grid, design, threads = problem.grid, problem.design, problem.threads
    kind = kind or default_step(problem, smoothing)
    reach, picks = _reach(problem, smoothing), design.counts.astype(float)
    band_copies = 3 if kind == "factor-once" else 1 + 8 * threads
    require_memory(
        8.0 * band_copies * grid.size * reach + 5 * (kind == "factor-once") * np.sum(picks**2),
        f"the {kind} W step on {grid.shape[1]:,} × {grid.shape[0]:,} nodes",
        SMALLER_GRID,
    )
    if kind == "cholmod":
        return ExternalStep(design, smoothing, threads, _Cholmod(problem, smoothing))
    if kind == "refactor":
        band = problem.laplacian.band() if reach else np.zeros((grid.size, 1))
        return RefactoredStep(design, smoothing, threads, band)
    bands = problem.mirror_bands
    return FactoredStep(design, smoothing, threads, bands if smoothing else bands[:, :, -1:])


class _Cholmod:
    """w(λ) from CHOLMOD on the whole system: analysed once, refactored for each λ."""

    def __init__(self, problem: Problem, smoothing: float) -> None:
        cholmod = checks.extra("sksparse.cholmod", "cholmod", "w_step='cholmod'")
        layout, (ny, nx) = problem.layout, problem.grid.shape
        offsets = np.add.outer(np.arange(ny) * layout.tile_step, np.arange(nx))
        self.cells = np.add.outer(layout.origins(), offsets).ravel()
        by_source = np.argsort(problem.sampling.source, kind="stable")
        self.sampling = problem.stored_sampling[by_source][:, self.cells]
        tile = problem.laplacian.tile()
        rough = sp.kron(sp.identity(problem.design.tiles), smoothing * (tile.T @ tile))
        gram = self.sampling.T @ self.sampling
        # CHOLMOD wants every matrix in the pattern that it analysed, even where λ = 0 leaves zeros.
        self.system = sp.csc_matrix(abs(rough) + gram + sp.identity(len(self.cells)))
        self.system.sort_indices()
        entries = self.system.tocoo()
        self.rough, self.gram = (
            sp.csr_matrix(m)[entries.row, entries.col].A1 for m in (rough, gram)
        )
        self.factor = cholmod.analyze(self.system)

    def __call__(
        self, d: Floats, b: Floats, eta: float, lam: float, w: Floats
    ) -> tuple[float, float]:
        self.system.data[:] = self.rough + lam * self.gram
        self.factor.cholesky_inplace(self.system, beta=1 / eta)
        solution = self.factor(d[self.cells] / eta + lam * (self.sampling.T @ b))
        w[self.cells] = solution
        residual = self.sampling @ solution - b
        pull, misfit = self.sampling.T @ residual, float(np.linalg.norm(residual))
        return misfit, -(pull @ self.factor(pull)) / misfit if misfit else 0.0
