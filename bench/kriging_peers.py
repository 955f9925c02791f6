"""What a user would try instead of cokriging. Each maps picks and queries to predictions."""

import warnings

import numpy as np

from ttfill._api.baselines import constant_terms


def each_source(fit):
    """Make a peer from ``fit(xy, values, uncertainty, wanted_xy)``."""

    def predict(picks, source, x, y, station=None):
        known, wanted = np.column_stack([picks.x, picks.y]), np.column_stack([x, y])
        out = np.zeros(len(source))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for index in np.unique(source):
                own, asked = picks.source_index == index, source == index
                if own.sum() >= 6:
                    out[asked] = fit(
                        known[own], picks.residual[own], picks.uncertainty[own], wanted[asked]
                    )
                elif own.any():
                    out[asked] = picks.residual[own].mean()
        return out

    return predict


@each_source
def scikit_learn(xy, values, uncertainty, wanted):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    kernel = ConstantKernel(0.05) * Matern(20.0, nu=1.5) + ConstantKernel(0.02)
    return GaussianProcessRegressor(kernel, alpha=uncertainty**2).fit(xy, values).predict(wanted)


@each_source
def pykrige(xy, values, uncertainty, wanted):
    from pykrige.ok import OrdinaryKriging

    model = OrdinaryKriging(*xy.T, values, variogram_model="spherical", pseudo_inv=True)
    return model.execute("points", *wanted.T)[0]


@each_source
def verde(xy, values, uncertainty, wanted):
    import verde

    spline = verde.SplineCV(dampings=(1e-4, 1e-3, 1e-2, 1e-1), scoring="neg_mean_squared_error")
    return spline.fit(tuple(xy.T), values, uncertainty**-2).predict(tuple(wanted.T))


def terms(picks, source, x, y, station):
    """A constant for each source and each station; -1 is no station."""
    return constant_terms(picks, source, station)
