"""Columns that are not ROIs: confounds, second statistics of an ROI, clocks and labels."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.data.tables import Gathered
from rccm_prob.errors import InputError, name_some, warn

_CONFOUND = re.compile(
    r"(?:(?:nz)?mean)?(?:(?:trans|rot)[xyz]|framewisedisplacement|(?:std)?dvars|[atcw]compcor"
    r"|cosine|motion(?:outlier|mask)|nonsteadystate(?:outlier)?|globalsignal|csf(?:wm)?|rmsd"
    r"|(?:white|gr[ae]y)matter|realignment|scrubbing)(?:\d|derivative|power)*"
)
_DOUBTFUL = re.compile(r"wm|gs|fd|vent|ventricles?|globsig|globalmean|wholebrain", re.IGNORECASE)
_CLOCK = re.compile(r"time(?:point)?|seconds|tr?|vol(?:ume)?|frame|index|unnamed: 0", re.IGNORECASE)
_STATISTIC = re.compile(
    r"((?:NZ)?(?:Mean|Med|Sigma|Min|Max|Sum|Mod|count|Volume)|Key|w?pc\d[xyz])_(.+)"
)
"""The columns of AFNI's 3dROIstats: a statistic, and an ROI's number or label."""
_AVERAGES = ("Mean", "NZMean", "Med", "NZMed")
_LONGEST_REAL_RISE = 30
_SHORTEST_BLOCK = 5


@lru_cache(maxsize=4096)  # Every file of a cohort has the same names.
def is_confound(name: str) -> bool:
    """Whether this is what fMRIPrep, CONN or C-PAC call a nuisance signal.

    >>> [is_confound(name) for name in ("csf_derivative1", "MotionMask.2", "rot_x", "Cuneus")]
    [True, True, True, False]
    """
    return _CONFOUND.fullmatch(re.sub(r"[\W_]+", "", name).lower()) is not None


def without_statistic(name: str) -> str:
    """Amy_L for Mean_Amy_L."""
    match = _STATISTIC.fullmatch(name)
    return match[2] if match else name


def not_rois(names: Sequence[str]) -> dict[str, str]:
    """The columns whose names show that they are not ROIs, and what each is."""
    found = {name: "a confound signal" for name in names if is_confound(name)}
    statistics = [match for name in names if (match := _STATISTIC.fullmatch(name))]
    present = {(match[1], match[2]) for match in statistics}
    for match in statistics:
        average = next((first for first in _AVERAGES if (first, match[2]) in present), match[1])
        if average != match[1]:
            found[match[0]] = "a second statistic of an ROI"
    return found


def set_aside(given: Gathered, keep: Collection[str], *, series: bool) -> dict[str, str]:
    """Warn of the columns to leave out, and say what each is."""
    names, written = given.rois, given.written or given.rois
    as_written = not_rois(written)
    pairs = zip(names, written, strict=True)
    found = not_rois(names) | {name: as_written[own] for name, own in pairs if own in as_written}
    for j, name in enumerate(names):
        if series and _CLOCK.fullmatch(name) and all(_rises(scan[:, j]) for scan in given.arrays):
            found[name] = "a clock"
    found = {name: what for name, what in found.items() if name not in keep}
    if found:
        kinds = " or ".join(dict.fromkeys(found.values()))
        told = f"{name_some(found)}, as each is {kinds}"
        remedy = "To use one as an ROI, name it in rois= (keep= for series in memory)."
        if len(names) - len(found) < 2:
            raise InputError(f"No network is left without the columns {told}. {remedy}")
        warn(f"Left out the columns {told}. {remedy}")
    if doubtful := [name for name in names if _DOUBTFUL.fullmatch(name) and name not in keep]:
        warn(
            f"{name_some(doubtful)} may be nuisance signals, but are used as ROIs. If they are "
            "not ROIs, leave them out (exclude= for files)."
        )
    return found


def _rises(column: Floats) -> bool:
    known = column[~np.isnan(column)]
    return len(known) > 1 and bool((known[1:] > known[:-1]).all())


def refuse_clocks_and_labels(volumes: Floats, rois: list[str], source: str) -> None:
    """Refuse a column that only rises, or that holds a few whole numbers among real ones."""
    whole = (volumes == volumes.round()).all(axis=0)
    few_changes = (volumes[1:] != volumes[:-1]).sum(axis=0) < len(volumes) / _SHORTEST_BLOCK
    labels = whole & (few_changes | np.isin(volumes, (0, 1)).all(axis=0))
    clocks = (volumes[1:] > volumes[:-1]).all(axis=0) & (len(volumes) >= _LONGEST_REAL_RISE)
    suspect = (labels | clocks) & (volumes != volumes[0]).any(axis=0)
    if suspect.any() and (whole | clocks).mean() <= 0.5:
        j = int(suspect.argmax())
        what = (
            "holds a few whole numbers, like labels. If they are subjects, split the table by "
            "them (subject_column for files); if not, leave it out"
            if labels[j]
            else "only rises, like a clock. Name it time, or leave it out"
        )
        raise InputError(f"{source} has a column {rois[j]!r} that {what} (exclude= for files).")
