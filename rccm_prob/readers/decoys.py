"""Recognise the files that lie beside time series and match the same patterns."""

import re
from pathlib import Path

from rccm_prob.errors import InputError, name_some
from rccm_prob.readers.scan import Notes, Scan

CONFOUNDS = "a confounds table"
_MATRIX = "a connectivity matrix"
_NAMES = {
    CONFOUNDS: r"desc-confounds|_confounds(?:_\w+)?\.|^sub-.*_(?:motion|outliers|design)\.",
    "an atlas table": r"_dseg\.|^atlas(?:[-_][a-z]+)?\.|^ROI_OrderKey_|^ROI_CenterOfMass_",
    "a table of participants or events": r"^participants\.|^sub-.*_(?:scans|sessions|events)\.",
    "a quality or summary table": r"^sub-.*(?:_qc|_morph|stat-(?:coverage|alff|reho)\w*)\.",
    "a description": r"\.(?:json|html|md|pdf|png|svg|log)$|^(?:README|LICEN[CS]E|CHANGES)\b",
    _MATRIX: r"_relmat\.|_matrix\.tsv|\.pconn\.|\.netcc$|^ROICorrelation_|^resultsROI_",
}
_CONFOUND_COLUMN = re.compile(
    r"(?:trans|rot)_[xyz]|framewise_?displacement|(?:std_?)?dvars|[atcw]_?comp_?cor|cosine_?\d"
    r"|motion_outlier|non_?steady_?state|global_signal|white_matter|csf|rmsd",
    re.IGNORECASE,
)


def by_name(path: Path, *, matrices: bool) -> str | None:
    """What a file's name says it is, if that is not what is being read."""
    kind = next((kind for kind, name in _NAMES.items() if re.search(name, path.name)), None)
    return None if matrices and kind == _MATRIX else kind


def drop_by_name(files: list[Path], notes: Notes, *, matrices: bool) -> list[Path]:
    kinds = {file: by_name(file, matrices=matrices) for file in files}
    if all(kinds.values()):
        # Matrices alone are read, so that the error can say how to pass them.
        kinds = {file: None if kind == _MATRIX else kind for file, kind in kinds.items()}
    if matrices and any(by_name(file, matrices=False) == _MATRIX for file in files):
        series = [file for file in files if re.search(r"_timeseries\.|^ROISignals_", file.name)]
        kinds.update(dict.fromkeys(series, "time series"))
    _report(kinds, notes)
    return [file for file, kind in kinds.items() if kind is None]


def drop_by_content(scans: list[Scan], notes: Notes) -> list[Scan]:
    kinds = {scan.path: CONFOUNDS if _holds_confounds(scan) else None for scan in scans}
    _report(kinds, notes)
    return [scan for scan in scans if kinds[scan.path] is None]


def _holds_confounds(scan: Scan) -> bool:
    names = scan.columns or []
    return sum(bool(_CONFOUND_COLUMN.match(name)) for name in names) > max(2, len(names) / 2)


def _report(kinds: dict[Path, str | None], notes: Notes) -> None:
    if all(kinds.values()):
        raise InputError(
            f"No file holds ROI time series: {name_some(kinds, most=1)} is "
            f"{next(iter(kinds.values()))}. Give the files that the parcellation step wrote."
        )
    for file, kind in kinds.items():
        if kind is not None:
            notes.add(file, f"left out as {kind}. A narrower pattern, or ignore, skips it quietly.")
