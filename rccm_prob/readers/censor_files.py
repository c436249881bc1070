"""Files that list the volumes to leave out: XCP-D's, and those that the user gives."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rccm_prob.data.censoring import blank_out
from rccm_prob.errors import InputError, name_some
from rccm_prob.readers.paths import find_files, stem
from rccm_prob.readers.people.subjects import scan_keys
from rccm_prob.readers.scan import Options, Scan
from rccm_prob.readers.sheets.delimited import read_sheet
from rccm_prob.readers.sheets.grid import read_grid

_FLAG_COLUMN = re.compile(r"framewise_displacement|motion_outlier|non_steady_state")


def honour_xcpd(scans: list[Scan], options: Options) -> list[Scan]:
    """Blank the volumes that XCP-D interpolated, or put back the gaps where it removed them."""
    beside = cache(lambda folder: [(f, _entities(f)) for f in folder.glob("sub-*_outliers.tsv")])
    honoured = []
    for scan in scans:
        own = _entities(scan.path)
        # The concatenated series has a file of its own, named like the runs' but for run and dir.
        files = [
            file
            for file, its in beside(scan.path.parent)
            if its.items() <= own.items() and not (own.keys() - its.keys()) & {"run", "dir"}
        ]
        if files and scan.subject is None and not scan.run:
            file = max(files, key=lambda file: len(file.name))
            mask = read_flags(file, options).astype(bool)
            if mask.any() and len(mask) == len(scan.values):
                options.notes.add(scan.path, "left out the volumes that its _outliers.tsv flags.")
            remedy = f"{file} (censor=False passes over it)"
            scan = replace(scan, values=blank_out(scan.values, mask, scan.source, remedy))
        honoured.append(scan)
    return honoured


def _entities(path: Path) -> dict[str, str]:
    pairs = dict(piece.split("-", 1) for piece in stem(path).split("_") if "-" in piece)
    return {key: label for key, label in pairs.items() if key != "desc"}


def read_flags(path: Path, options: Options) -> Any:
    """True or 1 at each volume to leave out; True where the file's writer is known."""
    grid = read_grid(read_sheet(path, options), Options(encoding=options.encoding))
    known = [j for j, name in enumerate(grid.names or []) if _FLAG_COLUMN.match(name)]
    values = grid.values[
        :, known or [j for j in range(grid.values.shape[1]) if j not in grid.blank]
    ]
    flags = values[:, np.isin(values, (0, 1)).all(axis=0)]
    # fMRIPrep writes no column of outliers for a scan that has none.
    is_fmriprep = "confounds" in path.name and known
    if not is_fmriprep and (not flags.size or (not known and flags.shape != values.shape)):
        raise InputError(
            f"{path} is not a list of censored volumes. Give a row for each volume, with 1 to "
            "leave it out and 0 to keep it, or give censor=False."
        )
    if path.suffix.lower() == ".1d" and "censor" in path.name.lower():
        return ~flags.all(axis=1)  # AFNI marks the volumes to keep.
    return flags.any(axis=1) if known else flags.any(axis=1).astype(int)


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def names_files(censor: Any) -> bool:
    return is_path(censor) or (isinstance(censor, list | tuple) and any(map(is_path, censor)))


def resolve(censor: Any, scans: list[Scan], options: Options) -> Any:
    """`censor` as a `Cohort` takes it. Files are matched to the scans by their names."""
    if isinstance(censor, Mapping):
        return {
            name: read_flags(Path(own).expanduser(), options) if is_path(own) else own
            for name, own in censor.items()
        }
    if not names_files(censor):
        return None if isinstance(censor, bool) else censor
    files = find_files(censor, None, [])
    keys = scan_keys([scan.path for scan in scans])
    by_key = dict(zip(scan_keys(files), files, strict=True))
    if len(files) == len(scans) == 1:
        return [read_flags(files[0], options)]
    unmatched = [s.source for s, key in zip(scans, keys, strict=True) if key not in by_key]
    if unmatched or len(by_key) < len(files) or len(set(keys)) < len(keys):
        raise InputError(
            f"The files of censor ({name_some((f.name for f in files), most=2)}) do not name one "
            f"scan each, such as {(unmatched or [scans[0].source])[0]}. Name them like the scans, "
            "or give a dict from subject to file."
        )
    return [read_flags(by_key[key], options) for key in keys]
