"""From tangent coordinates to precision matrices, for thousands of draws."""

import math

import numpy as np

from rccm_prob.arrays import Floats, batches
from rccm_prob.geometry import TangentSpace, from_vectors

_REACH = 0.35
"""Up to this norm, the series of the exponential is good to seven digits at its sixth power."""


def precisions(space: TangentSpace, coordinates: Floats, unit_variances: bool = False) -> Floats:
    """The inverse of `space.exp`, for (count, entry) coordinates and in their precision.

    Products alone are several times as fast as eigenvectors, and give the variances too.
    """
    p, kind = len(space.reference), coordinates.dtype
    out, root, whitener = (
        np.empty((len(coordinates), p, p), kind),
        space.root.astype(kind),
        space.whitener.astype(kind),
    )
    for batch in batches(len(out), p):
        up, down = _exponentials(from_vectors(coordinates[batch] / 2))
        factor = whitener @ down
        if unit_variances:
            factor *= np.linalg.norm(root @ up, axis=-1, keepdims=True)
        np.matmul(factor, factor.mT, out=out[batch])
    return out


def _exponentials(matrices: Floats) -> tuple[Floats, Floats]:
    """exp(M) and exp(−M), by scaling and squaring."""
    second, identity = matrices @ matrices, np.eye(matrices.shape[-1], dtype=matrices.dtype)
    bound = math.sqrt(np.linalg.norm(second, axis=(-2, -1)).max())
    halvings = math.ceil(math.log2(max(bound / _REACH, 1)))
    second /= 4**halvings
    fourth = second @ second
    even = identity + second / 2 + fourth @ (identity / 24 + second / 720)
    odd = matrices / 2**halvings @ (identity + second / 6 + fourth / 120)
    up, down = even + odd, even - odd
    for _ in range(halvings):
        up, down = up @ up, down @ down
    return up, down
