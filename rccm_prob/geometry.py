"""The geometry of covariance matrices: the tangent map and its inverse, edges and vectors."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, Ints, diagonal, symmetrize


def matrix_function(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    """Apply `function` to the eigenvalues of each symmetric matrix in a (..., p, p) stack."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[..., None, :] @ np.swapaxes(vectors, -1, -2)


def congruence(factor: Floats, matrices: Floats) -> Floats:
    """A M Aᵀ: the covariance of series that are mixed by A."""
    return symmetrize(factor @ matrices @ np.swapaxes(factor, -1, -2))


class TangentSpace:
    """The flat space that touches the positive-definite matrices at `reference` (p, p).

    With H the reference's symmetric root, a matrix M has coordinates log(H⁻¹ M H⁻¹). Every
    method takes and gives (..., p, p) stacks.

    >>> space = TangentSpace(np.diag([4.0, 1.0]))
    >>> space.exp(space.log(np.eye(2))).round(6).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    def __init__(self, reference: Floats) -> None:
        self.reference = reference
        values, vectors = np.linalg.eigh(reference)
        self.root = vectors * np.sqrt(values) @ vectors.T
        self.whitener = vectors / np.sqrt(values) @ vectors.T

    def whiten(self, matrices: Floats) -> Floats:
        return self.whitener @ matrices @ self.whitener

    def log(self, matrices: Floats) -> Floats:
        return matrix_function(np.log, self.whiten(matrices))

    def exp(self, coordinates: Floats) -> Floats:
        return congruence(self.root, matrix_function(np.exp, coordinates))

    def unmixing(self, coordinates: Floats) -> Floats:
        """The inverse of A = H exp(η / 2) H⁻¹, whose congruence takes the reference to `exp`(η)."""
        return self.root @ matrix_function(np.exp, -coordinates / 2) @ self.whitener

    def partial_change(self, coordinates: Floats) -> Floats:
        """How fast the reference's partial correlations change along these directions."""
        precision, change = self.whitener @ self.whitener, -self.whiten(coordinates)
        own = diagonal(precision)
        growth = diagonal(change) / own
        rescaling = precision * (growth[..., :, None] + growth[..., None, :]) / 2
        return (rescaling - change) / np.sqrt(np.outer(own, own)) * ~np.eye(len(own), dtype=bool)


@cache
def edge_indices(n_rois: int) -> tuple[Ints, Ints]:
    """The two ROIs of each edge, row by row above the diagonal."""
    rows, columns = np.triu_indices(n_rois, 1)
    rows.flags.writeable = columns.flags.writeable = False
    return rows, columns


def to_edges(matrices: np.ndarray) -> np.ndarray:
    """(..., p, p) to (..., edge)."""
    return matrices[..., *edge_indices(matrices.shape[-1])]


def from_edges(edges: np.ndarray, diagonal: Any = 0) -> np.ndarray:
    """(..., edge) to symmetric (..., p, p); `diagonal` is one value, or (..., p).

    >>> from_edges(to_edges(np.array([[1, 2], [2, 1]])), diagonal=1).tolist()
    [[1, 2], [2, 1]]
    """
    p = (1 + math.isqrt(1 + 8 * edges.shape[-1])) // 2
    rows, columns = edge_indices(p)
    matrices = np.empty((*edges.shape[:-1], p, p), edges.dtype)
    matrices[..., rows, columns] = matrices[..., columns, rows] = edges
    matrices[..., np.arange(p), np.arange(p)] = diagonal
    return matrices


def to_vectors(matrices: Floats) -> Floats:
    """Symmetric (..., p, p) to (..., p (p + 1) / 2), keeping lengths and angles."""
    return np.concatenate([diagonal(matrices), math.sqrt(2) * to_edges(matrices)], axis=-1)


def from_vectors(vectors: Floats) -> Floats:
    """The inverse of `to_vectors`."""
    p = (math.isqrt(1 + 8 * vectors.shape[-1]) - 1) // 2
    return from_edges(vectors[..., p:] / math.sqrt(2), vectors[..., :p])
