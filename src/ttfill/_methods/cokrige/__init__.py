"""Cokriging: one sparse linear model of the Earth, the events, the clocks and the noise.

The method is ours, not the paper's. `fit.py` lists its steps, and `terms.py` its unknowns.
"""

from ttfill._methods.cokrige.interface import COKRIGE

__all__ = ["COKRIGE"]
