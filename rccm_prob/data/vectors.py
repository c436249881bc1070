"""Connectomes stored as one triangle of the matrix, in a vector."""

import math

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.errors import InputError

ORDERS = ("lower", "upper", "lower+diagonal", "upper+diagonal", "nilearn")
ADVICE = (
    "If these are vectorised connectomes, give n_samples and their order (in memory, to "
    "Cohort.from_covariances): vectorized='lower' for NumPy's tril_indices and for nilearn "
    "without the diagonal, vectorized='upper' for triu_indices and squareform, or "
    "vectorized='nilearn' for nilearn with it. MATLAB's tril gives 'upper', and its triu 'lower'. "
    "Add fisher_z=True if they were transformed."
)
_LARGEST_USUAL_Z = 3.0


def triangle_side(length: int) -> int:
    """The p whose triangle, with the diagonal, has this many entries; 0 if there is none.

    >>> triangle_side(6), triangle_side(7)
    (3, 0)
    """
    side = (math.isqrt(8 * length + 1) - 1) // 2
    return side if side > 1 and side * (side + 1) // 2 == length else 0


def advice_if_vectors(shape: tuple[int, ...]) -> str:
    """A sentence to add to an error about an array whose shape would suit connectomes."""
    return f" {ADVICE}" if 0 < len(shape) < 3 and any(map(triangle_side, shape)) else ""


def resembles_connectomes(table: Floats) -> bool:
    """Whether a table's rows are alike and of the size of correlations, as volumes are not."""
    if triangle_side(table.shape[1]) < 3 or not (np.abs(table) < _LARGEST_USUAL_Z).all():
        return False
    spread = table.std(axis=0).mean()
    return bool(
        table.mean(axis=0).std() > spread * max(0.5, 3 / np.sqrt(len(table))) and spread < 0.5
    )


def unfold(vector: Floats, order: str, source: str) -> Floats:
    """The symmetric matrix. Where the vector lacks the diagonal, that is left as NaN."""
    if not (side := triangle_side(len(vector))):
        raise InputError(
            f"{source} has {len(vector)} values, which is no triangle of a matrix. Give one whole "
            "connectome a subject, with no other columns than one named in subject_column."
        )
    rows, columns = (np.triu_indices if order.startswith("upper") else np.tril_indices)(side)
    own = vector[rows == columns]
    looks_scaled = np.allclose(own, math.sqrt(0.5), atol=1e-4)
    if order in ("lower", "upper"):
        if looks_scaled or (own >= 1 - 1e-6).all():
            better = "nilearn" if looks_scaled else f"{order}+diagonal"
            raise InputError(f"{source} includes the diagonal. Give vectorized='{better}'.")
        rows, columns = (rows + 1, columns) if order == "lower" else (rows, columns + 1)
        side += 1
    elif order == "nilearn":
        vector = np.where(rows == columns, vector * math.sqrt(2), vector)
    elif looks_scaled:
        raise InputError(f"{source} has its diagonal divided by √2. Give vectorized='nilearn'.")
    matrix = np.full((side, side), np.nan)
    matrix[rows, columns] = matrix[columns, rows] = vector
    return matrix
