"""The paper's methods as a careful user of NumPy, SciPy, CHOLMOD and PyProximal would write them.

They take the sparse matrices from ttfill's operators, and nothing else.
"""

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from ttfill.operators import Laplacian, Layout, Sampling, energy_order

GAMMA, RANK = 1 / 774_400, 40


class PaperProblem:
    """A, LᵀL/γ and b, on the raveled tessellated matrix."""

    def __init__(self, picks, grid):
        sources = len(picks.sources)
        self.layout = Layout(energy_order(picks.source_index, picks.residual, sources), grid.shape)
        index = np.arange(sources * grid.size).reshape(sources, *grid.shape)
        cube_entry = self.layout.to_matrix(index).astype(int).ravel()
        tile = Laplacian(grid).tile()
        rough = sp.kron(sp.identity(sources), tile.T @ tile / GAMMA, format="csr")
        self.rough = rough[cube_entry][:, cube_entry]
        self.a = Sampling(grid, sources, picks.source_index, picks.x, picks.y).matrix[:, cube_entry]
        self.b, self.shape = picks.residual, self.layout.shape
        self.zero_filled = (self.a.T @ self.b).reshape(self.shape)

    def first_factors(self):
        u, values, vt = np.linalg.svd(self.zero_filled)
        return u[:, :RANK] * values[:RANK] ** 0.5, vt[:RANK].T * values[:RANK] ** 0.5

    def hessian(self, lam):
        return (lam * (self.a.T @ self.a) + self.rough).tocsr()


def cholmod_relax(picks, grid, mode):
    """Algorithm 1 with the whole system analysed once, and refactored for each λ.

    Newton's method runs on 1/misfit with the analytic slope, warm-started, to 1e-8.
    """
    from sksparse.cholmod import analyze

    problem = PaperProblem(picks, grid)
    sigma, pull = 0.06 * len(picks) ** 0.5, problem.a.T @ problem.b
    observed, system = problem.a.sum(axis=0), sp.csc_matrix(sp.tril(problem.rough))
    system.sort_indices()
    diagonal = system.indptr[:-1]
    smooth_diagonal = system.data[diagonal]
    factor = analyze(system, mode=mode)
    w, (left, right) = problem.zero_filled, problem.first_factors()
    lam, factorisations = 0.0, 0
    for iteration in range(90):
        eta = 4.17 ** -(iteration // 30)
        left = np.linalg.solve(eta * np.eye(RANK) + right.T @ right, (w @ right).T).T
        right = np.linalg.solve(eta * np.eye(RANK) + left.T @ left, left.T @ w).T
        target = (left @ right.T).ravel() / eta
        while True:
            system.data[diagonal] = smooth_diagonal + lam * observed + 1 / eta
            factor.cholesky_inplace(system)
            factorisations += 1
            solution = factor(target + lam * pull)
            residual = problem.a @ solution - problem.b
            misfit = np.linalg.norm(residual)
            if abs(misfit - sigma) <= 1e-8:
                break
            gradient = problem.a.T @ residual
            lam = max(lam + (misfit / sigma - 1) * misfit**2 / (gradient @ factor(gradient)), 0)
        w = solution.reshape(problem.shape)
    return problem.layout.to_cube(w), factorisations


def pyproximal_fista(picks, grid, lam=2250.0):
    """The objective after 1,500 iterations of PyProximal's accelerated proximal gradient."""
    import pyproximal

    problem = PaperProblem(picks, grid)
    hessian, pull = problem.hessian(lam), lam * (problem.a.T @ problem.b)

    class Smooth(pyproximal.ProxOperator):
        def __call__(self, x):
            return (x @ (hessian @ x) + lam * problem.b @ problem.b) / 2 - pull @ x

        def grad(self, x):
            return hessian @ x - pull

    smooth, nuclear = Smooth(None, True), pyproximal.Nuclear(problem.shape)
    largest = sp.linalg.eigsh(hessian, 1, tol=1e-4, return_eigenvectors=False)[0]
    x = pyproximal.optimization.primal.ProximalGradient(
        smooth,
        nuclear,
        problem.zero_filled.ravel(),
        tau=1 / largest,
        niter=1500,
        acceleration="fista",
    )
    return smooth(x) + np.linalg.norm(x.reshape(problem.shape), "nuc")


def scipy_lbfgs(picks, grid, lam=4500.0):
    """The objective after 1,500 iterations of SciPy's L-BFGS-B."""
    problem = PaperProblem(picks, grid)
    hessian, pull = problem.hessian(lam), lam * (problem.a.T @ problem.b)
    constant = lam * problem.b @ problem.b / 2

    def objective(x):
        left, right = np.split(x.reshape(-1, RANK), [problem.shape[0]])
        w = (left @ right.T).ravel()
        slope = hessian @ w - pull
        value = (w @ (slope - pull) + x @ x) / 2 + constant
        slope = slope.reshape(problem.shape)
        return value, x + np.vstack([slope @ right, slope.T @ left]).ravel()

    options = {"maxiter": 1500, "maxfun": 10_000, "ftol": 0, "gtol": 0}
    start = np.vstack(problem.first_factors()).ravel()
    return scipy.optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", options=options
    ).fun
