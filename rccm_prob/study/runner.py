"""Run the study cell by cell, keeping each finished cell so that an interrupted run resumes."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rccm_prob.arguments import one_of, whole_number
from rccm_prob.data.cohort import Cohort
from rccm_prob.errors import FitError, RCCMWarning
from rccm_prob.parallel import run_tasks
from rccm_prob.results.files import atomic_path
from rccm_prob.study.baselines import load_gglasso
from rccm_prob.study.design import BASELINES, METHODS, SETTINGS, Row, Setting
from rccm_prob.study.simulator import simulate
from rccm_prob.version import __version__

KEYS = [*Setting._fields, "method", "tuning"]


class Cell(NamedTuple):
    setting: int
    replicate: int
    method: str
    seed: int

    @property
    def file_name(self) -> str:
        cell = f"s{self.setting:02}-r{self.replicate:03}-{self.method}"
        return f"v{__version__}-seed{self.seed}-{cell}.json"


def run_study(
    folder: Path,
    *,
    replicates: int = 100,
    baseline_replicates: int | None = None,
    methods: Sequence[str] = tuple(METHODS),
    settings: Sequence[int] = range(len(SETTINGS)),
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """A row for each setting, replicate, method and tuning. Cells found in `folder` are reused."""
    counts = {
        one_of("methods", m, METHODS): whole_number("replicates", replicates) for m in methods
    }
    if baseline_replicates is not None:
        fewer = whole_number("baseline_replicates", baseline_replicates)
        counts |= {method: fewer for method in BASELINES if method in counts}
    if "ward_ggl" in counts:
        load_gglasso()
    seed = whole_number("seed", seed, least=0)
    cells = [
        Cell(setting, replicate, method, seed)
        for replicate in range(max(counts.values()))
        for setting in settings
        for method, count in counts.items()
        if replicate < count
    ]
    done = {cell: rows for cell in cells if (rows := _read(folder / cell.file_name))}
    left = [cell for cell in cells if cell not in done]
    with warnings.catch_warnings():
        # The paper's grid is often chosen at its edge.
        warnings.simplefilter("ignore", RCCMWarning)
        outcomes = run_tasks(_run_cell, left, n_jobs=n_jobs, progress=progress, description="study")
        for rows, cell in zip(outcomes, left, strict=True):
            with atomic_path(folder / cell.file_name) as scratch:
                scratch.write_text(json.dumps(rows))
            done[cell] = rows
    return pd.DataFrame([row for cell in cells for row in done[cell]])


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Means over replicates, with the numbers that succeeded and failed."""
    groups = rows.assign(ok=rows.status == "ok").groupby(KEYS, sort=False)
    means = groups.mean(numeric_only=True).drop(columns=["replicate", "ok"])
    means.insert(0, "failed", groups.size() - groups.ok.sum())
    means.insert(0, "replicates", groups.ok.sum())
    return means.reset_index()


def _read(path: Path) -> list[Row]:
    try:
        return list(json.loads(path.read_text()))
    except (OSError, ValueError):
        return []


def _run_cell(cell: Cell) -> list[Row]:
    setting = SETTINGS[cell.setting]
    seed = np.random.SeedSequence([cell.seed, cell.setting, cell.replicate]).generate_state(1)
    truth = simulate(**setting._asdict(), seed=int(seed[0]))
    key = {**setting._asdict(), "replicate": cell.replicate, "method": cell.method}
    try:
        return [key | {"status": "ok"} | row for row in METHODS[cell.method](Cohort(truth), truth)]
    except FitError as error:
        return [key | {"tuning": "none", "status": str(error)}]
