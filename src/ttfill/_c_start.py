"""Deciding what a compiled program's Python imports, before it imports anything of ours.

The C library runs this file by its path, so it may use only the standard library.
"""

import contextlib
import ctypes
import os
import site
import sys
import warnings
from collections.abc import Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from pathlib import Path

_SITE = str(Path(__file__).parents[1])
_BRING_LIBRARIES = {"numpy", "scipy", "pyproj", "netCDF4"}
# Those that crash if they are bound to the program's copy, and a symbol that betrays such a copy.
_CLASHES = {"pyproj": ("PROJ", "proj_create"), "netCDF4": ("HDF5", "H5open")}


def prepare(python: bytes | None) -> None:
    """`python` is the executable that the library started, or None if the program has its own."""
    _import_threading()
    if python is not None:
        _settle(os.fsdecode(python))
    if _SITE not in sys.path:
        sys.path.insert(0, _SITE)
    sys.meta_path.insert(0, _ThisPackage())
    if hasattr(os, "RTLD_DEEPBIND"):  # macOS keeps libraries apart by itself
        sys.meta_path.insert(0, _RefuseClashes() if _allocator_is_replaced() else _BindDeeply())


def _import_threading() -> None:
    """Before 3.13, Python does not end until the thread that first imported this has."""
    if "threading" not in sys.modules:
        import threading

        vars(threading).get("_shutdown_locks", set()).clear()


def _settle(python: str) -> None:
    """Give our own interpreter its packages, and keep it silent."""
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    warnings.simplefilter("ignore")
    sys.dont_write_bytecode = bool(os.environ.get("PYTHONDONTWRITEBYTECODE"))
    sys.pycache_prefix = os.environ.get("PYTHONPYCACHEPREFIX") or None
    if os.environ.get("PYTHONNOUSERSITE"):
        site.ENABLE_USER_SITE = False
    if python:  # even an isolated Python takes PYTHONEXECUTABLE for its own
        sys.executable = os.path.abspath(python)
    site.main()
    # Last, it supplies what the environment lacks, and hides nothing that the environment has.
    sys.path += filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))


class _ThisPackage:
    """Finds the ttfill that the C library was built with, whatever other is on the path."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [_SITE]) if name == "ttfill" else None


class _BindDeeply:
    """Loads an extension ahead of Python, so that it prefers its own libraries to the program's."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name.partition(".")[0] not in _BRING_LIBRARIES:
            return
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, ExtensionFileLoader):
            with contextlib.suppress(OSError):  # Python will meet the same error, and word it
                ctypes.CDLL(spec.origin, os.RTLD_DEEPBIND)


class _RefuseClashes:
    """Where libraries cannot be kept apart, an error is better than a crash."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name not in _CLASHES:
            return
        library, symbol = _CLASHES[name]
        if hasattr(ctypes.CDLL(None), symbol) and _is_wheel(name):
            raise ImportError(
                f"this program has its own {library} and replaces malloc or new, as jemalloc and "
                f"the sanitizers do, so the {library} in {name}'s wheel would clash with it"
            )


def _is_wheel(package: str) -> bool:
    """Whether it has a folder of libraries beside it."""
    spec = PathFinder.find_spec(package)
    folders = Path(spec.origin).parents[1].glob("*.libs") if spec and spec.origin else []
    return any(folder.stem.lower() == package.lower() for folder in folders)


def _allocator_is_replaced() -> bool:
    """If so, a library that is bound deeply would give the program's blocks to glibc to free."""
    return _is_replaced("malloc", "libc.so.6") or _is_replaced("_Znwm", "libstdc++.so.6")


def _is_replaced(symbol: str, home: str) -> bool:
    if (found := getattr(ctypes.CDLL(None), symbol, None)) is None:
        return False
    try:
        usual = ctypes.CDLL(home, os.RTLD_NOLOAD)[symbol]
    except OSError:
        return True
    return ctypes.cast(found, ctypes.c_void_p).value != ctypes.cast(usual, ctypes.c_void_p).value
