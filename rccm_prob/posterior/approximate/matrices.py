"""From tangent coordinates to precision matrices, for thousands of draws."""

import numpy as np

from rccm_prob.arrays import Floats, batches
from rccm_prob.geometry import TangentSpace, exponentials, from_vectors


def precisions(space: TangentSpace, coordinates: Floats, unit_variances: bool = False) -> Floats:
    """The inverse of `space.exp`, for (count, entry) coordinates and in their precision."""
    p, kind = len(space.reference), coordinates.dtype
    out, root, whitener = (
        np.empty((len(coordinates), p, p), kind),
        space.root.astype(kind),
        space.whitener.astype(kind),
    )
    for batch in batches(len(out), p):
        up, down = exponentials(from_vectors(coordinates[batch] / 2), 1, -1)
        factor = whitener @ down
        if unit_variances:
            factor *= np.linalg.norm(root @ up, axis=-1, keepdims=True)
        np.matmul(factor, factor.mT, out=out[batch])
    return out
