"""Reference travel times. What is left of a pick after its reference time is interpolated."""

from ttfill.reference.curve import fit_curve
from ttfill.reference.layered import LayeredModel
from ttfill.reference.protocol import Reference

__all__ = ["LayeredModel", "Reference", "fit_curve"]
