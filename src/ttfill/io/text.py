"""Text as people save it: encodings, line ends, numbers and names."""

import codecs
import math
import os
import re
import unicodedata
from pathlib import Path

from ttfill._utils.files import PathLike as PathLike
from ttfill._utils.messages import at
from ttfill.errors import InputError, warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = {
    (
        b"\x28\xb5\x2f\xfd",
        b"7z\xbc\xaf",
        b"Rar!",
    ): "is packed with zstd, 7z or rar: unpack it first",
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"): "is a workbook or Parquet: save it as CSV",
    (b"MATLAB 5", b"MATLAB 7"): "is a MATLAB file: ttfill.datasets reads the paper's",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "is NetCDF or HDF, not text",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_EMPTY = {"", "-", "na", "n/a", "#n/a", "null", "none"}
# What a spreadsheet would run, or our reader skip as a comment; and the same already shielded.
_NEEDS_SHIELD = re.compile(r"['\s]*(?:[-=+@#%\t\r]|```)")


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, or an error that says why not."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    try:
        return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def decode(raw: bytes, file: str) -> list[str]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    for magic, cause in _BINARY.items():
        if raw.startswith(magic):
            raise InputError(f"{file} {cause}")
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{file} is broken {encoding.upper()}: {error.reason}") from None
        text = _decode_windows(raw.removeprefix(codecs.BOM_UTF8), file)
    # Marks also turn up inside files that were joined with cat; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise at(file, line, "found a NUL byte, so this is not plain text")
    if not text or text.isspace():
        raise InputError(f"{file} is empty")
    return unicodedata.normalize("NFC", text).split("\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    if re.match(rb"(?:[^\0]\0){4}", raw):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){4}", raw) else "utf-8"


def _decode_windows(raw: bytes, file: str) -> str:
    """UTF-8 where it is well formed, and Windows-1252 for the other bytes."""
    if b"\0" in raw:
        raise InputError(f"{file} is not a text file")
    text = raw.decode(errors="surrogateescape")
    # Western words have an accent here and there. Longer runs are another script, and
    # well-formed letters beside them mean that two encodings are mixed.
    if doubt := re.search("[\udc80-\udcff]{3}|[^\0-\x7f\udc80-\udcff]", text):
        line = text.count("\n", 0, doubt.start()) + 1
        warn(
            f"{file}, line {line}: the encoding is not UTF-8 and may not be Windows-1252, "
            "as which it was read. If names look wrong, save the file as UTF-8"
        )
    return text.translate(_WINDOWS_1252)


def to_number(cell: str) -> float | None:
    """The number in a cell, NaN if it is empty, or None if it holds something else."""
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan if cell.strip().lower() in _EMPTY else None


def is_number(cell: str) -> bool:
    """Whether a cell holds a finite number."""
    value = to_number(cell)
    return value is not None and math.isfinite(value)


def shield(name: str) -> str:
    """A name with an apostrophe in front, if a spreadsheet would take it for a formula."""
    return f"'{name}" if _NEEDS_SHIELD.match(name) else name


def unshield(cell: str) -> str:
    """The name in a cell: the inverse of `shield`, without the spaces around it."""
    name = cell.strip()
    return name[1:] if name.startswith("'") and _NEEDS_SHIELD.match(name, 1) else name
