"""The tables of docs/benchmarks.md, filled in as the benchmarks run."""

import re
from collections import defaultdict


class Table:
    """Rows and columns stand in the order in which they were first filled."""

    def __init__(self):
        self.cells = defaultdict(dict)

    def put(self, row, column, value, unit=""):
        self.cells[row][column] = value if isinstance(value, str) else _number(value) + unit

    def judge(self, row, value, unit, *, least=None, most=None, detail=""):
        """A figure beside its target. A miss is shown, and fails nothing: times vary."""
        target = f"≥ {least:g}" if least is not None else f"≤ {most:g}" if most is not None else ""
        missed = (least is not None and value < least) or (most is not None and value > most)
        self.put(row, "Measured", value, unit)
        for column, text in (
            ("Target", target + ", **missed**" * bool(missed)),
            ("Detail", detail),
        ):
            if text:
                self.put(row, column, text)

    def markdown(self):
        columns = list(dict.fromkeys(name for cells in self.cells.values() for name in cells))
        lines = [["", *columns], ["---"] * (len(columns) + 1)]
        lines += [[row, *(cells.get(c, "") for c in columns)] for row, cells in self.cells.items()]
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def fill_in(page, blocks):
    """The page with each text between ``<!-- bench: name -->`` and ``<!-- end -->`` replaced."""
    for name, text in blocks.items():
        marker = f"<!-- bench: {name} -->\n"
        page, found = re.subn(
            re.escape(marker) + ".*?(?=<!-- end -->)",
            lambda _, new=f"{marker}\n{text}\n": new,
            page,
            flags=re.DOTALL,
        )
        if found != 1:
            raise ValueError(f"the page needs one place for the table {name!r}")
    return page
