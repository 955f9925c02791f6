"""Compiled kernels. The `.pxd` files beside them are their interface for Cython."""

from pathlib import Path

__all__ = ["get_include"]


def get_include() -> str:
    """The folder of `lanes.h`, for the C compiler of an extension that cimports the kernels."""
    return str(Path(__file__).parent)
