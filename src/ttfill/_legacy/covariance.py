"""The covariance of the earlier cokriging. Beside the ray term, each of its terms is

amplitude² · k(source, source′) · k(receiver, receiver′) · ⟨feature(ray), feature(ray′)⟩.
"""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ttfill._data.observations import Pairs, Places
from ttfill._legacy.rays import traced
from ttfill._utils.types import Floats

# The kernel of the sources, that of the receivers, and the feature.
_TERMS = {
    "structure": ("one", "matern", "none"),
    "paths": ("matern", "matern", "length"),
    "near the source": ("exponential", "matern", "length"),
    "near the station": ("exponential", "exponential", "length"),
    "own field": ("same", "matern", "length"),
    "station paths": ("exponential", "same", "length"),
    "station delay": ("one", "same", "none"),
    "topography": ("one", "height", "none"),
    "origin time": ("same", "one", "none"),
    "source region": ("exponential", "one", "none"),
    "mislocation": ("same", "one", "direction"),
    "distance curve": ("exponential", "one", "distance"),
}
_IN_EVERY_RELEASE = {"mean", "typical length", "structure", "own field", "station delay"}
ORIGINS, STATIONS, PATHS = range(3)  # the layers of a field, which another phase takes unequally


def is_old_covariance(given: object) -> bool:
    """Whether this is the `covariance` in the `parameters` of the earlier cokriging."""
    return isinstance(given, Mapping) and given.keys() >= _IN_EVERY_RELEASE


def current_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not None. A `covariance` of the earlier cokriging is learnt anew."""
    given = {name: value for name, value in options.items() if value is not None}
    if is_old_covariance(given.get("covariance")):
        logging.getLogger("ttfill").info("the covariance is of an earlier version, and is refitted")
        del given["covariance"]
    return given


def features(values: Mapping[str, float], pairs: Pairs) -> dict[str, Floats]:
    """Each as (component, pair). A source without a position has only the typical length."""
    sources, receivers = (end / values["typical length"] for end in pairs.ends())
    chord = (receivers - sources).T
    chord[2] = np.nan_to_num(sources[:, 2]) + np.nan_to_num(receivers[:, 2])
    size = np.linalg.norm(chord, axis=0, keepdims=True)
    share = size / (1 + size)
    return {
        "none": np.ones_like(size),
        "direction": np.nan_to_num(chord / np.hypot(size, 1e-3)),
        "length": np.nan_to_num(np.sqrt(2 * share), nan=1),
        "distance": np.nan_to_num(np.exp(-16 * (share - np.linspace(0, 1, 6)[:, None]) ** 2)),
    }


def prior_variances(values: Mapping[str, float], pairs: Pairs) -> tuple[Floats, Floats]:
    """That of the field without the ray term; and that of a new station's delay, which is noise."""
    own, variances = features(values, pairs), np.zeros((2, len(pairs.source)))
    for name, (_, receiver, feature) in _TERMS.items():
        variances[int(receiver == "same")] += np.sum((values.get(name, 0) * own[feature]) ** 2, 0)
    new = pairs.known()[1] < 0
    return variances[0] + ~new * variances[1], new * variances[1]


class Covariance:
    """That of any pairs with some picks."""

    def __init__(self, values: Mapping[str, float], picks: Pairs) -> None:
        self._values, self._picks = values, _compact(picks)
        self._features, rays = features(values, picks), traced(values, picks)
        self._nodes = np.append(np.unique(rays.indices), rays.shape[1])
        self._rays = self._on_our_nodes(rays).T

    def block(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """The covariances as (pair, pick), and the pairs' own prior variance."""
        pairs, picks, rays = _compact(pairs), self._picks, traced(self._values, pairs)
        block = (self._on_our_nodes(rays) @ self._rays).toarray()
        for _, sources, receivers, theirs, ours in self._terms(pairs):
            term = sources[:, picks.source][pairs.source] * (theirs.T @ ours)
            block += term * receivers[:, picks.receiver][pairs.receiver]
        return block, prior_variances(self._values, pairs)[0] + rays.power(2).sum(axis=1)

    def layers(self, pairs: Pairs, weights: Floats) -> Floats:
        """The block times the picks' weights, as (layer, pair)."""
        from scipy.sparse import csr_array

        pairs, picks, layers = _compact(pairs), self._picks, np.zeros((3, len(pairs.source)))
        layers[PATHS] = self._on_our_nodes(traced(self._values, pairs)) @ (self._rays @ weights)
        for layer, sources, receivers, theirs, ours in self._terms(pairs):
            for of_pairs, of_picks in zip(theirs, ours, strict=True):
                table = sources @ csr_array((weights * of_picks, (picks.source, picks.receiver)))
                layers[layer] += of_pairs * (table[pairs.source] * receivers[pairs.receiver]).sum(1)
        return layers

    def _terms(self, pairs: Pairs) -> Iterator[tuple[int, Floats, Floats, Floats, Floats]]:
        """Each one's layer, its two kernels between places, and the features of both sides."""
        values, picks, own = self._values, self._picks, features(self._values, pairs)
        sources = _separations(pairs.sources, picks.sources, vertical=True)
        receivers = _separations(pairs.receivers, picks.receivers, vertical=False)
        for name, (source, receiver, feature) in _TERMS.items():
            if values.get(name):
                yield (
                    ORIGINS if name == "origin time" else STATIONS if source == "one" else PATHS,
                    self._kernel(source, f"{name}: source range", *sources),
                    self._kernel(receiver, f"{name}: receiver range", *receivers),
                    values[name] ** 2 * own[feature],
                    self._features[feature],
                )

    def _kernel(self, shape: str, reach: str, same: Floats, gap: Floats, rise: Floats) -> Floats:
        if shape in ("one", "same"):
            return same if shape == "same" else np.ones_like(same)
        rate = (1 if shape == "exponential" else 3**0.5) / self._values[reach]
        scaled = np.minimum(rate * (rise if shape == "height" else gap), 40)
        return np.asarray(np.exp(-scaled) * (1 if shape == "exponential" else 1 + scaled))

    def _on_our_nodes(self, rays: Any) -> Any:
        at = np.searchsorted(self._nodes, rays.indices)
        entries = rays.data * (self._nodes[at] == rays.indices), at, rays.indptr
        return type(rays)(entries, (rays.shape[0], len(self._nodes)))


def _separations(rows: Places, columns: Places, *, vertical: bool) -> tuple[Floats, ...]:
    """Whether two places are the same, their distance, and their difference in height."""
    same = np.equal.outer(rows.known, columns.known)
    x, y, z = map(np.subtract.outer, rows.xyz.T, columns.xyz.T)
    rise = np.nan_to_num(np.abs(z))
    gap = np.sqrt(x**2 + y**2 + vertical * rise**2)
    return same.astype(float), np.where(np.isnan(gap), 1e30 * ~same, gap), rise


def _compact(pairs: Pairs) -> Pairs:
    """With only the places that the pairs use."""
    (sources, source), (receivers, receiver) = (
        np.unique(i, return_inverse=True) for i in pairs[:2]
    )
    used = (pairs.sources, sources), (pairs.receivers, receivers)
    return Pairs(source, receiver, *(Places(all_.known[i], all_.xyz[i]) for all_, i in used))
