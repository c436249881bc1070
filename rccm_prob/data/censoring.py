"""Volumes that are not data: those that the user names, and those that a pipeline filled in."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rccm_prob.arrays import Bools, Floats
from rccm_prob.errors import InputError, name_some

_FORMS = "True for each volume to leave out, or the numbers of those volumes, from 0"


def as_masks(censor: Any, subjects: list[str], lengths: list[int]) -> dict[int, Bools]:
    """The volumes to leave out, by position of subject, from a list or a dict by name."""
    if isinstance(censor, Mapping):
        named = {str(name): value for name, value in censor.items()}
        if unknown := named.keys() - set(subjects):
            raise InputError(
                f"censor names {name_some(sorted(unknown))}, but the scans are called "
                f"{name_some(subjects, most=3)}."
            )
        items = [named.get(subject) for subject in subjects]
    else:
        items = list(censor) if isinstance(censor, Iterable) and not isinstance(censor, str) else []
    if len(items) != len(subjects):
        raise InputError(
            f"censor must be a dict by subject, or a list for the {len(subjects)} scans, giving "
            f"for each {_FORMS}."
        )
    masks, numeric = {}, []
    for k, item in enumerate(items):
        if item is None:
            continue
        try:
            values = np.asarray(item)
        except ValueError:  # Its rows differ in length.
            values = np.array(None)
        values = values[:, 0] if values.shape[1:] == (1,) else values
        if values.ndim != 1 or values.dtype.kind not in "biuf":
            raise InputError(f"For subject {subjects[k]!r}, censor must hold {_FORMS}.")
        if values.dtype == bool:
            masks[k] = values
        elif len(values) > 2 and np.isin(values, (0, 1)).all():
            masks[k] = values == 1
            numeric.append(masks[k])
        elif np.isin(values, np.arange(lengths[k])).all():
            masks[k] = np.isin(np.arange(lengths[k]), values)
        else:
            raise InputError(
                f"For subject {subjects[k]!r}, censor must hold {_FORMS} to {lengths[k] - 1}."
            )
    if numeric and np.concatenate(numeric).mean() > 0.5:
        raise InputError(
            "censor is 1 at most volumes, and 1 leaves a volume out. If yours marks the volumes to "
            "keep, give its opposite; if not, give it as True and False."
        )
    return masks


def blank_out(scan: Floats, mask: Bools, scan_name: str, mask_name: str) -> Floats:
    """The scan with a row of NaN at each marked volume, which it may lack already."""
    if len(scan) not in (len(mask), np.count_nonzero(~mask)):
        raise InputError(
            f"{scan_name} has {len(scan)} volumes, but {mask_name} lists {len(mask)}, of which "
            f"{np.count_nonzero(~mask)} are kept. Give one entry for each volume of that scan."
        )
    blanked = np.full((len(mask), scan.shape[1]), np.nan)
    blanked[~mask] = scan[~mask] if len(scan) == len(mask) else scan
    return blanked


def zeroed_volumes(scan: Floats) -> Bools:
    """Volumes that are 0 in every ROI, unless the values are small whole numbers."""
    zeroed = (scan == 0).any(axis=1) & ((scan == 0) | np.isnan(scan)).all(axis=1)
    rest = scan[~zeroed]
    rest = rest[np.isfinite(rest) & (rest != 0)]
    by_chance = (rest == rest.round()).all() and np.abs(rest).min(initial=np.inf) < 10
    return zeroed & (len(rest) > 0 and not by_chance)


def refuse_rows_of_labels(scan: Floats, source: str) -> None:
    """Refuse whole numbers above real ones, such as the coordinates of fslmeants --showall."""
    whole = (scan == scan.round()).all(axis=1)
    if scan.shape[1] > 3 and whole[:2].all() and np.ptp(scan[:2]) and not whole[3:].any():
        raise InputError(
            f"{source} starts with rows of whole numbers, like labels or voxel coordinates. Delete "
            "them, so that every row is a volume."
        )


def has_filled_volumes(scan: Floats) -> bool:
    """Whether one volume recurs, as censored zeros do once the series have been centred."""
    if scan.shape[1] < 4 or (scan == scan.round()).all():
        return False
    return bool(np.unique(scan, axis=0, return_counts=True)[1].max() >= 3)
