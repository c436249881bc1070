"""The ROI_Subject*_Condition*.mat files of the CONN toolbox."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rccm_prob.data.signals import is_confound
from rccm_prob.errors import InputError, name_some
from rccm_prob.readers.scan import Options, Scan

_TISSUES = ("Grey Matter", "White Matter", "CSF")
_CONDITION_WEIGHT, _VOLUME_NUMBER = 0, 3
"""Positions in the cell array `conditionweights`."""


def is_conn(variables: dict[str, Any]) -> bool:
    data, names = variables.get("data"), variables.get("names")
    return (
        isinstance(data, list)
        and isinstance(names, list)
        and len(data) == len(names)
        and all(isinstance(item, np.ndarray) and item.ndim == 2 for item in data)
        and ("xyz" in variables or any(item.shape[1] == 1 for item in data))
    )


def conn_scans(
    variables: dict[str, Any], path: Path, options: Options, load: Callable[[Path, str], Any]
) -> list[Scan]:
    """One scan a session, without tissue signals, covariates or volumes outside the condition.

    `load` reads one variable of another MATLAB file.
    """
    data, names = variables["data"], variables["names"]
    places = [np.ravel(xyz) for xyz in variables.get("xyz", [])]
    # First-level covariates follow the ROIs, with NaN for coordinates.
    placed = [j for j, xyz in enumerate(places) if not (xyz.size and np.isnan(xyz).all())]
    kept = [j for j in range(placed[-1] + 1 if placed else len(names)) if names[j] not in _TISSUES]
    if not kept:
        raise InputError(f"{path} holds only {name_some(names)}. Add an atlas to the project.")
    if several := [names[j] for j in kept if data[j].shape[1] > 1 and not is_confound(names[j])]:
        options.notes.add(path, f"used only the first component of {name_some(several)}.")
    if "sampledata" in variables:
        options.notes.add(
            path, "not yet denoised; CONN's results/preprocessing has those that are."
        )

    n_volumes = max(len(data[j]) for j in kept)
    empty = np.full(n_volumes, np.nan)
    values = np.column_stack([data[j][:, 0] if data[j].size else empty for j in kept]).astype(float)
    rois = [names[j] for j in kept]
    located = {names[j]: places[j] for j in kept if places and places[j].size == 3}
    roi_info = pd.DataFrame([*located.values()], [*located], [*"xyz"]) if located else None

    within, volumes = _volumes(variables, n_volumes)
    sessions = _recorded_sessions(variables, path, n_volumes, load)
    if sessions is None:
        sessions, certain = _inferred_sessions(
            volumes, cropped=bool(np.any(variables.get("crop", 0)))
        )
        several_sessions = len(np.unique(sessions[within])) > 1
        if several_sessions and not certain:
            options.notes.add(
                path,
                "the sessions' numbers were inferred. CONN records them in the Condition000 file, "
                "which is used if it lies in the same folder.",
            )
    else:
        several_sessions = sessions.max() > 1
    sessions = np.where(within, sessions, 0)
    if not (present := np.unique(sessions[sessions > 0])).size:
        raise InputError(f"{path} has no volumes in its condition. Leave it out with ignore.")
    return [
        Scan(
            values[sessions == session],
            path,
            columns=rois,
            rows=[str(volume) for volume in volumes[sessions == session]],
            oriented=True,
            run=f"session-{session}" if several_sessions else None,
            marks={"session": f"session-{session}"} if several_sessions else {},
            roi_info=roi_info,
        )
        for session in present
    ]


def _volumes(variables: dict[str, Any], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row is in the condition, and its number in its session: 0 if it is not."""
    within, volumes = np.ones(n_rows, dtype=bool), np.arange(1, n_rows + 1)
    weights = variables.get("conditionweights")
    if isinstance(weights, list) and weights:
        within = np.ravel(weights[_CONDITION_WEIGHT]) > 0
        if len(weights) > _VOLUME_NUMBER:
            volumes = np.ravel(weights[_VOLUME_NUMBER]).astype(int)
    return within, volumes


def _recorded_sessions(
    variables: dict[str, Any], path: Path, n_rows: int, load: Callable[[Path, str], Any]
) -> np.ndarray | None:
    """Each row's session, which only the file of all the volumes, Condition000, records."""
    sessions: Any = variables.get("data_sessions")
    whole = path.with_name(re.sub(r"Condition\d+", "Condition000", path.name))
    if sessions is None and whole != path and whole.is_file():
        sessions = load(whole, "data_sessions")
    return np.ravel(sessions).astype(int) if np.size(sessions) == n_rows > 1 else None


def _inferred_sessions(volumes: np.ndarray, cropped: bool) -> tuple[np.ndarray, bool]:
    """Each row's session from its volume number, and whether no other numbering is possible."""
    if cropped or volumes.all():
        return np.cumsum(np.diff(volumes, prepend=volumes[0]) <= 0), not cropped
    # Every volume has a row, so a row less its volume number is where its session starts.
    starts = np.where(volumes > 0, np.arange(1, len(volumes) + 1) - volumes, 0)
    length = np.gcd.reduce([*starts, len(volumes)])
    if length >= volumes.max():  # The sessions may be equally long, as they usually are.
        return starts // length + 1, False
    return np.searchsorted(np.unique(starts[volumes > 0]), starts) + 1, False
