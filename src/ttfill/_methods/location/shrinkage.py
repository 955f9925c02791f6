"""How far to trust the moves, against the catalogue: empirical Bayes.

A catalogue may have been located with more picks than we are given, or with waveforms. Its events
then seem to move only by our own errors, and are better left near where they were. The true moves
are taken as normal, with a mean and a covariance that are learnt here, but for a few gross ones.
"""

import numpy as np

from ttfill._methods.location.prior import Prior
from ttfill._utils.types import Floats

_STEPS = 40  # of EM, which is slow to shrink a covariance
_MOST_EVENTS = 2000  # from which the law is learnt
_PRIOR_WORTH = 1.0  # events; with a handful, the wide prior stands
_GROSS_SHARE = 0.05  # of the events, before their moves have been seen


def shrunk(moves: Floats, doubt: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """The posterior means and covariances, for moves that were found with these covariances."""
    unit = prior.deviations
    moves, doubt = moves / unit, doubt / np.outer(unit, unit)
    few = slice(None, None, len(moves) // _MOST_EVENTS + 1)
    mean, spread = np.median(moves, axis=0), np.eye(4) / 4
    for _ in range(_STEPS):
        true, left, usual = _posterior(moves[few] - mean, doubt[few], spread)
        scatter = np.einsum("e,ei,ej->ij", usual, true, true) + np.einsum("e,eij->ij", usual, left)
        spread = (scatter + _PRIOR_WORTH * np.eye(4) / len(moves)) / (usual.sum() + _PRIOR_WORTH)
        mean = mean + usual @ true / (usual.sum() + _PRIOR_WORTH)
    true, left, usual = _posterior(moves - mean, doubt, spread)
    moves = moves + usual[:, None] * (mean + true - moves)
    doubt = doubt + usual[:, None, None] * (left - doubt)
    return moves * unit, doubt * np.outer(unit, unit)


def _posterior(moves: Floats, doubt: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
    """Each true move and its covariance if it is a usual one, and the chance of that."""
    from scipy.special import expit

    inverse = np.linalg.inv(doubt + spread)
    gain = spread @ inverse
    square = np.einsum("ei,eij,ej->e", moves, inverse, moves)
    usual = (np.linalg.slogdet(inverse)[1] - square) / 2
    gross = -4 * np.log1p(np.sum(moves**2, axis=1) / 4)  # Student's law, as wide as the prior
    chance = expit(usual - gross - np.log(_GROSS_SHARE))
    return np.einsum("eij,ej->ei", gain, moves), gain @ doubt, chance
