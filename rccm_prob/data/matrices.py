"""The one screen that every connectivity matrix passes through."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Floats, batches, diagonal, symmetrize, unit_diagonal
from rccm_prob.data import checks, rank, signals
from rccm_prob.data.drops import explain_drops
from rccm_prob.data.fisher import as_correlations, look_untransformed
from rccm_prob.data.tables import Gathered
from rccm_prob.errors import InputError
from rccm_prob.kernels.series import CONSTANT, NOT_FINITE

_SINGLE_PRECISION = 1e-6
_PRINTED_DECIMALS = (3, 4, 5)


class CleanMatrices(NamedTuple):
    """The (subject, ROI, ROI) matrices that passed the screen, and what it found."""

    matrices: Floats
    rois: list[str]
    dropped_rois: dict[str, str]
    ranks: Floats
    """Infinite where it does not show."""


def is_connectivity_matrix(table: Floats) -> bool:
    """Whether a table is square and symmetric or triangular, as no time series is."""
    if table.shape[0] != table.shape[1] or len(table) < 2:
        return False
    filled = (table != 0) & ~np.isnan(table)
    triangular = len(table) > 3 and np.triu(filled, 1).any() != np.tril(filled, -1).any()
    # Sums in single precision leave correlations near zero unequal in their leading digits.
    slack = 1e-6 * np.abs(table[np.isfinite(table)]).max(initial=0.0)
    return bool(triangular or np.allclose(table, table.T, rtol=1e-4, atol=slack, equal_nan=True))


def refuse_as_series(table: Floats, source: str) -> None:
    if is_connectivity_matrix(table):
        raise InputError(
            f"{source} is a square symmetric or triangular matrix: connectivity, not time series. "
            "To use such matrices, give n_samples, the number of volumes behind each (in memory, "
            "to Cohort.from_covariances). Otherwise leave it out."
        )


def screen_matrices(
    given: Gathered, *, fisher_z: bool | None, keep: Collection[str]
) -> CleanMatrices:
    """Leave out what is not an ROI or has no signal, and check that covariances remain."""
    sources = given.sources or [f"The matrix of subject {name!r}" for name in given.subjects]
    aside = signals.set_aside(given, keep, series=False)
    matrices, rois = _without(aside, np.stack(given.arrays), given.rois)
    flags = np.vstack([_flag_rois(matrices[batch]) for batch in batches(*matrices.shape[:2])])
    dropped = explain_drops(flags, given.subjects, rois) if flags.any() else {}
    matrices, rois = _without(dropped, matrices, rois)
    ranks: Floats = np.full(len(matrices), np.inf)
    for batch in batches(len(matrices), len(rois)):
        if not fisher_z and _plainly_sound(matrices[batch]):
            matrices[batch] = symmetrize(matrices[batch])
            continue
        for k in range(batch.start, batch.stop):
            matrices[k], ranks[k] = _examined(matrices[k], fisher_z, sources[k], rois)
    checks.warn_of_copies(list(matrices), given.subjects)
    if np.isfinite(ranks).any():
        ranks = rank.in_time(ranks, matrices)
    return CleanMatrices(matrices, rois, aside | dropped, ranks)


def _plainly_sound(matrices: Floats) -> bool:
    """Whether `_examined` would find nothing in a stack, for a tenth of its cost."""
    if not (np.isfinite(matrices).all() and look_untransformed(matrices)):
        return False
    scaled = unit_diagonal(matrices)
    return bool((scaled - scaled.mT).max() <= _SINGLE_PRECISION) and rank.clearly_full(scaled)


def _examined(
    as_saved: Floats, fisher_z: bool | None, source: str, rois: list[str]
) -> tuple[Floats, float]:
    """The covariance and its rank."""
    matrix = as_correlations(as_saved, fisher_z, source)
    _check_entries(matrix, source, rois)
    if rank.clearly_full(scaled := unit_diagonal(matrix := symmetrize(matrix))):
        return matrix, np.inf
    values = np.linalg.eigvalsh(scaled)
    return _semi_definite(matrix, values[0], as_saved, source), rank.rank_at_drop(values)


def _without(names: Collection[str], matrices: Floats, rois: list[str]) -> tuple[Floats, list[str]]:
    kept = np.flatnonzero([name not in names for name in rois])
    if names:
        matrices = np.ascontiguousarray(matrices[:, kept[:, None], kept])
    return matrices, [rois[j] for j in kept]


def _flag_rois(matrices: Floats) -> np.ndarray:
    """Pipelines write an ROI without signal as NaN or zeros, whatever is on the diagonal."""
    on_diagonal = np.eye(matrices.shape[1], dtype=bool)
    absent = (np.isnan(matrices) | on_diagonal).all(axis=1)
    silent = (np.isnan(matrices) | (matrices == 0) | on_diagonal).all(axis=1)
    # With a variance of its own, an ROI may truly be unrelated to every other.
    silent &= ~((diagonal(matrices) > 0) & np.isfinite(diagonal(matrices)))
    return np.where(absent, NOT_FINITE, np.where(silent, CONSTANT, 0))


def _rounding(matrix: Floats) -> float:
    """The last printed decimal of correlations that were saved as text, or 0."""
    values = matrix[~np.eye(len(matrix), dtype=bool)]
    if not np.isfinite(values).all() or np.abs(values).max() < 0.05:
        return 0.0
    exact = (k for k in _PRINTED_DECIMALS if np.abs(values - values.round(k)).max() < 1e-12)
    return 10.0 ** -next(exact, np.inf)


def _check_entries(matrix: Floats, source: str, rois: list[str]) -> None:
    if not np.isfinite(matrix).all():
        counts = (~np.isfinite(matrix)).sum(axis=0)
        raise InputError(
            f"{source} has NaN or infinity at ROI {rois[counts.argmax()]!r}. Correct it, or leave "
            "that ROI out for every subject."
        )
    if (variances := diagonal(matrix)).min() <= 0:
        raise InputError(
            f"{source} has variance {variances.min():g} at ROI {rois[variances.argmin()]!r}. Give "
            "covariances or correlations."
        )
    scaled = unit_diagonal(matrix)
    if (skew := np.abs(scaled - scaled.T)).max() > _SINGLE_PRECISION:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"{source} is not symmetric at ROIs {rois[i]!r} and {rois[j]!r}. Give the full "
            "matrix; for time series leave n_samples out, or use Cohort(...)."
        )


def _semi_definite(matrix: Floats, smallest: float, as_saved: Floats, source: str) -> Floats:
    """The matrix, less the negative eigenvalues that rounding gives a singular one."""
    if smallest >= -_SINGLE_PRECISION * len(matrix):
        return matrix
    # Independent errors of half a last decimal have a spectral norm of 0.6 √p decimals.
    if smallest < -_rounding(as_saved) * np.sqrt(len(matrix)):
        raise InputError(
            f"{source} is not positive semi-definite (eigenvalue {smallest:.3g}). Give plain "
            "covariances or correlations: not thresholded, partial, pairwise or rounded to under "
            "three decimals. If they are Fisher z, give fisher_z=True; if they were vectors, check "
            "their order."
        )
    values, vectors = np.linalg.eigh(unit_diagonal(matrix))
    deviations = np.sqrt(diagonal(matrix))
    mended = unit_diagonal(symmetrize(vectors * values.clip(min=0) @ vectors.T))
    return mended * np.outer(deviations, deviations)
