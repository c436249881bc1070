"""Make the `Cohort` from aligned scans or matrices."""

import hashlib
from collections import Counter
from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data import screening
from rccm_prob.data.cohort import Cohort, with_runs_joined
from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.kernels.series import CONSTANT, NOT_FINITE
from rccm_prob.memory import check_memory
from rccm_prob.readers.people.subjects import Identity, name_scans
from rccm_prob.readers.scan import Scan

_LONGEST_REAL_RISE = 30


def refuse_matrices(scans: list[Scan]) -> None:
    for scan in scans:
        if screening.is_connectivity_matrix(scan.values):
            raise InputError(
                f"{scan.source} is a square symmetric or triangular matrix: connectivity, not time "
                "series. To read correlations or covariances, give n_samples, the number of "
                "volumes behind each. Otherwise leave the file out with ignore."
            )


def as_matrix(scan: Scan) -> Scan:
    """Check that a table is square, and put its rows in the order of its columns."""
    n_rows, n_columns = scan.values.shape
    if n_rows != n_columns:
        raise InputError(
            f"n_samples says that the files are connectivity matrices, but {scan.source} has "
            f"{n_rows} rows and {n_columns} columns. For time series leave n_samples out."
        )
    scan.columns = scan.columns or scan.rows
    if scan.rows and scan.columns and sorted(set(scan.rows)) == sorted(scan.columns):
        position = {name: i for i, name in enumerate(scan.rows)}
        scan.values = scan.values[[position[name] for name in scan.columns]]
    return scan


def _take(values: Floats, columns: Ints) -> Floats:
    taken = values.take(columns, axis=1)
    taken[:, columns < 0] = np.nan
    return taken


def from_matrices(
    scans: list[Scan],
    columns: list[Ints],
    identities: list[Identity],
    rois: list[str],
    n_samples: Any,
    standardize: bool,
) -> Cohort:
    subjects = name_scans(identities)
    _warn_of_runs(identities, "Read one matrix a person")
    pairs = zip(scans, columns, strict=True)
    matrices = np.stack([_take(_take(scan.values, own).T, own).T for scan, own in pairs])
    # Pipelines write an ROI without signal as NaN or zeros, at times with 1 on the diagonal.
    absent = (np.isnan(matrices) | np.eye(len(rois), dtype=bool)).all(axis=1)
    flags = np.where(absent, NOT_FINITE, np.where(matrices.any(axis=1), 0, CONSTANT))
    dropped = screening.explain_drops(flags, subjects, rois) if flags.any() else {}
    kept = np.flatnonzero(~flags.any(axis=0))
    cohort = Cohort.from_covariances(
        matrices[:, kept[:, None], kept],
        n_samples,
        subjects=subjects,
        rois=[rois[j] for j in kept],
        standardize=standardize,
    )
    cohort.dropped_rois = dropped
    return cohort


def from_series(
    scans: list[Scan],
    columns: list[Ints],
    identities: list[Identity],
    rois: list[str],
    join_runs: bool,
    standardize: bool,
) -> Cohort:
    n_values = sum(len(scan.values) for scan in scans) * len(rois)
    check_memory(16 * n_values, f"Holding the series of {len(scans):,} scans")
    arrays = [_take(scan.values, own) for scan, own in zip(scans, columns, strict=True)]
    for scan, array in zip(scans, arrays, strict=True):
        _check_scan(scan, array, rois)
    names = name_scans(identities)
    _warn_of_copies(arrays, names)
    persons = [identity.person for identity in identities]
    if not join_runs:
        _warn_of_runs(identities, "Give join_runs=True to join them, or read one run a person")
    elif len(set(persons)) == len(persons):
        warn(
            "join_runs found no subject with several runs; they are known by run-1, ses-2 or such."
        )
    cohort = Cohort(
        arrays, subjects=names, rois=rois, standardize=standardize, drop_incomplete=True, copy=False
    )
    return with_runs_joined(cohort, persons) if join_runs else cohort


def _check_scan(scan: Scan, array: Floats, rois: list[str]) -> None:
    volumes = array[~np.isnan(array).all(axis=1)]
    if len(volumes) < screening.MIN_VOLUMES:
        raise InputError(
            f"{scan.source} has {len(volumes)} usable volumes of {len(rois)} ROIs; at least "
            f"{screening.MIN_VOLUMES} are needed. Leave it out with ignore, or check layout."
        )
    whole = (volumes == volumes.round()).all(axis=0)
    few_changes = (volumes[1:] != volumes[:-1]).sum(axis=0) < len(volumes) / screening.MIN_VOLUMES
    labels = whole & (few_changes | np.isin(volumes, (0, 1)).all(axis=0))
    clocks = (volumes[1:] > volumes[:-1]).all(axis=0) & (len(volumes) >= _LONGEST_REAL_RISE)
    if (suspect := (labels | clocks) & (volumes != volumes[0]).any(axis=0)).any() and (
        (whole | clocks).mean() <= 0.5
    ):
        j = int(suspect.argmax())
        what = (
            "only rises, like a clock. Name it time in the file, or name it in exclude"
            if not labels[j]
            else "holds a few whole numbers, like labels. If they are subjects, name it in "
            "subject_column; if not, name it in exclude"
        )
        raise InputError(f"{scan.source} has a column {rois[j]!r} that {what}.")


def _warn_of_runs(identities: list[Identity], remedy: str) -> None:
    counts = Counter(identity.person for identity in identities)
    if several := [person for person, count in counts.items() if count > 1]:
        warn(
            f"{name_some(several, most=3)} have several runs, and each run is counted as a subject "
            f"of its own, though they are not independent. {remedy}."
        )


def _warn_of_copies(arrays: list[Floats], names: list[str]) -> None:
    first: dict[bytes, str] = {}
    pairs = [
        f"{name} = {other}"
        for array, name in zip(arrays, names, strict=True)
        if (other := first.setdefault(hashlib.sha256(array.tobytes()).digest(), name)) != name
    ]
    if pairs:
        warn(f"Some scans are copies of others: {name_some(pairs, most=3)}. Check their files.")
