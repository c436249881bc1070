"""Files that hold connectivity, as matrices or as vectors, and not time series."""

import re
from dataclasses import replace

import numpy as np

from rccm_prob.data import fisher, vectors
from rccm_prob.data.matrices import refuse_as_series
from rccm_prob.errors import InputError
from rccm_prob.readers.scan import Options, Scan

NAMED_FISHER = re.compile(r"fisher|^resultsROI_", re.IGNORECASE)


def refuse_connectomes(scans: list[Scan], layout: str) -> None:
    """Say what they are before the layout is asked for, which would lead to a misreading."""
    for scan in scans:
        table = scan.values
        refuse_as_series(table, scan.source)
        if 1 in table.shape and vectors.triangle_side(table.size):
            raise InputError(
                f"{scan.source} is one vector of {table.size} values, not the time series of "
                f"several ROIs. {vectors.ADVICE} If it is one ROI's series, put the ROIs side by "
                "side in one file."
            )
    table, resemble = scans[0].values, vectors.resembles_connectomes
    if len(scans) == 1 and layout == "auto" and (resemble(table) or resemble(table.T)):
        raise InputError(
            f"{scans[0].source} looks like one connectome a subject, not one scan. "
            f"{vectors.ADVICE} Only if it is one subject's time series, give layout."
        )


def as_matrices(scans: list[Scan], fisher_z: bool | None, options: Options) -> list[Scan]:
    """One square table a scan, with its rows in the order of its columns."""
    for scan in scans:
        if fisher_z is None and NAMED_FISHER.search(scan.path.name):
            raise InputError(f"{scan.source} is named as Fisher-transformed. {fisher.ASK}")
        if fisher_z and scan.fisher_z is False:
            raise InputError(f"{scan.source} has plain correlations. Leave fisher_z out.")
    if options.vectorized is not None:
        return [own for scan in scans for own in _unfolded(scan, options.vectorized, options)]
    return [_squared(scan) for scan in scans]


def _squared(scan: Scan) -> Scan:
    n_rows, n_columns = scan.values.shape
    if n_rows != n_columns:
        raise InputError(
            f"n_samples says that the files are connectivity matrices, but {scan.source} has "
            f"{n_rows} rows and {n_columns} columns.{vectors.advice_if_vectors(scan.values.shape)} "
            "Only if they are time series, leave n_samples out."
        )
    scan.columns = scan.columns or scan.rows
    if scan.rows and scan.columns and sorted(set(scan.rows)) == sorted(scan.columns):
        position = {name: i for i, name in enumerate(scan.rows)}
        scan.values = scan.values[[position[name] for name in scan.columns]]
    return scan


def _unfolded(scan: Scan, order: str, options: Options) -> list[Scan]:
    """A table has a row for each subject, unless only its columns can be triangles."""
    if not vectors.triangle_side(scan.values.shape[1]) and vectors.triangle_side(len(scan.values)):
        scan = scan.transposed()
    bare = replace(scan, columns=None, rows=None, margins=(0, 0))
    parts = [replace(bare, values=vectors.unfold(row, order, scan.source)) for row in scan.values]
    if len(parts) > 1:
        names = scan.rows or []
        counted = not names or any(
            names == [f"{stem}{k}" for k in np.arange(len(parts)) + first]
            for stem, first in (("", 0), ("", 1), ("V", 1))
        )
        options.name_parts(parts, None if counted else names)
    return parts
