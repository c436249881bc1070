"""Whether a fit's clusters are groups, or only slices of one continuous cloud of subjects.

Likelihood criteria cannot tell: wherever subjects are not exactly Wishart, more clusters fit
better.
"""

from itertools import combinations

import numpy as np
import xarray as xr
from scipy.special import entr

from rccm_prob.arrays import Floats, unit_diagonal
from rccm_prob.ecm.moves import SMALLEST_CLUSTER

WIDE_GAP = 6.0
"""Slicing one cloud gives separations of 3 to 5."""
NARROW_GAP = 3.0
_SIZEABLE_SHARE = 0.1
"""A handful of subjects can share one odd edge by chance, so a smaller cluster needs more."""


def judge(fit: xr.Dataset) -> tuple[float, bool]:
    """The smallest separation of two clusters, and whether every pair is distinct.

    A pair is distinct if a narrow gap parts it and its networks clearly differ, or if both
    clusters are sizeable and the gap is wide.
    """
    labels, n_clusters = fit.label.values, fit.sizes["cluster"]
    sizes = np.bincount(labels, minlength=n_clusters)
    if n_clusters == 1 or sizes.min() < SMALLEST_CLUSTER:
        return np.nan, n_clusters == 1
    log_odds = np.log(np.maximum(fit.loo_responsibility.values, 1e-300))
    df, n = float(fit.lambda2), fit.n_effective.values
    information = df * n / (df + n) @ fit.responsibility.values
    edges = unit_diagonal(fit.cluster_precision.values)[:, *np.triu_indices(fit.sizes["roi"], 1)]
    gaps, distinct = [], True
    for a, b in combinations(range(n_clusters), 2):
        odds = log_odds[:, a] - log_odds[:, b]
        gaps.append(gap := separation(odds[labels == a], odds[labels == b]))
        z = np.abs(edges[a] - edges[b]) / np.sqrt(1 / information[a] + 1 / information[b])
        if not (sizeable := sizes[[a, b]].min() >= _SIZEABLE_SHARE * len(labels)):
            z[z.argmax()] = 0
        differ = network_evidence(z, sizes[[a, b]], len(labels)) > 0
        distinct &= (gap >= NARROW_GAP and differ) or (gap >= WIDE_GAP and sizeable)
    return min(gaps), bool(distinct)


def separation(one: Floats, other: Floats) -> float:
    """The distance between two means, in pooled standard deviations."""
    spread = np.sqrt((one.var(ddof=1) + other.var(ddof=1)) / 2)
    return float((one.mean() - other.mean()) / max(spread, 1e-3 * abs(one.mean()), 1e-300))


def network_evidence(z: Floats, sizes: np.ndarray, n_subjects: int) -> float:
    """The gain in BIC from letting partial correlations differ, given the differences' z-scores.

    Either all may differ, or a chosen few, which then also pay for their choice and for the
    subjects' labels.
    """
    price = np.log(n_subjects)
    labelling = 2 * sizes.sum() * entr(sizes / sizes.sum()).sum()
    few = np.maximum(z**2 - price - 2 * np.log(len(z)), 0).sum() - labelling
    return float(max((z**2 - price).sum(), few))
