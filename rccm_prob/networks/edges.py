"""What the rules for edges share."""

import numpy as np

from rccm_prob.arrays import Bools, Floats


def nonzero_edges(precision: Floats) -> Bools:
    return (precision != 0) & ~np.eye(precision.shape[-1], dtype=bool)


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Adjusted p-values along the last axis."""
    order = np.argsort(p_values, axis=-1)
    ranks = np.arange(1, p_values.shape[-1] + 1)
    scaled = np.take_along_axis(p_values, order, -1) * len(ranks) / ranks
    adjusted = np.empty_like(p_values)
    np.put_along_axis(adjusted, order, np.minimum.accumulate(scaled[..., ::-1], -1)[..., ::-1], -1)
    return np.minimum(adjusted, 1.0)


def own_estimates(expected: Floats, centre: Floats, df: float, n: Floats) -> Floats:
    """Undo the shrinkage of posterior means toward `centre`, leaving what each scan alone says."""
    return centre + ((1 + df / n) * (expected - centre).T).T
