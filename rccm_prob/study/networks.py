"""Random networks and precision matrices, built as the paper's authors built them."""

import math

import numpy as np

from rccm_prob.arrays import Bools, Floats

_NOISE_SD = 0.05
_TOGGLED_SHARE = 0.2
_EIGENVALUE_MARGIN = 0.2


def cluster_precisions(
    rng: np.random.Generator, n_clusters: int, p: int, graph: str, magnitude: str, overlap: float
) -> Floats:
    """One sparse matrix a cluster. `overlap` sets how many pairs all clusters treat alike."""
    rows, columns = np.tril_indices(p, -1)
    n_edges = _count_edges(p)
    shared = rng.choice(len(rows), int(overlap * n_edges), replace=False)
    shared_values = _edge_values(rng, len(shared)) * (rng.random(len(shared)) < 0.5)
    matrices = []
    for _ in range(n_clusters):
        if graph == "hub":
            present = _hub_graph(rng, p)[rows, columns]
        else:
            present = rng.permutation(len(rows)) < n_edges
        entries = _edge_values(rng, len(rows)) * present
        entries[shared] = shared_values
        matrices.append(_repair(entries, p, magnitude))
    return np.stack(matrices)


def subject_precision(rng: np.random.Generator, cluster: Floats, magnitude: str) -> Floats:
    """The cluster's matrix with noise on its edges, and a few pairs switched on or off."""
    p = len(cluster)
    entries = cluster[np.tril_indices(p, -1)]
    entries = entries + rng.normal(0, _NOISE_SD, len(entries)) * (entries != 0)
    toggled = rng.choice(len(entries), int(_TOGGLED_SHARE * _count_edges(p)), replace=False)
    entries[toggled] = _edge_values(rng, len(toggled)) * (entries[toggled] == 0)
    return _repair(entries, p, magnitude)


def _count_edges(p: int) -> int:
    return p - math.isqrt(p)


def _edge_values(rng: np.random.Generator, count: int) -> Floats:
    return rng.uniform(0.5, 1, count) * rng.choice([-1, 1], count)


def _hub_graph(rng: np.random.Generator, p: int) -> Bools:
    adjacent = np.zeros((p, p), dtype=bool)
    for hub, *spokes in np.array_split(rng.permutation(p), math.isqrt(p)):
        adjacent[hub, spokes] = True
    return adjacent | adjacent.T


def _repair(entries: Floats, p: int, magnitude: str) -> Floats:
    """A positive-definite matrix from its lower triangle."""
    lower = np.zeros((p, p))
    lower[np.tril_indices(p, -1)] = entries
    if magnitude == "low":
        lower /= np.maximum(np.count_nonzero(lower + lower.T, axis=1), 2)[:, None]
    matrix = lower + lower.T + 0.0
    smallest = -np.linalg.eigvalsh(matrix)[0]
    if magnitude == "high":
        return matrix + (smallest + _EIGENVALUE_MARGIN) * np.eye(p)
    # Division leaves a large hub's spokes at half size, which a unit diagonal may not carry.
    return matrix * min(1.0, 0.95 / max(smallest, 0.95)) + np.eye(p)
