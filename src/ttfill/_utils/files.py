"""Put a file in place whole or not at all, and never over an input."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO, TypeAlias

from ttfill.errors import InputError, TooLargeError

PathLike: TypeAlias = str | os.PathLike[str]
Inputs: TypeAlias = Iterable[PathLike | None]


def require_writable(path: PathLike, inputs: Inputs = ()) -> Path:
    """The file that `path` leads to, if we may write it."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}")
        for given in inputs:
            if given and target.exists() and Path(given).exists() and target.samefile(given):
                raise InputError(f"will not write {path} over the input {given}")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
        raise InputError(f"cannot write {path}: permission denied")
    return target


def require_disk(path: PathLike, size: float, remedy: str) -> None:
    """Raise `TooLargeError` if `size` bytes will not fit where `path` is to go."""
    free = shutil.disk_usage(Path(os.path.realpath(path)).parent).free
    if size > free:
        raise TooLargeError(
            f"{path} would take about {size / 1e9:,.1f} GB and its disk has "
            f"{free / 1e9:,.1f} GB free: {remedy}"
        )


@contextlib.contextmanager
def atomic(path: PathLike, inputs: Inputs = ()) -> Iterator[Path]:
    """Yield a scratch file with the same suffix, which becomes `path` if the block succeeds.

    Parameters
    ----------
    path : path
    inputs : paths, optional
        Files that must not be replaced, under whatever name or link. None is skipped.
    """
    target = require_writable(path, inputs)
    scratch = target.with_name(f".ttfill-{secrets.token_hex(6)}{Path(path).suffix[:16]}")
    try:
        scratch.touch(exist_ok=False)  # unlike mkstemp, this respects the umask
        if target.exists():
            shutil.copymode(target, scratch)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic_text(path: PathLike, inputs: Inputs = ()) -> Iterator[TextIO]:
    """`atomic`, opened for UTF-8 with the same line ends on every system."""
    with atomic(path, inputs) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        yield file
