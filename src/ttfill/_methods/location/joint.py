"""The steps of a relocation.

Each event is first located alone. A sample of them, or all if they are few, is then located
together with the Earth, and the others in that Earth, a block at a time.
"""

from concurrent.futures import Executor

import numpy as np

from ttfill._methods.hypocentres import Hypocentres
from ttfill._methods.location.alone import first_moves
from ttfill._methods.location.arrivals import Arrivals
from ttfill._methods.location.block import EventBlock
from ttfill._methods.location.earth import smoothed_places
from ttfill._methods.location.passes import Model, Passes, blocks_of
from ttfill._methods.location.prior import Prior
from ttfill._methods.location.shrinkage import shrunk
from ttfill._utils.executors import run_jobs
from ttfill._utils.grouping import renumbered
from ttfill._utils.statistics import robust_spread
from ttfill._utils.threads import blas_threads, on_threads
from ttfill._utils.types import Flags, Floats, Indices

_TASK = "relocating the other events"
# Picks: so many are all sampled, and of many more, these decide the Earth fifteen times over.
_WHOLE, _SAMPLE = 14_000, 10_000
_MOST_PICKS = 200  # of an event; more would add little but their cost
_STEPS = 3  # for an event outside the sample, which starts near its answer
# On the error bars, which take the covariance and the rays for exact. On synthetic volcanoes they
# hold four in five of the true coordinates without it.
_WIDENING = 1.5
# On the doubt, since an event's weights favour the picks that agree with its place. Without it, the
# intervals of predicted times hold too few held-out picks.
_CLINGING = 1.5

_Answer = tuple[Indices, Floats, Floats, Floats]  # events; and their moves, variances and doubt


@blas_threads(1)
def relocate(
    arrivals: Arrivals, robust: bool, executor: Executor | None, threads: int | None
) -> Hypocentres:
    prior, free = Prior.of(arrivals), arrivals.free
    arrivals = arrivals.take(_thinned(arrivals))
    moves, misses = first_moves(arrivals, prior)
    # As in any fit, a pick is at first allowed 2.5 times a spread that is doubled for the Earth.
    extra = robust * np.maximum((misses / 2.5) ** 2 - (2 * robust_spread(misses)) ** 2, 0)
    sampled = _sample(arrivals)
    passes = Passes(
        arrivals, np.flatnonzero(sampled), prior, moves, extra if robust else None, threads
    )
    passes.run()
    answers = on_threads(
        None,
        lambda block: _answer(block, moves[block.events], passes.model),
        passes.blocks,
        threads,
    )
    if not sampled.all():
        answers += _locate_others(passes, ~sampled, extra, executor)

    variances, doubt = np.zeros((len(free), 4)), np.zeros((len(free), 4, 4))
    for events, *answer in answers:
        moves[events], variances[events], doubt[events] = answer
    variances[~free], doubt[~free] = 0, 0
    moves[free], doubt[free] = shrunk(moves[free], doubt[free], prior)
    picks = np.bincount(arrivals.picks.source, minlength=len(free)) * free
    moves = arrivals.underground(moves)
    if free[arrivals.picks.source].all():
        moves[free, 3] -= _common_delay(arrivals.take(sampled), moves)
    return Hypocentres(moves, _WIDENING**2 * variances, _CLINGING * doubt, picks, arrivals.length)


def _common_delay(arrivals: Arrivals, moves: Floats) -> float:
    """What the moves add to the usual time of the first wave.

    Without a fixed source, only the model's Vp/Vs tells a shift of all the origin times from a
    delay at all the stations. That is rarely known well enough, so the catalogue's level stands.
    """
    wave = arrivals.wave[arrivals.picks.station]
    first = arrivals.take(wave == wave.min())
    gained = first.linearised(np.zeros_like(moves))[0] - first.linearised(moves)[0]
    return float(np.median(gained) * arrivals.ratios[wave.min()])


def _locate_others(
    passes: Passes, rows: Flags, extra: Floats, executor: Executor | None
) -> list[_Answer]:
    model, moves, arrivals, extra = passes.model, passes.moves, passes.every.take(rows), extra[rows]
    places = smoothed_places(passes.every, moves, passes.prior)
    picks = arrivals.picks.replace(sources=places)
    members, noise = blocks_of(picks), model.scales(picks)

    def job(own: Indices) -> tuple[EventBlock, Model, Floats, Floats, Floats | None]:
        block = EventBlock(arrivals, own, passes.prior, noise[own], extra[own])
        scales = noise[own] if passes.robust else None
        return block, model, places[block.events], moves[block.events], scales

    if executor is None:
        return on_threads(_TASK, lambda own: _locate(*job(own)), members, passes.threads)
    return list(run_jobs(_TASK, _locate, map(job, members), len(members), executor))


def _locate(
    block: EventBlock, model: Model, places: Floats, moves: Floats, scales: Floats | None
) -> _Answer:
    with blas_threads(1):
        block.place(model.earth, places)
        for _ in range(_STEPS):
            block.linearise(moves, model.mean)
            if scales is not None:
                block.reweigh(model.weights, scales, model.tails)
            moves = block.arrivals.underground(moves + block.step(model.weights))
        return _answer(block, moves, model)


def _answer(block: EventBlock, moves: Floats, model: Model) -> _Answer:
    return block.events, moves, block.variances(model.root), block.doubt()


def _thinned(arrivals: Arrivals) -> Indices:
    """At most `_MOST_PICKS` rows of each event, at the same stations for all as far as can be."""
    picks = arrivals.picks
    rank = np.random.default_rng(0).permutation(len(picks.stations))[picks.station]
    turn = np.arange(len(picks)) - np.searchsorted(picks.source, picks.source)
    return np.sort(np.lexsort((rank, picks.source))[turn < _MOST_PICKS])


def _sample(arrivals: Arrivals) -> Flags:
    """The picks of an even sample of the free events, and of the fixed ones, which anchor them."""
    source, sampled = arrivals.picks.source, np.zeros(len(arrivals), bool)
    for rows in (arrivals.free[source], ~arrivals.free[source]):
        number, count = renumbered(source[rows])[1], max(rows.sum(), _WHOLE)
        share = max((_WHOLE / count) ** 2, _SAMPLE / count)
        sampled[rows] = np.floor(number * share) > np.floor((number - 1) * share)
    return sampled
