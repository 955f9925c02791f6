"""What `fit` returns."""

from collections.abc import Iterator, Mapping
from typing import Any

from ttfill._results.result import Result


class Results(Mapping[Any, Result]):
    """A `Result` for each phase, by name. The key is None for picks that name no phase."""

    def __init__(self, by_phase: Mapping[Any, Result]) -> None:
        self._by_phase: dict[Any, Result] = dict(by_phase)

    def __getitem__(self, phase: Any) -> Result:
        if phase not in self._by_phase:
            raise KeyError(f"no result for the phase {phase!r}, only for {list(self)}")
        return self._by_phase[phase]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._by_phase)

    def __len__(self) -> int:
        return len(self._by_phase)

    def __repr__(self) -> str:
        first = next(iter(self.values()))
        phases = ", ".join(map(str, self)) if first.phase is not None else "no phase"
        return f"<Results: {first.method} for {phases}, {len(first.sources):,} sources>"
