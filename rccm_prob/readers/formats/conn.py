"""The ROI_Subject*_Condition*.mat files of the CONN toolbox."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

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


def conn_scans(variables: dict[str, Any], path: Path, options: Options) -> list[Scan]:
    """One scan a session, without tissue signals, covariates or volumes outside the condition."""
    data, names = variables["data"], variables["names"]
    places = [np.ravel(xyz) for xyz in variables.get("xyz", [])]
    # First-level covariates follow the ROIs, with NaN for coordinates.
    placed = [j for j, xyz in enumerate(places) if not (xyz.size and np.isnan(xyz).all())]
    kept = [j for j in range(placed[-1] + 1 if placed else len(names)) if names[j] not in _TISSUES]
    if not kept:
        raise InputError(f"{path} holds only {name_some(names)}. Add an atlas to the project.")
    if several := [names[j] for j in kept if data[j].shape[1] > 1]:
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

    sessions, volumes = _sessions(variables, n_volumes)
    if not (present := np.unique(sessions[sessions > 0])).size:
        raise InputError(f"{path} has no volumes in its condition. Leave it out with ignore.")
    return [
        Scan(
            values[sessions == session],
            path,
            columns=rois,
            rows=[str(volume) for volume in volumes[sessions == session]],
            oriented=True,
            run=f"session-{session}" if len(present) > 1 else None,
            roi_info=roi_info,
        )
        for session in present
    ]


def _sessions(variables: dict[str, Any], n_volumes: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's session, 0 outside the condition, and its volume number."""
    sessions = np.ravel(variables.get("data_sessions", np.ones(n_volumes))).astype(int)
    volumes = np.arange(n_volumes)
    weights = variables.get("conditionweights")
    if isinstance(weights, list) and weights:
        within = np.ravel(weights[_CONDITION_WEIGHT]) > 0
        if len(weights) > _VOLUME_NUMBER:
            volumes = np.ravel(weights[_VOLUME_NUMBER]).astype(int)
            sessions[within] = 1 + np.cumsum(np.diff(volumes[within], prepend=0) <= 0)
        sessions[~within] = 0
    return sessions, volumes
