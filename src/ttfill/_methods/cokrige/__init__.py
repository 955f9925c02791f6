"""Cokriging: a Gaussian process over (source, receiver) pairs. It is ours, not the paper's.

Nearby sources have nearly the same residuals, every station has a delay of its own, and picks have
uncertainties. `terms` says how the covariance uses all three.
"""

from ttfill._methods.cokrige.held_screen import HeldScreen
from ttfill._methods.cokrige.method import COKRIGE
from ttfill._methods.cokrige.screening import find_misses, find_outliers

__all__ = ["COKRIGE", "HeldScreen", "find_misses", "find_outliers"]
