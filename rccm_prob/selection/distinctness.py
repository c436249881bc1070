"""Whether a fit's clusters are groups, or only slices of one continuous cloud of subjects.

Likelihood criteria cannot tell: wherever subjects are not exactly Wishart, more clusters fit
better. Most often they slice the cloud by overall strength of connectivity.
"""

from itertools import combinations

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats
from rccm_prob.ecm.moves import SMALLEST_CLUSTER

WIDE_GAP = 5.0
"""Slicing one cloud gives separations of 3 to 4.5; at 5, under 1 % of subjects would overlap."""
NARROW_GAP = 3.0


def judge(fit: xr.Dataset) -> tuple[float, bool]:
    """The smallest separation of two clusters, and whether every pair is distinct.

    A pair is distinct if a wide gap parts it, or a narrow one and a difference of pattern.
    """
    labels, n_clusters = fit.label.values, fit.sizes["cluster"]
    if n_clusters == 1:
        return np.nan, True
    if np.bincount(labels, minlength=n_clusters).min() < SMALLEST_CLUSTER:
        return np.nan, False
    log_odds = np.log(np.maximum(fit.loo_responsibility.values, 1e-300))
    df, n = float(fit.lambda2), fit.n_effective.values
    information = df * n / (df + n) @ fit.responsibility.values + float(fit.prior_strength)
    precision, p = fit.cluster_precision.values, fit.sizes["roi"]
    bic_penalty = (p * (p - 1) / 2) * np.log(len(labels))
    gaps, distinct = [], True
    for a, b in combinations(range(n_clusters), 2):
        odds = log_odds[:, a] - log_odds[:, b]
        gaps.append(separation(odds[labels == a], odds[labels == b]))
        wald = pattern_distance(precision[a], precision[b]) / (1 / information[[a, b]]).sum()
        distinct &= gaps[-1] >= WIDE_GAP or (gaps[-1] >= NARROW_GAP and wald > bic_penalty)
    return min(gaps), bool(distinct)


def separation(one: Floats, other: Floats) -> float:
    """The distance between two means, in pooled standard deviations."""
    spread = np.sqrt((one.var(ddof=1) + other.var(ddof=1)) / 2)
    return float((one.mean() - other.mean()) / max(spread, 1e-3 * abs(one.mean()), 1e-300))


def pattern_distance(one: Floats, other: Floats) -> float:
    """The squared Fisher distance of two precision matrices that is left once their diagonals and
    the overall size of their edges may differ freely."""
    w = np.linalg.inv((one + other) / 2)
    whitened = w @ (one - other)
    overlaps = np.append(np.diag(whitened @ w), np.trace(whitened))
    gram = np.block([[w**2, np.diag(w)[:, None]], [np.diag(w), len(w)]])
    explained = overlaps @ np.linalg.lstsq(gram, overlaps, rcond=1e-12)[0]
    return float((whitened * whitened.T).sum() - explained) / 2
