"""Find censored volumes and unusable ROIs, and leave them out or refuse the cohort."""

from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Bools, Floats, Ints
from rccm_prob.data.tables import Scans
from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.kernels import series

MIN_VOLUMES = 5
MAX_DROPPED_SHARE = 0.2


class CleanScans(NamedTuple):
    scans: list[Floats]
    times: dict[int, Ints]
    """Volume numbers that remain, for the subjects who had some censored."""
    rois: list[str]
    dropped_rois: dict[str, str]


def screen(given: Scans, *, drop_incomplete: bool) -> CleanScans:
    scans, times = list(given.arrays), {}
    flags = np.empty((len(scans), len(given.rois)), dtype=np.uint8)
    scratch = np.empty((3, len(given.rois)))
    for k, subject in enumerate(given.subjects):
        if series.flag_columns(scans[k], flags[k], scratch):
            kept = np.flatnonzero(~np.isnan(scans[k]).all(axis=1))
            if len(kept) < len(scans[k]):
                scans[k], times[k] = scans[k][kept], kept
                series.flag_columns(scans[k], flags[k], scratch)
            _refuse_bad_values(scans[k], kept, subject, given.rois, drop_incomplete)
        if len(scans[k]) < MIN_VOLUMES:
            raise InputError(
                f"Subject {subject!r} has {len(scans[k])} usable volumes; at least {MIN_VOLUMES} "
                "are needed. Leave the subject out, and check that rows are time points."
            )
    _refuse_connectivity_matrices(scans, given.subjects)
    if not flags.any():
        return CleanScans(scans, times, given.rois, {})
    dropped = explain_drops(flags, given.subjects, given.rois)
    keep = ~flags.any(axis=0)
    rois = [name for name in given.rois if name not in dropped]
    return CleanScans([scan.compress(keep, axis=1) for scan in scans], times, rois, dropped)


def is_connectivity_matrix(table: Floats) -> bool:
    """Whether a table is square and symmetric or triangular, as no time series is."""
    if table.shape[0] != table.shape[1] or len(table) < 2:
        return False
    filled = (table != 0) & ~np.isnan(table)
    triangular = len(table) > 3 and np.triu(filled, 1).any() != np.tril(filled, -1).any()
    # Sums in single precision leave correlations near zero unequal in their leading digits.
    slack = 1e-6 * np.abs(table[np.isfinite(table)]).max(initial=0.0)
    return bool(triangular or np.allclose(table, table.T, rtol=1e-4, atol=slack, equal_nan=True))


def _refuse_connectivity_matrices(scans: list[Floats], subjects: list[str]) -> None:
    for scan, subject in zip(scans, subjects, strict=True):
        if is_connectivity_matrix(scan):
            raise InputError(
                f"Subject {subject!r} is a square symmetric matrix: connectivity, not time series. "
                "Pass such matrices with Cohort.from_covariances(matrices, n_samples=...)."
            )


def _refuse_bad_values(
    scan: Floats, volumes: Ints, subject: str, rois: list[str], drop_incomplete: bool
) -> None:
    missing = np.isnan(scan)
    bad = np.abs(scan) > series.LARGEST_VALUE
    if not drop_incomplete:
        bad |= missing & ~missing.all(axis=0)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        value = "NaN" if missing[row, column] else f"{scan[row, column]:g}"
        raise InputError(
            f"Subject {subject!r} has {value} in ROI {rois[column]!r} at volume {volumes[row]} "
            "(from 0). Correct it, censor the volume by making its whole row NaN, or leave the "
            "ROI out."
        )


def explain_drops(flags: np.ndarray, subjects: list[str], rois: list[str]) -> dict[str, str]:
    """Warn of the flagged ROIs and give the reason for each, or refuse if they are too many."""

    def who(affected: Bools) -> str:
        return name_some(np.array(subjects)[affected], most=3)

    bad = np.flatnonzero(flags.any(axis=0))
    if len(bad) > MAX_DROPPED_SHARE * len(rois) or len(rois) - len(bad) < 2:
        raise _too_many_drops(flags, subjects, [rois[j] for j in bad], len(rois))
    causes = {series.NOT_FINITE: "missing or NaN", series.CONSTANT: "constant"}
    dropped = {
        rois[j]: "; ".join(
            f"{cause} in {who(flags[:, j] == flag)}"
            for flag, cause in causes.items()
            if (flags[:, j] == flag).any()
        )
        for j in bad
    }
    first = rois[bad[0]]
    warn(
        f"Dropped {len(bad)} of {len(rois)} ROIs that are missing, NaN or constant in some "
        f"subject: {name_some(dropped)} ({first!r} is {dropped[first]}). The full record is in "
        "dropped_rois."
    )
    return dropped


def _too_many_drops(
    flags: np.ndarray, subjects: list[str], bad: list[str], n_rois: int
) -> InputError:
    # An ROI that few subjects have is the doing of those few, not of all who lack it.
    unusable = flags > 0
    rare = unusable.mean(axis=0) > 0.5
    counts = np.where(rare, ~unusable, unusable).sum(axis=1)
    if not counts.any():
        counts = unusable.sum(axis=1)
    worst = [k for k in np.argsort(-counts, kind="stable") if counts[k]]
    listed = ", ".join(f"{subjects[k]!r} ({counts[k]} ROIs)" for k in worst[:8])
    more = f" and {len(worst) - 8} more" if len(worst) > 8 else ""
    return InputError(
        f"{len(bad)} of {n_rois} ROIs are missing, NaN or constant in some subject "
        f"({name_some(bad)}), and dropping more than a fifth would change the analysis. The "
        f"subjects responsible are {listed}{more}. Leave them out, or exclude those ROIs yourself."
    )
