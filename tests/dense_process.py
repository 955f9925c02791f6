"""The Gaussian process of docs/mathematics.md, written out in dense matrices."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist


def rays(source, station, source_xyz, station_xyz):
    return {
        "source": np.asarray(source),
        "station": np.asarray(station),
        "from": source_xyz,
        "to": station_xyz,
    }


def rays_of(picks):
    origins = np.column_stack([picks.source_x, picks.source_y, picks.source_depth])
    return rays(
        picks.source, picks.station, origins, np.column_stack([picks.x, picks.y, picks.elevation])
    )


def features(r, length):
    ray = (r["to"] - r["from"] * [1, 1, -1]) / length
    size = np.linalg.norm(ray, axis=1, keepdims=True)
    share = size / (1 + size)
    return ray / np.hypot(size, 1e-3), 2 * share, np.exp(-16 * (share - np.linspace(0, 1, 6)) ** 2)


def ends(p, r):
    """Both ends of each ray, as x, y and depth from the lattices' origin."""
    origin = [p["origin x"], p["origin y"], -p["ground"]]
    return r["from"] - origin, r["to"] * [1, 1, -1] - origin


def on_circle(p, start, end, t):
    """Points of the true ray in a speed that is proportional to the depth below the ceiling."""
    run = np.hypot(*(end - start).T[:2])[:, None]
    first, last = (z[:, 2:] + p["ray ceiling"] for z in (start, end))
    centre = (run**2 + last**2 - first**2) / (2 * run)
    depth = np.sqrt(first**2 + centre**2 - (t * run - centre) ** 2) - p["ray ceiling"]
    points = start[:, None] + t[..., None] * (end - start)[:, None]
    return np.dstack([points[..., :2], depth])


def true_integral(p, start, end, cell):
    """Three hundred chords of each circle: their middles and lengths, and no fading."""
    points = on_circle(p, start, end, np.linspace(0, 1, 301))
    lengths = np.linalg.norm(np.diff(points, axis=1), axis=2)
    return (points[:, 1:] + points[:, :-1]) / 2, lengths, 1e-12


def midpoints(p, start, end, cell):
    """The documented rule: eight steps from each end of a parabola, and slight entries fade."""
    chord = end - start
    run = np.hypot(chord[:, :1], chord[:, 1:2])
    middle = on_circle(p, start, end, np.array([0.5]))[..., 2]
    sag = np.minimum(middle - (start + end)[:, 2:] / 2, run / 4)
    cells = np.hypot(run / cell[0], (np.abs(chord[:, 2:]) + 2 * sag) / cell[2])
    edges = np.minimum(np.arange(9) * np.minimum(0.7 / cells, 0.25), 0.5)
    t, steps = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
    t, steps = np.hstack([t, 1 - t]), np.hstack([steps, steps])
    points = start[:, None] + t[..., None] * chord[:, None]
    points[..., 2] += 4 * sag * t * (1 - t)
    return points, steps * np.hypot(run, chord[:, 2:] + 4 * sag * (1 - 2 * t)), 0.03


def ray_covariance(p, level, a, b, points):
    """One lattice's part: each node is a hat function with an independent height."""
    width = 0.6 * 0.63**level
    cell = np.array([width, width, width / 2]) * p["typical length"]
    offset = [0.618 * (level + 1) % 1, 0.414 * (level + 1) % 1, 0]

    def integrals(r):
        places, lengths, slight = points(p, *ends(p, r), cell)
        places = (places / cell + offset)[:, :, None]
        nodes = np.floor(places) + list(np.ndindex(2, 2, 2))
        hats = np.prod(1 - np.abs(places - nodes), axis=3)
        within = places[:, :, 0, :2] % 1  # the variance on the map is evened out to its mean
        lengths = lengths * (2 / 3) / np.prod(np.hypot(within, 1 - within), axis=2)
        profile = np.exp(-np.maximum(nodes[..., 2], 0) * (width / 2) / (0.9 * width**0.5))
        column = np.ravel_multi_index((nodes.reshape(-1, 3).T + 50).astype(int), (160,) * 3)
        row = np.arange(len(places)).repeat(hats[0].size)
        weights = (lengths[..., None] * hats * profile / cell[0]).ravel()
        matrix = csr_array((weights, (row, column)), (len(places), 160**3))
        matrix.data *= np.clip(matrix.data / slight - 1, 0, 1)
        return matrix

    return p[f"rays {level + 1}"] ** 2 * width * (integrals(a) @ integrals(b).T).toarray()


def dense_covariance(p, a, b, points=midpoints):
    (aim, long, bumps), (aim_b, long_b, bumps_b) = (
        features(r, p["typical length"]) for r in (a, b)
    )
    distances = {
        "source": cdist(a["from"], b["from"]),
        "receiver": cdist(a["to"][:, :2], b["to"][:, :2]),
    }

    def rough(term, part):
        return np.exp(-distances[part] / p[f"{term}: {part} range"])

    def smooth(term, part, distance=None):
        scaled = (
            3**0.5
            * (distances[part] if distance is None else distance)
            / p[f"{term}: {part} range"]
        )
        return (1 + scaled) * np.exp(-scaled)

    source = a["source"][:, None] == b["source"]
    station = (a["station"][:, None] == b["station"]) & (b["station"] != "")
    length = np.sqrt(long * long_b.T)
    terms = {
        "structure": smooth("structure", "receiver"),
        "paths": smooth("paths", "source") * smooth("paths", "receiver") * length,
        "near the source": rough("near the source", "source")
        * smooth("near the source", "receiver")
        * length,
        "near the station": rough("near the station", "source")
        * rough("near the station", "receiver")
        * length,
        "own field": source * smooth("own field", "receiver") * length,
        "station paths": rough("station paths", "source") * station * length,
        "station delay": station,
        "topography": smooth("topography", "receiver", cdist(a["to"][:, 2:], b["to"][:, 2:])),
        "origin time": source,
        "source region": rough("source region", "source"),
        "mislocation": source * (aim @ aim_b.T),
        "distance curve": rough("distance curve", "source") * (bumps @ bumps_b.T),
    }
    total = sum(p[name] ** 2 * term for name, term in terms.items())
    return total + sum(ray_covariance(p, level, a, b, points) for level in range(6))


def dense_noise(p, r, uncertainty):
    long = features(r, p["typical length"])[1][:, 0]
    return (
        (p["stated noise"] * uncertainty) ** 2
        + p["constant noise"] ** 2
        + (p["distance noise"] * long) ** 2
    )


def dense_process(picks, p, asked, points=midpoints):
    seen = rays_of(picks)
    system = dense_covariance(p, seen, seen, points) + np.diag(
        dense_noise(p, seen, picks.uncertainty)
    )
    cross = dense_covariance(p, asked, seen, points)
    explained = np.sum(cross.T * np.linalg.solve(system, cross.T), axis=0)
    mean = p["mean"] + cross @ np.linalg.solve(system, picks.residual - p["mean"])
    variance = np.diag(dense_covariance(p, asked, asked, points)) - explained
    return mean, np.sqrt(p["parameter factor"] * variance)


def source_medians(picks, values):
    """For each pick its source's, from a median polish; and the median of the sources'."""
    table = picks.to_frame().assign(value=values).pivot_table("value", "source", "station")
    own = table.median(axis=1)
    for _ in range(3):
        stations = table.sub(own, axis=0).median().where(table.count() >= 3, 0)
        own = (table - stations).median(axis=1)
    return own[picks.source].to_numpy(), own.median()


def with_free_sources(p):
    """The parameters with which a prepared solver scores picks and finds the sources' moves."""
    other = [
        "mean",
        "typical",
        "origin",
        "ground",
        "ray_",
        "factor",
        "noise",
        "range",
        "extrapolation",
        "even",
    ]
    names = [name for name in p if not any(word in name.replace(" ", "_") for word in other)]
    field = np.linalg.norm([p[name] for name in names])
    free = {"origin time": 2 * field, "mislocation": 0.4 * field}
    return p | {name: np.hypot(p[name], size) for name, size in free.items()}


def followed(first, p, values):
    """What a solver prepared on the `first` picks takes off new values: a mean, and moves."""
    seen, y0, wide = rays_of(first), first.residual, with_free_sources(p)
    noise = dense_noise(p, seen, first.uncertainty)
    design = np.column_stack([y0, first.source[:, None] == np.unique(first.source)])
    scale = np.linalg.lstsq(design / noise[:, None] ** 0.5, values / noise**0.5, rcond=None)[0][0]
    shifts, mean = source_medians(first, change := values - scale * y0)
    whole = dense_covariance(wide, seen, seen)
    weights = np.linalg.solve(whole + np.diag(noise), change - shifts)
    moves = shifts - mean + (whole - dense_covariance(p, seen, seen)) @ weights
    return scale * p["mean"] + mean, moves
