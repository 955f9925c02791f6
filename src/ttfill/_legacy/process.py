"""One phase's own Gaussian process in the earlier cokriging, evaluated from its saved state."""

import numpy as np

from ttfill._data.observations import Pairs, Places, restored_observations
from ttfill._legacy.covariance import Covariance, features, is_old_covariance, prior_variances
from ttfill._legacy.groups import Groups
from ttfill._methods.protocol import Field
from ttfill._methods.spread import Spread
from ttfill._utils import checks
from ttfill._utils.caches import digest
from ttfill._utils.grouping import pieces, split_by
from ttfill._utils.types import Floats, Indices, State
from ttfill.errors import warn

_ROWS = 2048  # pairs whose covariance with the picks is held at once
_FEWEST, _NEARBY, _EXACT = 20, 400, 1500  # picks: to trust, and in the groups of the error bars
_SIGNED = ("mean", "origin x", "origin y", "ground")


def weights_in(state: State) -> list[tuple[Indices, Floats]]:
    """The rows and the values of K⁻¹y: those that all pairs share, if any, then each group's."""
    parts = [(shared["rows"], shared["values"])] if (shared := state["shared"]) else []
    if groups := state["groups"]:
        rows, values = (np.split(groups[name], groups["ends"][:-1]) for name in ("rows", "values"))
        parts += zip(rows, values, strict=True)
    return parts


def digest_of(state: State) -> str:
    shared, parts = state["shared"], weights_in(state)
    weights = (*parts[0], *parts[1:]) if shared else tuple(parts)
    return digest((state["picks"]["value"], state["noise"], weights)).hex()


class Process(Field):
    """Both the field and its error bars. The state is checked, since files get edited."""

    def __init__(self, state: State) -> None:
        self._state, self.values, saved = state, state["covariance"], state["groups"]
        self.picks = picks = restored_observations(state["picks"])
        if digest_of(state) != state["digest"] or not is_old_covariance(self.values):
            raise ValueError("its picks, weights or parameters are not those that were saved")
        for name, value in self.values.items():
            size = abs(value) if name in _SIGNED else value
            checks.number(f"covariance[{name!r}]", size, zero=name in _SIGNED or "rays" in name)
        checks.column("the mean", [state["shifts"]["constant"]], 1)
        for ends in filter(None, (state["shifts"], state.get("noise law", {}).get("factors"))):
            checks.column("the sources' factors or shifts", ends["source"], len(picks.sources))
            checks.column("the stations' factors or shifts", ends["station"], len(picks.stations))
        if saved:
            checks.indices("the patches' groups", saved["group"], len(saved["ends"]))
            checks.indices("the picks' patches", saved["patch"], len(saved["group"]))
        self._groups = Groups(picks, saved["size"], saved["size"], saved) if saved else None
        first = picks.pairs.take(np.arange(1))
        Covariance(self.values, first).block(first)  # so that a missing parameter shows now

    def mean(self, queries: Pairs) -> Floats:
        shifts = self._state["shifts"]["constant"] + self.shifts(queries)
        return np.asarray(self.layers(queries).sum(axis=0) + shifts)

    def shifts(self, queries: Pairs) -> Floats:
        """The gross errors of origin times and clocks."""
        return _at_ends(self._state["shifts"], queries)

    def layers(self, queries: Pairs) -> Floats:
        queries, parts = self._placed(queries), weights_in(self._state)
        every, layers = np.arange(len(queries.source)), np.zeros((3, len(queries.source)))
        jobs = [(every, parts.pop(0))] if self._state["shared"] and every.size else []
        if self._groups:
            group = self._groups.group_of(queries)
            jobs += [(served, parts[group[served[0]]]) for served in split_by(group)]
        for served, (rows, weights) in jobs:
            covariance = Covariance(self.values, self.picks.pairs.take(rows))
            for chunk in pieces([served], _ROWS):
                layers[:, chunk] += covariance.layers(queries.take(chunk), weights)
        return layers

    def variance(self, queries: Pairs) -> Floats:
        """Given a group of nearby picks, and wider beyond the distances and depths of the picks."""
        from scipy.linalg import cholesky, solve_triangular

        queries, groups = self._placed(queries), self._groups_of_error_bars()
        group, variance = groups.group_of(queries), np.empty(len(queries.source))
        for served in split_by(group):
            picks = self.picks.pairs.take(rows := groups.rows(group[served[0]]))
            among, prior = (covariance := Covariance(self.values, picks)).block(picks)
            root = cholesky(among + np.diag(self._state["noise"][rows] + 1e-9 * prior), lower=True)
            for chunk in pieces([served], _ROWS):
                block, prior = covariance.block(queries.take(chunk))
                variance[chunk] = prior - np.sum(
                    solve_triangular(root, block.T, lower=True) ** 2, 0
                )
        asked, seen = (np.c_[p.distances(), p.ends()[0][:, 2]] for p in (queries, self.picks.pairs))
        beyond = np.fmax(np.fmax(np.fmin.reduce(seen) - asked, asked - np.fmax.reduce(seen)), 0)
        extrapolation = self.values.get("extrapolation", 0) ** 2 * np.sum(beyond**2, axis=1)
        inflation = self.values.get("parameter factor", 1)
        return np.asarray(inflation * np.maximum(variance, 0) + extrapolation)

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        # Format version 2 has a normal law, which the parameters describe.
        normal = {"amplitudes": self.values, "tails": np.inf, "factors": None}
        law, inflation = (
            self._state.get("noise law", normal),
            self.values.get("parameter factor", 1),
        )
        stated = np.where(np.isnan(uncertainty), self._usual()[queries.known()[1]], uncertainty)
        length = features(self.values, self._placed(queries))["length"][0] ** 2
        parts = {"stated noise": stated, "constant noise": 1, "distance noise": length}
        noise = sum((law["amplitudes"].get(name, 0) * part) ** 2 for name, part in parts.items())
        noise *= inflation * law["amplitudes"].get("tail factor", 1)
        if factors := law["factors"]:
            least, middle, greatest = factors["limits"][..., None]
            logs = np.log(np.maximum([length / np.maximum(2 - length, 1e-9), stated], 1e-30))
            distance, stated = logs.clip(least, greatest) - middle
            trend = factors["trend"] @ [np.ones_like(distance), distance, distance**2, stated]
            noise *= np.exp(2 * (trend + _at_ends(factors, queries)))
        return Spread(inflation * self.unknown_delay(queries), noise, law["tails"])

    def unknown_delay(self, queries: Pairs) -> Floats:
        return prior_variances(self.values, self._placed(queries))[1]

    def _placed(self, queries: Pairs) -> Pairs:
        """With the depths that were estimated for sources that have none."""
        known, xyz = queries.sources
        depths = np.append(self.picks.sources[:, 2], np.nan)[known]
        filled = np.column_stack([xyz[:, :2], np.where(np.isnan(xyz[:, 2]), depths, xyz[:, 2])])
        return queries._replace(sources=Places(known, filled))

    def _groups_of_error_bars(self) -> Groups:
        if (count := len(self.picks)) < _FEWEST:
            warn(f"too few picks ({count}) to fit a covariance well: do not trust the error bars")
        if count <= _EXACT:
            return Groups(self.picks, _EXACT, _EXACT, None)
        if "rays 1" not in self.values:
            return Groups(self.picks, _NEARBY, _NEARBY // 4, None)
        sources = max(len(np.unique(self.picks.source)), count / 100)
        size = int(np.clip(_NEARBY * (600 / sources) ** 0.6, _NEARBY, _EXACT))
        return Groups(self.picks, size, max(size // 4, _NEARBY // 2), None)

    def _usual(self) -> Floats:
        """The RMS uncertainty at each station, and last that of all the picks."""
        picks, stations = self.picks, len(self.picks.stations) + 1
        squares = np.zeros(len(picks)) if picks.uncertainty is None else picks.uncertainty**2
        squares = np.minimum(squares, np.quantile(squares, 0.99))
        total = np.bincount(picks.station, squares, stations) + squares.mean()
        return np.asarray(np.sqrt(total / (np.bincount(picks.station, minlength=stations) + 1)))


def _at_ends(terms: State, pairs: Pairs) -> Floats:
    """The source's term plus the station's. A new one, at -1, finds the zero at the end."""
    source, station = pairs.known()
    return np.asarray(
        np.append(terms["source"], 0)[source] + np.append(terms["station"], 0)[station]
    )
