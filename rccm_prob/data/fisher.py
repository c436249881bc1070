"""Recognise Fisher-transformed correlations by their diagonal, and undo the transform."""

import numpy as np

from rccm_prob.arrays import Floats, diagonal
from rccm_prob.errors import InputError, warn

_CLIPPED = (2.6, 19.1)
"""From atanh(0.99) to atanh of the last double below 1."""
_ROUNDED_ONE = 7.9
"""Beyond this, atanh shows the rounding of a correlation of 1, and so differs between ROIs."""
_AFNI_CLIP = 4
ASK = "If it holds Fisher z, give fisher_z=True; only if it does not, give fisher_z=False."


def as_correlations(matrix: Floats, fisher_z: bool | None, source: str) -> Floats:
    """Undo what the user says was done; with `fisher_z` None, refuse a matrix that shows it."""
    own = diagonal(matrix)
    blank = not (np.isfinite(own) & (own != 0)).any()
    if fisher_z is None and (blank or np.isinf(own).any() or _has_clipped_diagonal(matrix)):
        raise InputError(
            f"{source} has {own.max():.3g} on its diagonal, as Fisher-transformed correlations "
            f"do. {ASK}"
        )
    if not fisher_z and not blank:
        return matrix
    between = _with_unit_diagonal(matrix)
    if fisher_z and (np.abs(own - 1) < 1e-6).all() and not (np.abs(between) > 1 + 1e-6).any():
        warn(
            "fisher_z=True, but some matrices have 1 on the diagonal and no value above it, as "
            "plain correlations do. Check that they were transformed."
        )
    return _with_unit_diagonal(np.tanh(matrix)) if fisher_z else between


def look_untransformed(matrices: Floats) -> bool:
    """Whether every diagonal in a finite stack is positive, and unlike any of Fisher z."""
    least, most = diagonal(matrices).min(axis=1), diagonal(matrices).max(axis=1)
    return bool(((least > 0) & ((least <= _CLIPPED[0]) | (most >= _CLIPPED[1]))).all())


def _with_unit_diagonal(matrix: Floats) -> Floats:
    return np.where(np.eye(len(matrix), dtype=bool), 1.0, matrix)


def _has_clipped_diagonal(matrix: Floats) -> bool:
    own = diagonal(matrix)
    if not _CLIPPED[0] < own.min() <= own.max() < _CLIPPED[1] or not np.isfinite(matrix).all():
        return False
    if np.ptp(own) > 1e-6:
        # atanh of 1 less a few units in the last place, in double or in single precision.
        units = np.outer(2 * np.exp(-2 * own), [2.0**53, 2.0**24])
        few = (units < 20) & (np.abs(units - units.round()) < 1e-3 * units)
        return bool(own.min() > _ROUNDED_ONE and few.all(axis=0).any())
    nines = np.log10((np.exp(2 * own[0]) + 1) / 2)  # As in a clip at 0.999.
    if abs(nines - round(nines)) < 1e-3:
        return True
    # Correlations in other units have an even diagonal too, but seldom make sense as z.
    is_round = own[0] == round(own[0]) != _AFNI_CLIP
    undone = _with_unit_diagonal(np.tanh(matrix))
    return bool(not is_round and np.triu(matrix, 1).any() and np.linalg.eigvalsh(undone)[0] > -0.01)
