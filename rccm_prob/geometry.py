"""The geometry of covariance matrices: the tangent map and its inverse, edges and vectors."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, Ints, diagonal, symmetrize

_SERIES_RADIUS = {"float32": 0.5, "float64": 0.1}
"""Up to this norm, the exponential's series is good to 7 or 12 digits at its seventh power."""


def matrix_function(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    """Apply `function` to the eigenvalues of each symmetric matrix in a (..., p, p) stack."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[..., None, :] @ np.swapaxes(vectors, -1, -2)


def exponentials(matrices: Floats, *signs: int) -> list[Floats]:
    """exp(sign × M) for each sign, ±1, of a stack of symmetric matrices and in its precision.

    Scaling and squaring needs only products, which are several times as fast as eigenvectors.
    """
    powers = np.empty((4, *matrices.shape), matrices.dtype)
    identity, second, fourth, sixth = powers
    identity[...] = np.eye(matrices.shape[-1])
    # NumPy computes only one triangle of a matrix times its own transpose.
    np.matmul(matrices, matrices.mT, out=second)
    np.matmul(second, second.mT, out=fourth)
    np.matmul(fourth, second, out=sixth)
    bound = float(np.vecdot(fourth, fourth).sum(axis=-1).max(initial=0)) ** 0.125
    halvings = max(math.frexp(bound / _SERIES_RADIUS[matrices.dtype.name])[1], 0)
    terms = [0.5 ** (halvings * power) / math.factorial(power) for power in range(8)]
    # One product makes both sums: a pass over memory for each term costs as much as the powers.
    sums = np.array([terms[::2], terms[1::2]], matrices.dtype) @ powers.reshape(4, -1)
    even, odd = sums.reshape(2, *matrices.shape)
    odd = matrices @ odd
    results: list[Floats] = [even + odd if sign > 0 else even - odd for sign in signs]
    for _ in range(halvings):
        results = [half @ half.mT for half in results]
    return results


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
        self.precision = self.whitener @ self.whitener

    def whiten(self, matrices: Floats) -> Floats:
        return self.whitener @ matrices @ self.whitener

    def log(self, matrices: Floats) -> Floats:
        return matrix_function(np.log, self.whiten(matrices))

    def exp(self, coordinates: Floats) -> Floats:
        return congruence(self.root, *exponentials(coordinates, 1))

    def unmixing(self, coordinates: Floats) -> Floats:
        """The inverse of A = H exp(η / 2) H⁻¹, whose congruence takes the reference to `exp`(η)."""
        return self.root @ exponentials(coordinates / 2, -1)[0] @ self.whitener

    def partial_change(self, coordinates: Floats) -> Floats:
        """How fast the reference's partial correlations change along these directions."""
        return self.partial_change_by(-self.whiten(coordinates))

    def partial_change_by(self, change: Floats) -> Floats:
        """`partial_change` along changes of the reference's inverse."""
        growth = diagonal(change) / diagonal(self.precision) / 2
        rescaling = self.precision * (growth[..., :, None] + growth[..., None, :])
        return (rescaling - change) * self._to_partial

    @cached_property
    def _to_partial(self) -> Floats:
        scale = diagonal(self.precision) ** -0.5
        return np.outer(scale, scale) * ~np.eye(len(scale), dtype=bool)


@cache
def edge_indices(n_rois: int) -> tuple[Ints, Ints]:
    """The two ROIs of each edge, row by row above the diagonal."""
    rows, columns = np.triu_indices(n_rois, 1)
    rows.flags.writeable = columns.flags.writeable = False
    return rows, columns


@cache
def _edge_positions(n_rois: int) -> Ints:
    rows, columns = edge_indices(n_rois)
    return rows * n_rois + columns


@cache
def row_entries(n_rois: int) -> Ints:
    """(p, p): where each entry stands in a list of the diagonal and then the edges."""
    (rows, columns), numbers = edge_indices(n_rois), np.diag(np.arange(n_rois))
    numbers[rows, columns] = numbers[columns, rows] = n_rois + np.arange(len(rows))
    return numbers


def to_edges(matrices: np.ndarray) -> np.ndarray:
    """(..., p, p) to (..., edge)."""
    p = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], p * p).take(_edge_positions(p), axis=-1)


def from_edges(edges: np.ndarray, diagonal: Any = 0) -> np.ndarray:
    """(..., edge) to symmetric (..., p, p); `diagonal` is one value, or (..., p).

    >>> from_edges(to_edges(np.array([[1, 2], [2, 1]])), diagonal=1).tolist()
    [[1, 2], [2, 1]]
    """
    p = (1 + math.isqrt(1 + 8 * edges.shape[-1])) // 2
    entries = np.empty((*edges.shape[:-1], p + edges.shape[-1]), edges.dtype)
    entries[..., :p], entries[..., p:] = diagonal, edges
    return entries.take(row_entries(p), axis=-1)


def to_vectors(matrices: Floats) -> Floats:
    """Symmetric (..., p, p) to (..., p (p + 1) / 2), keeping lengths and angles."""
    return np.concatenate([diagonal(matrices), math.sqrt(2) * to_edges(matrices)], axis=-1)


def from_vectors(vectors: Floats) -> Floats:
    """The inverse of `to_vectors`."""
    p = (math.isqrt(1 + 8 * vectors.shape[-1]) - 1) // 2
    return from_edges(vectors[..., p:] / math.sqrt(2), vectors[..., :p])
