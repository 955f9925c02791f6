"""Changing the weights of some picks in the text of a file, and nothing else in it."""

import re
from collections import Counter

import numpy as np

from ttfill._data.tables.catalogue import Catalogue
from ttfill._data.tables.cells import to_number
from ttfill._data.tables.table import TextFormat
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError
from ttfill.io.file import decode
from ttfill.io.formats import src_rec

_WORDS = re.compile(r'(?:"[^"]*"|[^ \t])+')
_CLASSES = "classes of weight cannot be scaled: drop the outliers instead, or write another format"


def own_format(catalogue: Catalogue) -> str | None:
    """That of a catalogue whose text is at hand: "pha", "src_rec" or "table"."""
    return None if catalogue.content is None else re.split("[ ,]", catalogue.format)[0]


def edited(catalogue: Catalogue, growth: Floats) -> bytes:
    """The file with each pick's uncertainty times its `growth`. An infinite one drops the line."""
    assert catalogue.content is not None
    table, format = catalogue.picks, own_format(catalogue)
    lines, encoding = _lines(catalogue.content, table.file)
    texts = [line.rstrip("\r\n") for line in lines]
    endings = [line[len(text) :] for line, text in zip(lines, texts, strict=True)]
    numbers, reweighed = table.lines - 1, (growth > 1) & np.isfinite(growth)
    dropped = set(numbers[np.isinf(growth)].tolist())
    touched = numbers if reweighed.any() else numbers[growth > 1]  # all may get a new column
    if format == "table" and any(texts[n].count('"') % 2 for n in touched):
        raise InputError(
            f"{table.file} has cells that run over several lines: write a .pha instead"
        )
    if reweighed.any() and catalogue.format.endswith("with classes"):
        raise InputError(_CLASSES)
    if reweighed.any() and format == "table":
        assert table.layout is not None
        _reweigh_table(texts, table.layout, numbers, np.where(reweighed, growth, 1))
    elif reweighed.any():
        times = table.columns["travel_time"]
        for row in np.flatnonzero(reweighed):
            text = texts[numbers[row]]
            texts[numbers[row]] = (
                _scaled(text, _WORDS, 2, 1 / growth[row])
                if format == "pha"
                else _reweighed_receiver(text, times[row], growth[row])
            )
    if format == "src_rec":
        _recount(texts, dropped)
    kept = (texts[n] + endings[n] for n in range(len(texts)) if n not in dropped)
    return "".join(kept).encode(encoding)


def _lines(raw: bytes, file: str) -> tuple[list[str], str]:
    """Latin-1 carries any bytes through unchanged. Only UTF-16 and UTF-32 need decoding."""
    if b"\0" in raw:
        return [
            f"{line}\n" for line in "\n".join(decode(raw, file)).removesuffix("\n").split("\n")
        ], "utf-8"
    return [line.decode("latin-1") for line in raw.splitlines(keepends=True)], "latin-1"


def _scaled(text: str, cells: re.Pattern[str], position: int, factor: float) -> str:
    """The line with one of its numbers multiplied."""
    cell = list(cells.finditer(text))[position]
    written = cell[0].strip(' \t"')
    value = f"{(to_number(written) or 0.0) * factor:.4g}"
    if "," in written:
        value = value.replace(".", ",")
    return text[: cell.start()] + cell[0].replace(written, value) + text[cell.end() :]


def _reweighed_receiver(text: str, time: float, growth: float) -> str:
    """The weight is one over a variance. It follows the time, and may be left unsaid."""
    line, mark, comment = text.partition(" #")
    fields = _WORDS.findall(line)
    if len(fields) == 8 or to_number(fields[-2]) != time:
        line = f"{line.rstrip()} 1"
    return _scaled(line, _WORDS, -1, growth**-2) + mark + comment


def _recount(texts: list[str], dropped: set[int]) -> None:
    """Each source line of a src_rec file says how many lines follow it."""
    lost, source = Counter[int](), 0
    for number, text in enumerate(texts):
        source = number if src_rec.is_source_line(text) else source
        lost[source] += number in dropped
    for source, count in (+lost).items():
        cell = list(_WORDS.finditer(texts[source]))[11]
        left = str(round(to_number(cell[0]) or 0) - count).rjust(len(cell[0]))
        texts[source] = texts[source][: cell.start()] + left + texts[source][cell.end() :]


def _reweigh_table(texts: list[str], layout: TextFormat, numbers: Indices, growth: Floats) -> None:
    """A table with neither uncertainties nor weights gets a column of weights."""
    separator, positions = layout.separator, layout.positions
    mark = re.escape(separator)
    cells = _WORDS if separator == " " else re.compile(f'(?:^|(?<={mark}))(?:"[^"]*"|[^{mark}])*')
    if "uncertainty" in positions or "weight" in positions:
        name, power = ("uncertainty", 1) if "uncertainty" in positions else ("weight", -1)
        for number, factor in zip(numbers[growth > 1], growth[growth > 1], strict=True):
            texts[number] = _scaled(texts[number], cells, positions[name], factor**power)
    elif "weight_class" in positions:
        raise InputError(_CLASSES)
    else:
        _add_weights(texts, layout, dict(zip(numbers.tolist(), 1 / growth, strict=True)))


def _add_weights(texts: list[str], layout: TextFormat, weights: dict[int, float]) -> None:
    """Lines that hold no pick, such as one of units, need a cell too."""
    header, blank = texts[layout.header_line - 1], "-" if layout.separator == " " else ""
    for number, text in enumerate(texts[layout.header_line - 1 :], layout.header_line - 1):
        if number in weights:
            texts[number] += f"{layout.separator}{weights[number]:.4g}"
        elif text == header:
            texts[number] += f"{layout.separator}weight"
        elif text.strip() and not text.lstrip().startswith("#"):
            texts[number] += layout.separator + blank
