"""Put a scan's volumes in order, and mark those that its pipeline censored."""

from dataclasses import replace

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.errors import InputError
from rccm_prob.readers.scan import Notes, Scan
from rccm_prob.readers.sheets.cells import Notation

_MOST_VOLUMES_A_ROW = 10


def arrange_volumes(scan: Scan, notes: Notes) -> Scan:
    """Sort rows by their times, and make skipped numbers and rows of zeros rows of NaN."""
    values = scan.values
    times = None if scan.rows is None else Notation().numbers(scan.rows)
    if times is not None:
        values = _place(values, np.array(times), scan)
    zeroed = (values == 0).any(axis=1) & ((values == 0) | np.isnan(values)).all(axis=1)
    # Among whole numbers, a row of zeros can be chance.
    if zeroed.any() and (np.isfinite(values) & (values != values.round())).any():
        notes.add(scan.path, "volumes that are 0 in every ROI were taken as censored.")
        values = np.where(zeroed[:, None], np.nan, values)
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
