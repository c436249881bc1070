"""The package's two estimators along a grid of penalties, with warm starts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.estimator import Estimator
from rccm_prob.ecm.marginal import Marginal
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.search import search
from rccm_prob.ecm.settings import Settings, make_settings
from rccm_prob.ecm.solver import Control
from rccm_prob.errors import InputError
from rccm_prob.selection.tunable import Estimate, Path, Tunable, axis, largest_covariance

_CONTROL = Control(tol=1e-4, max_iter=60)
"""Edges and held-out scores settle long before the last digits do."""
_ROUGH_STARTS = 3


def make_path(
    cohort: Cohort,
    n_clusters: Any,
    method: Any,
    given: Mapping[str, Any],
    effective_n: Any,
    seed: int,
    n_jobs: int | None,
) -> Path:
    if isinstance(method, Tunable):
        return method.path(cohort, make_settings(cohort, n_clusters).n_clusters, given, seed)
    settings = make_settings(cohort, n_clusters, method=method, effective_n=effective_n, seed=seed)
    for value in axis("lambda2", given["lambda2"], []):
        make_settings(cohort, n_clusters, lambda2=value)
    rough = replace(
        settings, estimator=Marginal(), init="auto", n_starts=_ROUGH_STARTS, control=_CONTROL
    )
    whole = search(Scans.of(cohort, settings.n), rough, n_jobs=n_jobs).best
    n, top = float(settings.n.mean()), largest_covariance(cohort.covariance)
    if settings.estimator.fits_subjects:
        noise = math.sqrt(n * len(cohort) / settings.n_clusters) * np.median(
            np.diagonal(cohort.covariance, 0, 1, 2)
        )
        axes = {
            "lambda1": axis("lambda1", given["lambda1"], n * top * np.geomspace(0.025, 1, 15)),
            "lambda2": axis("lambda2", given["lambda2"], max(n, cohort.n_rois) * np.array([5, 20])),
            "lambda3": axis("lambda3", given["lambda3"], noise * np.array([0.25, 2])),
        }
    else:
        lambda2 = axis("lambda2", given["lambda2"], [math.nan])
        df = whole.parameters.df if math.isnan(lambda2[-1]) else lambda2[-1]
        axes = {
            "lambda1": axis(
                "lambda1", given["lambda1"], (n + df) * top * np.geomspace(0.005, 1, 20)
            ),
            "lambda2": lambda2,
            "lambda3": axis("lambda3", given["lambda3"], [0]),
        }
    return ModelPath(axes, settings.n, settings.estimator, rough, whole.labels)


@dataclass
class ModelPath(Path):
    axes: dict[str, list[float]]
    n: Floats
    estimator: Estimator
    rough: Settings
    """For the quick marginal search that finds starting labels."""
    labels: Ints

    def fit(self, scans: Scans, independent: bool) -> Iterator[Estimate | str]:
        n_clusters, lambda1, done = self.rough.n_clusters, self.axes["lambda1"], 0
        try:
            labels = search(scans, self.rough).best.labels if independent else self.labels
            labels = fill_empty(labels, n_clusters)
            for first in self.candidates[:: len(lambda1)]:
                lambda2 = None if math.isnan(first["lambda2"]) else first["lambda2"]
                objective = Objective(scans, n_clusters, 0.0, lambda2, first["lambda3"])
                for outcome in self.estimator.path(objective, labels, lambda1, _CONTROL):
                    done += 1
                    yield outcome if isinstance(outcome, str) else Estimate(*outcome)
        except InputError as error:
            yield from [str(error)] * (len(self.candidates) - done)


def fill_empty(labels: Ints, n_clusters: int) -> Ints:
    """Give each cluster without members half of the largest one."""
    labels = labels.copy()
    for g in np.flatnonzero(np.bincount(labels, minlength=n_clusters) == 0):
        labels[np.flatnonzero(labels == np.bincount(labels).argmax())[::2]] = g
    return labels
