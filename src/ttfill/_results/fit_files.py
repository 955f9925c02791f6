"""A fit as one NetCDF file, which holds arrays and JSON and nothing that runs."""

import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ttfill._utils.files import Inputs, PathLike, atomic
from ttfill._utils.netcdf_files import created, opened, read_state, write_state
from ttfill._utils.types import State
from ttfill._utils.version import VERSION
from ttfill.errors import InputError

FORMAT_VERSION = 5
_HDF = b"\x89HDF"


def write_fit(state: State, path: PathLike, inputs: Inputs) -> None:
    with atomic(path, inputs) as scratch, created(scratch) as file:
        file.title = "A fit to seismic travel times"
        file.setncatts({"ttfill_content": "fit", "ttfill_version": VERSION})
        file.ttfill_format_version = FORMAT_VERSION
        write_state(file, state)


def is_netcdf(path: PathLike) -> bool:
    """Whether it begins as a fit file does. No catalogue that we read does."""
    if not Path(path).is_file():  # a pipe can be read only once
        return False
    try:
        with Path(path).open("rb") as file:
            return file.read(len(_HDF)) == _HDF
    except OSError:
        return False


def read_fit(path: PathLike) -> State:
    if not Path(path).is_file():  # the NetCDF library would take a URL for a server
        raise InputError(f"cannot read {path}: there is no such file")
    if not is_netcdf(path):
        raise InputError(f"{path} is no saved fit: those are NetCDF files, from ttfill fit or save")
    with intact(path), opened(Path(path).absolute()) as file:
        if not (refusal := _wrong_kind(file.__dict__)):
            return read_state(file)
    raise InputError(f"{path} {refusal}")


@contextmanager
def intact(path: PathLike) -> Iterator[None]:
    """Whatever goes wrong inside is put down to damage."""
    try:
        yield
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is cut off or damaged ({error}): copy it again, or fit again"
        ) from None


def _wrong_kind(attributes: dict[str, Any]) -> str | None:
    version = attributes.get("ttfill_format_version")
    if version is None:
        return "is no saved fit: it was not written by ttfill"
    if attributes.get("ttfill_content") != "fit":
        return "holds maps or volumes, not a fit: ttfill fit writes one"
    if isinstance(version, numbers.Integral) and int(version) <= FORMAT_VERSION:
        return None
    return f"has format version {version}, and this ttfill reads up to {FORMAT_VERSION}: upgrade it"
