"""`read_cohort`: from a pipeline's files to a `Cohort`."""

import glob
import os
from pathlib import Path
from typing import Any

import pandas as pd

from rccm_prob.data.cohort import Cohort
from rccm_prob.errors import InputError, name_some


def read_cohort(
    paths: Any,
    *,
    rois: Any = None,
    exclude: Any = None,
    standardize: bool = True,
    progress: bool = True,
) -> Cohort:
    """Read one tab- or comma-separated (time, ROI) table with a header for each subject."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [Path(f) for path in given for f in sorted(glob.glob(str(path)))]  # noqa: PTH207
    if not files:
        raise InputError(f"No file matches {name_some(given)}.")
    tables = []
    for file in files:
        with file.open() as lines:
            separator = "\t" if "\t" in lines.readline() else ","
        table = pd.read_csv(file, sep=separator).drop(columns="Unnamed: 0", errors="ignore")
        table = table.drop(columns=[] if exclude is None else exclude)
        tables.append(table if rois is None else table[list(rois)])
    subjects = [file.stem for file in files]
    return Cohort(tables, subjects=subjects, standardize=standardize, drop_incomplete=True)
