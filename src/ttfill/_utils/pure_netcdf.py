"""Reading a NetCDF file through pyfive, which does without HDF5's C library."""

import contextlib
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyfive
from pyfive.core import InvalidHDF5File


@contextlib.contextmanager
def opened(path: Path) -> Iterator["_Node"]:
    try:
        with pyfive.File(path) as file:
            yield _Node(file)
    except (InvalidHDF5File, AssertionError, struct.error, zlib.error) as error:
        raise OSError(str(error)) from error


class _Node:
    """A group or a variable, with as much of netCDF4's interface as `read_state` uses."""

    def __init__(self, node: Any) -> None:
        self._node = node
        vars(self).update((name, _plain(value)) for name, value in node.attrs.items())

    def __getitem__(self, index: Any) -> Any:
        return self._node[index]

    @property
    def groups(self) -> dict[str, "_Node"]:
        return self._members(pyfive.Group)

    @property
    def variables(self) -> dict[str, "_Node"]:
        arrays = self._members(pyfive.Dataset).items()
        return {name: a for name, a in arrays if vars(a).get("CLASS") != "DIMENSION_SCALE"}

    def _members(self, kind: type) -> dict[str, "_Node"]:
        return {name: _Node(node) for name, node in self._node.items() if isinstance(node, kind)}


def _plain(attribute: Any) -> Any:
    if isinstance(attribute, bytes):
        return attribute.decode()
    return attribute[0] if isinstance(attribute, np.ndarray) and len(attribute) == 1 else attribute
