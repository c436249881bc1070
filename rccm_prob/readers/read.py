"""`read_cohort`: from a pipeline's files to a `Cohort`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from rccm_prob.arguments import one_of
from rccm_prob.data import checks
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.tables import make_unique
from rccm_prob.errors import InputError, name_some, warn
from rccm_prob.memory import check_memory
from rccm_prob.readers import assembly, decoys
from rccm_prob.readers.formats import detect
from rccm_prob.readers.layout import put_time_first, restore_margins
from rccm_prob.readers.paths import find_files, stem
from rccm_prob.readers.people.participants import match_participants, read_participants
from rccm_prob.readers.people.subjects import Identity, drop_ignored_subjects, identify
from rccm_prob.readers.rois import alignment
from rccm_prob.readers.rois.atlas import Atlas
from rccm_prob.readers.scan import ROI_BY_TIME, TIME_BY_ROI, Options, Scan
from rccm_prob.readers.volumes import arrange_volumes


def read_cohort(
    paths: Any,
    *,
    rois: Any = None,
    exclude: Any = None,
    layout: str = "auto",
    atlas: Any = None,
    participants: Any = None,
    subject_column: str | None = None,
    subject_axis: int | None = None,
    variable: str | None = None,
    header: bool | Literal["auto"] = "auto",
    encoding: str | None = None,
    ignore: Any = None,
    join_runs: bool = False,
    standardize: bool = True,
    n_samples: Any = None,
    progress: bool = True,
) -> Cohort:
    """Read ROI time series from delimited text, NumPy, Excel, MATLAB, netCDF or CIFTI files.

    ROIs are matched between files by name. One that is missing, NaN or constant in any subject
    is dropped with a warning. Where a file could be read in two ways, an `InputError` says which
    argument settles it.

    Parameters
    ----------
    paths
        A file, a pattern or a folder, or a list of them. A dict from subject name to any of
        these names the subjects; otherwise names come from the paths or the files.
    rois, exclude
        Names of the ROIs to keep, in order, or to leave out.
    layout
        "auto", "time_by_roi" or "roi_by_time".
    atlas
        A table (path or DataFrame) or list of ROI names, with optional coordinates. It names
        nameless columns and becomes `roi_info`.
    participants
        A table (path or DataFrame) with one row a subject. It becomes `subject_info`.
    subject_column
        The column that names subjects in a long table, if it has an unusual name.
    subject_axis
        The axis of a 3-D array that runs over subjects, where that is unclear.
    variable
        The array to read from a .mat, .npz or netCDF file, or the sheet of a workbook. In .mat
        and .npz files a pattern such as "*" reads each matching array as a subject.
    header
        Whether tables start with a row of names: "auto", True or False.
    encoding
        The code page of text that is not Unicode, such as "cp1250".
    ignore
        Patterns of files, or of subjects within a file, to leave out.
    join_runs
        Join each person's runs, each centred by itself. Otherwise each run counts as a subject,
        with a warning.
    standardize
        Scale each ROI of each subject to unit variance.
    n_samples
        Says that the files are correlation or covariance matrices from this many volumes: one
        number, or one a subject.
    progress
        Show a progress bar if reading takes a while.
    """
    one_of("layout", layout, ("auto", TIME_BY_ROI, ROI_BY_TIME))
    _check_arguments(header, encoding, subject_axis)
    matrices = n_samples is not None
    if matrices and join_runs:
        raise InputError("join_runs needs time series, but n_samples says the files are matrices.")
    files, given_names = _find(paths, ignore, [atlas, participants])
    options = Options(
        header=None if header == "auto" else bool(header),
        encoding=encoding,
        variable=variable,
        subject_column=subject_column,
        subject_axis=subject_axis,
        exclude=tuple(alignment.as_names("exclude", exclude)),
        only_file=len(files) == 1,
        progress=progress,
    )
    atlas = None if atlas is None else Atlas(atlas, options)
    participants = None if participants is None else read_participants(participants, options)

    files = decoys.drop_by_name(files, options.notes, matrices=matrices)
    scans = decoys.drop_by_content(_read_files(files, options), options.notes)
    scans = drop_ignored_subjects(scans, ignore)
    identities = identify(scans, given_names)
    scans = restore_margins(scans)
    if matrices:
        scans = [assembly.as_matrix(scan) for scan in scans]
    else:
        assembly.refuse_matrices(scans)
        scans = put_time_first(scans, layout, None if atlas is None else len(atlas))
        scans = [arrange_volumes(scan, options.notes) for scan in scans]
    options.notes.issue()

    aligned = alignment.align(scans)
    roi_info = scans[0].roi_info
    if atlas is not None:
        names, roi_info = atlas.describe(aligned.names, len(aligned.columns[0]))
        aligned, roi_info = aligned._replace(names=names), roi_info.set_axis(make_unique(names))
    chosen = alignment.choose(aligned, rois, options.exclude, options.notes.columns_set_aside)
    checks.check_size(len(scans), len(chosen))
    columns = [own[list(chosen.values())] for own in aligned.columns]
    if matrices:
        cohort = assembly.from_matrices(
            scans, columns, identities, [*chosen], n_samples, standardize
        )
    else:
        cohort = assembly.from_series(scans, columns, identities, [*chosen], join_runs, standardize)

    cohort.subject_info = _subject_info(cohort.subjects, scans, identities, participants, options)
    cohort.roi_info = _roi_info(roi_info, cohort.rois, from_atlas=atlas is not None)
    return cohort


def _check_arguments(header: Any, encoding: Any, subject_axis: Any) -> None:
    if not isinstance(header, bool) and header != "auto":
        raise InputError(f"header must be 'auto', True or False; got {header!r}.")
    if subject_axis not in (None, -1, 0, 1, 2):
        raise InputError(f"subject_axis must be 0, 1 or 2; got {subject_axis!r}.")
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding {encoding!r} is unknown; try one such as 'cp1252'.") from None


def _find(paths: Any, ignore: Any, side_tables: list[Any]) -> tuple[list[Path], dict[Path, str]]:
    """The files, and the subject of each if the user has named them."""
    if not isinstance(paths, Mapping) or not paths:
        return find_files(paths, ignore, side_tables), {}
    names: dict[Path, str] = {}
    for name, own in paths.items():
        for file in find_files(own, ignore, side_tables):
            if names.setdefault(file, str(name)) != str(name):
                raise InputError(f"paths gives {file} to both {names[file]!r} and {name!r}.")
    return list(names), names


def _read_files(files: list[Path], options: Options) -> list[Scan]:
    if len(files) > checks.MAX_SUBJECTS:
        raise InputError(f"{len(files):,} files is over the limit of {checks.MAX_SUBJECTS:,}.")
    sizes = [file.stat().st_size for file in files]
    scans: list[Scan] = []
    for file in options.track(files, "Reading files"):
        is_first = not scans
        scans += detect.read_file(file, options)
        if is_first:
            expansion = sum(scan.values.nbytes for scan in scans) / sizes[0]
            check_memory(2 * expansion * sum(sizes[1:]), f"Reading {len(files):,} files")
    options.notes.issue()
    return scans


def _subject_info(
    subjects: list[str],
    scans: list[Scan],
    identities: list[Identity],
    participants: pd.DataFrame | None,
    options: Options,
) -> pd.DataFrame | None:
    """What the participants table and the files themselves say of each subject."""
    owned = [(identity.person, scan) for identity, scan in zip(identities, scans, strict=True)]
    if len(subjects) < len(scans):  # Runs were joined.
        first = dict(reversed(owned))
        owned = [(person, first[person]) for person in subjects]
    table = pd.DataFrame([scan.subject_info for _, scan in owned], index=subjects)
    if participants is not None:
        file_names = {person: stem(scan.path) for person, scan in owned if scan.subject is None}
        listed = match_participants(
            participants, [person for person, _ in owned], file_names, options
        )
        table = listed.set_axis(subjects).join(table.drop(columns=listed.columns, errors="ignore"))
    return table if len(table.columns) else None


def _roi_info(table: pd.DataFrame | None, rois: list[str], from_atlas: bool) -> pd.DataFrame | None:
    if table is None or not len(table.columns):
        return None
    table = table.set_axis(make_unique(table.index)).reindex(rois)
    if from_atlas and len(unmatched := table.index[table.isna().all(axis=1)]):
        warn(
            f"atlas has no single row for ROIs {name_some(unmatched)}: their names are absent "
            "from it or repeat. Their coordinates are left empty."
        )
    return table
