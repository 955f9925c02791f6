"""Compiled kernels. The `.pxd` files beside them are their interface for Cython."""

from pathlib import Path

__all__ = ["get_include"]


def get_include() -> str:
    """The folder of `lanes.h`, for the C compiler of an extension that cimports the kernels.

    Returns
    -------
    str

    Examples
    --------
    >>> Path(ttfill.kernels.get_include(), "lanes.h").exists()
    True
    """
    return str(Path(__file__).parent)
