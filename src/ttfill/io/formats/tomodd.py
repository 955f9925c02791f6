"""The absolute.dat of tomoDD, whose hypocentres are in another file::

# id
station travel_time weight phase
"""

import re
from collections.abc import Iterator

from ttfill._data.tables.catalogue import Catalogue
from ttfill._data.tables.cells import collect, is_number
from ttfill._data.tables.delimited import is_comment
from ttfill._utils.messages import at, quote
from ttfill.io.file import File
from ttfill.io.formats.event_lines import Row
from ttfill.io.formats.pha import PICK_FIELDS, pick_fields

_START = re.compile(
    r"^[ \t]*#[ \t]*\d+\s*\n[ \t]*\S+(?:[ \t]+[-+.\deE]+){2}[ \t]+[A-Za-z]", re.MULTILINE
)


def recognise(file: File) -> bool:
    return _START.search(file.head) is not None


def parse(file: File) -> Catalogue:
    return Catalogue("tomodd", collect(file.name, _pick_rows(file), PICK_FIELDS, plain=True))


def _pick_rows(file: File) -> Iterator[Row]:
    name = ""
    for line, text in enumerate(file.lines, 1):
        if is_comment(text):
            words = text.lstrip()[1:].split()
            if words and all(map(is_number, words)):
                if len(words) > 1:
                    raise at(file.name, line, f"expected '# id', not {quote(text)}")
                name = words[0]
        elif fields := pick_fields(file, line, text, begun=bool(name)):
            yield line, [*fields, name]
