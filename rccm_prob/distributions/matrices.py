"""Argument handling shared by the distributions."""

from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, diagonal
from rccm_prob.errors import InputError


def as_matrices(name: str, values: Any, size: int | None = None) -> Floats:
    """A stack of finite symmetric matrices."""
    stack = np.asarray(values, dtype=np.float64)
    if stack.ndim < 2 or stack.shape[-2:] != (size or stack.shape[-1],) * 2:
        wanted = size or "p"
        raise InputError(f"{name} must have shape (..., {wanted}, {wanted}); got {stack.shape}.")
    if not np.isfinite(stack).all():
        raise InputError(f"{name} has NaN or infinity.")
    if np.abs(stack - np.swapaxes(stack, -1, -2)).max(initial=0) > 1e-6 * abs(stack).max(initial=0):
        raise InputError(f"{name} must be symmetric.")
    return stack


def as_sizes(n_samples: Any) -> Floats:
    sizes = np.asarray(n_samples, dtype=np.float64)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError("n_samples must be positive and finite.")
    return sizes


def cholesky(name: str, matrices: Floats) -> Floats:
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} must be positive definite.") from None


def log_det(name: str, matrices: Floats) -> Floats:
    return 2 * np.log(diagonal(cholesky(name, matrices))).sum(axis=-1)


def shape_of(size: int | tuple[int, ...] | None) -> tuple[int, ...]:
    return () if size is None else tuple(np.atleast_1d(size).tolist())
