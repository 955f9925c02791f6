"""The checkerboard test of tomography.py, with a tenth of the picks late or early by 0.3 to 1 s.

It compares three defences. Each gets its own best damping, and the cut its best limit.
Run it with: python examples/bad_picks.py
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr
from tomography import DAMPINGS, NOISE, make_survey

import ttfill

CUTS = (0.3, 0.5, 0.7, 1.0)  # s
DEFENCES = (
    "no bad picks",
    "no defence",
    "residual cut",
    "robust loss",
    "screen",
    "screen, robust loss",
)


def invert(rays, times, damping, *, robust=False):
    """Damped least squares. A robust inversion reweights its picks as Cauchy's loss would."""
    weights = np.full(len(times), 1 / NOISE)
    for _ in range(8 if robust else 1):
        model = lsqr(sp.diags(weights) @ rays, weights * times, damp=damping, atol=1e-5)[0]
        weights = 1 / np.hypot(NOISE, (times - rays @ model) / 2.4)
    return model


def experiment(seed):
    """The relative error of the model for each defence."""
    picks, rays, truth = make_survey(seed)
    rng = np.random.default_rng(seed)
    shifts = rng.uniform(0.3, 1, len(picks)) * rng.choice([-1, 1], len(picks))
    times = picks.residual + (rng.random(len(picks)) < 0.1) * shifts
    trusted = ~ttfill.screen(picks.replace(residual=times), threshold=3).outliers

    def error(kept=slice(None), times=times, robust=False):
        models = (invert(rays[kept], times[kept], damping, robust=robust) for damping in DAMPINGS)
        return min(np.linalg.norm(model - truth) for model in models) / np.linalg.norm(truth)

    cut = min(error(np.abs(times) < limit) for limit in CUTS)
    clean = error(times=picks.residual)
    return clean, error(), cut, error(robust=True), error(trusted), error(trusted, robust=True)


if __name__ == "__main__":
    errors = np.array([experiment(seed) for seed in range(5)])
    print(f"{'defence':24} error of the model, in five surveys   mean")
    for name, row in zip(DEFENCES, errors.T, strict=True):
        print(f"{name:24}", *(f"{error:6.3f}" for error in row), f"{row.mean():8.3f}")
