"""The covariance of cokriging, as a table. Each term is

    amplitude² · k(source, source′) · k(receiver, receiver′) · ⟨feature(ray), feature(ray′)⟩.

ONE is constant and SAME is the identity. The other kernels have a range, whose first guess is a
multiple of the typical distance between sources or between stations.
"""

from typing import NamedTuple

from ttfill.kernels.covariance_blocks import Shape


class Kernel(NamedTuple):
    shape: Shape
    guess: float = 0.0


PARTS = ("source", "receiver")
ONE, SAME = Kernel(Shape.ONE), Kernel(Shape.SAME)


def exponential(guess: float) -> Kernel:
    return Kernel(Shape.EXPONENTIAL, guess)


def matern(guess: float) -> Kernel:
    """Of order 3/2."""
    return Kernel(Shape.MATERN, guess)


def height(guess: float) -> Kernel:
    """Matérn 3/2 in elevation alone."""
    return Kernel(Shape.HEIGHT, guess)


class Term(NamedTuple):
    name: str
    guess: float  # of the amplitude, as a share of the residuals' spread
    source: Kernel
    receiver: Kernel
    feature: str = "none"


TERMS = (
    Term("structure", 0.4, ONE, matern(0.5)),
    Term("paths", 0.6, matern(1.0), matern(0.5), "length"),
    Term("near the source", 0.25, exponential(0.15), matern(1.0), "length"),
    Term("near the station", 0.15, exponential(0.7), exponential(0.2), "length"),
    Term("own field", 0.07, SAME, matern(0.7), "length"),
    Term("station paths", 0.07, exponential(0.7), SAME, "length"),
    Term("station delay", 0.12, ONE, SAME),
    Term("topography", 0.07, ONE, height(3.0)),
    Term("origin time", 0.1, SAME, ONE),
    Term("source region", 0.25, exponential(1.0), ONE),
    Term("mislocation", 0.05, SAME, ONE, "direction"),
    Term("distance curve", 0.2, exponential(1.0), ONE, "distance"),
)

# What a relocation finds for each source, and so takes out of the covariance.
SOURCE_ERRORS = ("origin time", "mislocation")
RELOCATED = "relocated"  # a parameter that marks a covariance of relocated sources

# A field is the sum of three layers, which another phase takes in different proportions.
ORIGINS, STATIONS, PATHS = LAYERS = range(3)


def layer(term: Term) -> int:
    return ORIGINS if term.name == "origin time" else STATIONS if term.source == ONE else PATHS


def supported(positions: bool, elevations: bool) -> list[Term]:
    """The terms that can do with or without the sources' positions and the stations' elevations."""
    kept = [term for term in TERMS if elevations or term.receiver.shape != Shape.HEIGHT]
    if positions:
        return kept
    # What neighbouring sources would have shared is then each source's own.
    return [
        term._replace(guess=0.5) if term.source == SAME else term
        for term in kept
        if not term.source.guess and term.feature in ("none", "length")
    ]


# Where each feature stands in the output of `Ends.features`.
SPANS = {"none": (0, 0), "direction": (0, 3), "length": (3, 4), "distance": (4, 10)}


def range_name(term: Term, part: str) -> str:
    return f"{term.name}: {part} range"
