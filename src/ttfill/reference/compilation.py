"""Compilation of the ray kernels with Numba."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(kernel: Kernel) -> Kernel:
    """`kernel` as machine code, cached on disk if there is anywhere to write."""
    import numba

    njit = functools.partial(numba.njit, kernel, nogil=True, error_model="numpy")
    try:
        return cast(Kernel, njit(cache=True))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(Kernel, njit())
