"""Put a scan's volumes in order, and mark those that its numbering skips."""

from dataclasses import replace

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.errors import InputError
from rccm_prob.readers.scan import Scan
from rccm_prob.readers.sheets.cells import Notation

_MOST_VOLUMES_A_ROW = 10


def arrange_volumes(scan: Scan) -> Scan:
    """Sort rows by their times, with a row of NaN for each skipped number."""
    times = None if scan.rows is None else Notation().numbers(scan.rows)
    values = scan.values if times is None else _place(scan.values, np.array(times), scan)
    return replace(scan, values=values, rows=None)


def _place(values: Floats, times: Floats, scan: Scan) -> Floats:
    spacers = np.isnan(times) & np.isnan(values).all(axis=1)
    values, times = values[~spacers], times[~spacers]
    if len(times) < 2 or not (np.abs(times) < 2**62).all():
        return values
    order = np.argsort(times, kind="stable")
    values, times = values[order], times[order]
    steps = np.diff(times)
    if not steps.all():
        raise InputError(
            f"{scan.source} has row number or time {times[steps.argmin()]:g} more than once, as "
            "if it held several scans. Add a column named subject or run that tells them apart, "
            "or name the one it has in subject_column."
        )
    strides = steps / steps.min()
    regular = np.abs(strides - strides.round()).max() < 0.05 and np.median(strides) < 1.5
    if not regular or strides.sum() > _MOST_VOLUMES_A_ROW * len(times):
        return values
    positions = np.r_[0, strides.round().cumsum()].astype(int)
    placed = np.full((positions[-1] + 1, values.shape[1]), np.nan)
    placed[positions] = values
    return placed
