"""What a phase label stands for: a first arrival, a later phase, or no arrival at all."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ttfill._utils.grouping import factorise
from ttfill._utils.types import Flags, Names

WAVES = ("P", "S")
_SCARCER = 3  # times
_FEWEST_TO_LEAD = 20  # picks

# An onset may stand in front, as in ePg. A second P or S, as in pP, makes a later phase.
_FIRST_ARRIVAL = re.compile(r"[IE]?([PS])[GBN*1]?", re.IGNORECASE)
_AMPLITUDE = re.compile(r"I?AM.*|IVM.*|M[LBSWD].*|MAX.*|END|CODA", re.IGNORECASE)


def wave(label: Any) -> str | None:
    """P or S for the label of a first arrival, such as p, Pg or Sn; otherwise None."""
    match = _FIRST_ARRIVAL.fullmatch(str(label).strip())
    return match[1].upper() if match else None


def family(label: Any) -> Any:
    """The phase that a label is fitted with by default: its wave, or else itself."""
    return wave(label) or label


def other_wave(label: str) -> str:
    """Sg for Pg, p for s, and so on."""
    return label.translate(str.maketrans("PSps", "SPsp"))


def passes_for_first_arrival(label: Any) -> bool:
    """Whether it is a later phase that begins like P or S, as PmP and pP do."""
    return wave(label) is None and str(label).upper().startswith(WAVES)


def is_amplitude(label: str) -> bool:
    """Whether a pick marks where an amplitude or a coda was read."""
    return _AMPLITUDE.fullmatch(label) is not None


def amplitude_rows(labels: Names) -> Flags:
    return _where(labels, is_amplitude)


def rows_of(labels: Names, phase: Any) -> Flags:
    """The picks of a phase. P and S take in all their kin; any other label stands for itself."""
    asked = str(phase)
    if asked in WAVES:
        return _where(labels, lambda label: wave(label) == asked)
    if wave(asked):
        return _where(labels, lambda label: label.upper() == asked.upper())
    return _where(labels, lambda label: label == asked)


def lead_of(labels: Names | None, phase: Any) -> str | None:
    """The wave that leads a phase in a joint fit. S follows P, unless P is far the scarcer."""
    if labels is None or phase not in WAVES:
        return None
    p, s = (int(rows_of(labels, name).sum()) for name in WAVES)
    lead, count = ("P", p) if _SCARCER * p >= s else ("S", s)
    return lead if lead != phase and count >= _FEWEST_TO_LEAD else None


def _where(labels: Names, test: Callable[[str], bool]) -> Flags:
    index, first = factorise(labels)
    return np.array([test(str(label)) for label in labels[first].tolist()], dtype=bool)[index]
