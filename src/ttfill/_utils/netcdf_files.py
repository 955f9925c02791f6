"""Creating and opening NetCDF files, and keeping nested states in their groups."""

import contextlib
import importlib.util
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttfill._utils.types import State

_JSON = "json"  # the variable that holds all that is no array


@contextlib.contextmanager
def created(path: Path) -> Iterator[Any]:
    """A new file. The library reports a full disk as a RuntimeError, and names no cause."""
    import netCDF4

    try:
        with netCDF4.Dataset(path, "w") as file:
            yield file
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"the disk or your quota may be full ({error})") from error


def opened(path: Path) -> contextlib.AbstractContextManager[Any]:
    """A file to read as it is stored. In some compiled programs, netCDF4 cannot be loaded."""
    try:
        import netCDF4
    except ImportError as refusal:
        if not importlib.util.find_spec("pyfive"):
            raise ImportError(f"{refusal}; the extra ttfill[pyfive] does without it") from None
        from ttfill._utils import pure_netcdf

        return pure_netcdf.opened(path)
    file = netCDF4.Dataset(path)
    file.set_auto_maskandscale(False)
    return file


def write_state(group: Any, state: State) -> None:
    """Arrays become variables with checksums, and a state that holds arrays becomes a group."""
    plain = {}
    for name, value in state.items():
        if isinstance(value, np.ndarray):
            _write_array(group, name, value)
        elif _holds_arrays(value):
            write_state(group.createGroup(name), value)
        else:
            plain[name] = value
    if plain:
        _write_array(group, _JSON, np.frombuffer(json.dumps(plain).encode(), np.uint8))


def read_state(group: Any) -> State:
    state: State = {name: _read_array(variable) for name, variable in group.variables.items()}
    plain = json.loads(state.pop(_JSON).tobytes()) if _JSON in state else {}
    return {**plain, **state, **{name: read_state(inner) for name, inner in group.groups.items()}}


def _holds_arrays(value: Any) -> bool:
    return isinstance(value, np.ndarray) or (
        isinstance(value, dict) and any(map(_holds_arrays, value.values()))
    )


def _write_array(group: Any, name: str, array: NDArray[Any]) -> None:
    """Text is held as rows of UTF-8, and flags as bytes. HDF5's checksum would follow an edit."""
    kind = {"U": "text", "b": "flags"}.get(array.dtype.kind)
    if kind == "text":
        encoded = np.char.encode(array, "utf-8") if array.size else array.astype("S1")
        array = encoded[..., None].view(np.uint8)
    elif kind == "flags":
        array = array.astype(np.uint8)
    axes = [f"n{size}" for size in array.shape]
    for axis, size in zip(axes, array.shape, strict=True):
        if axis not in group.dimensions:
            group.createDimension(axis, size)
    variable = group.createVariable(
        name, array.dtype, axes, zlib=True, complevel=1, fletcher32=True, fill_value=False
    )
    if kind:
        variable.kind = kind
    variable.crc32 = np.uint32(zlib.crc32(array.tobytes()))
    if array.size:
        variable[...] = array


def _read_array(variable: Any) -> NDArray[Any]:
    array, kind = np.ascontiguousarray(variable[...]), variable.__dict__.get("kind")
    if (stored := variable.__dict__.get("crc32")) is not None and stored != zlib.crc32(
        array.tobytes()
    ):
        raise ValueError("an array was changed after it was saved")
    if kind != "text":
        return array.astype(bool) if kind == "flags" else array
    if array.max(initial=0) < 128:  # ASCII needs only widening, which is far faster
        return array.astype(np.uint32).view(f"U{array.shape[-1]}")[..., 0]
    return np.char.decode(array.view(f"S{array.shape[-1]}")[..., 0], "utf-8")
