"""Cokriging: the mean and the variance of a Gaussian process over pairs, given the picks.

The method is ours, not the paper's. Its covariance and its noise are defined a level up, since the
paper's methods find their outliers with them too. Here are its solvers and its predictions.
"""

from ttfill._methods.cokrige.method import COKRIGE

__all__ = ["COKRIGE"]
