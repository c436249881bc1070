"""Array types, and small operations on stacks of symmetric matrices."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rccm_prob.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def diagonal(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def symmetrize(matrices: Floats) -> Floats:
    total = np.add(matrices, np.swapaxes(matrices, -1, -2), order="C")
    total *= 0.5
    return total


def unit_diagonal(matrices: Floats) -> Floats:
    """Rescale rows and columns, as from covariance to correlation."""
    scale = np.sqrt(diagonal(matrices))
    return matrices / (scale[..., :, None] * scale[..., None, :])


def partial_correlation(precision: Any) -> Any:
    """Turn precision matrices into partial correlations.

    Parameters
    ----------
    precision : (..., roi, roi_2) array or DataArray
        Matrices Ω, such as a fit's `cluster_precision`.

    Returns
    -------
    (..., roi, roi_2) array or DataArray
        −Ω_ij / √(Ω_ii Ω_jj), with a unit diagonal. A DataArray keeps its labels.

    Examples
    --------
    >>> partial_correlation([[2.0, -1.0], [-1.0, 2.0]]).round(2).tolist()
    [[1.0, 0.5], [0.5, 1.0]]
    """
    if {"roi", "roi_2"} <= set(getattr(precision, "dims", ())):
        ordered = precision.transpose(..., "roi", "roi_2")
        return ordered.copy(data=partial_correlation(ordered.values)).rename("partial_correlation")
    values = np.asarray(precision, dtype=np.float64)
    if values.ndim < 2 or values.shape[-1] != values.shape[-2] or not (diagonal(values) > 0).all():
        raise InputError(
            "precision must hold square matrices with a positive diagonal, such as "
            f"fit.cluster_precision; got shape {values.shape}."
        )
    result = 0.0 - unit_diagonal(values)
    index = np.arange(values.shape[-1])
    result[..., index, index] = 1.0
    return result


def batches(n_matrices: int, n_rois: int) -> Iterator[slice]:
    """Cut a stack of matrices into pieces small enough that temporaries cost no memory."""
    size = max(1, 2**16 // n_rois**2)
    for first in range(0, n_matrices, size):
        yield slice(first, min(first + size, n_matrices))
