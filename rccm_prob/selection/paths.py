"""The package's two estimators along a grid of penalties, with warm starts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.persons import Persons
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.clustering import cluster
from rccm_prob.ecm.conditionals import subject_path
from rccm_prob.ecm.estimator import Estimator
from rccm_prob.ecm.fitting import complete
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
_LASSO_TOL = 1e-5


def make_path(
    cohort: Cohort,
    n_clusters: Any,
    method: Any,
    given: Mapping[str, Any],
    effective_n: Any,
    seed: int,
    n_jobs: int | None,
    **structure: Any,
) -> Path:
    """`structure` is the fit's `adjust_for`, `n_factors` and `person`."""
    if isinstance(method, Tunable):
        if structure.get("adjust_for") or structure.get("person"):
            raise InputError(f"{method.name} takes no adjust_for or person; leave them out.")
        return method.path(cohort, make_settings(cohort, n_clusters).n_clusters, given, seed)
    settings = make_settings(
        cohort, n_clusters, method=method, effective_n=effective_n, seed=seed, **structure
    )
    for value in axis("lambda2", given["lambda2"], []):
        make_settings(cohort, n_clusters, lambda2=value)
    rough = replace(
        settings, estimator=Marginal(), init="auto", n_starts=_ROUGH_STARTS, control=_CONTROL
    )
    scans = settings.scans(cohort)
    clustering = cluster(scans, rough, n_jobs=n_jobs)
    whole = complete(scans, rough, clustering)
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
        df = whole.solution.parameters.df if math.isnan(lambda2[-1]) else lambda2[-1]
        axes = {
            "lambda1": axis(
                "lambda1", given["lambda1"], (n + df) * top * np.geomspace(0.005, 1, 20)
            ),
            "lambda2": lambda2,
            "lambda3": axis("lambda3", given["lambda3"], [0]),
        }
    rough = replace(rough, n_factors=clustering.n_factors)
    if whole.centres is None:
        return ModelPath(axes, settings.n, settings.estimator, rough, clustering.labels)
    return CentredPath(axes, settings.n, rough, scans.persons, whole.solution.labels)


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


@dataclass
class CentredPath(Path):
    """The marginal method with covariates, factors or persons. Its labels serve every penalty."""

    axes: dict[str, list[float]]
    n: Floats
    rough: Settings
    persons: Persons
    labels: Ints

    def fit(self, scans: Scans, independent: bool) -> Iterator[Estimate | str]:
        scans = replace(scans, design=self.rough.design, persons=self.persons)
        settings, lambda1, done = self.rough, self.axes["lambda1"], 0
        if not independent:
            labels = fill_empty(self.labels[self.persons.first_scan], settings.n_clusters)
            settings = replace(settings, init="user", labels=labels[self.persons.index], n_starts=1)
        try:
            # The search's own matrices are at other penalties, so only its memberships are kept.
            clustering = replace(cluster(scans, settings), among_matrices=None)
            for first in self.candidates[:: len(lambda1)]:
                lambda2 = None if math.isnan(first["lambda2"]) else first["lambda2"]
                penalised = replace(settings, lambda2=lambda2, lambda3=first["lambda3"])
                fitted = complete(scans, penalised, clustering)
                shares = fitted.solution.responsibility
                given = fitted.objective.scans, fitted.solution.parameters, shares
                for outcome in subject_path(*given, lambda1, _LASSO_TOL):
                    done += 1
                    yield outcome if isinstance(outcome, str) else Estimate(outcome, shares)
        except InputError as error:
            yield from [str(error)] * (len(self.candidates) - done)


def fill_empty(labels: Ints, n_clusters: int) -> Ints:
    """Give each cluster without members half of the largest one."""
    labels = labels.copy()
    for g in np.flatnonzero(np.bincount(labels, minlength=n_clusters) == 0):
        labels[np.flatnonzero(labels == np.bincount(labels).argmax())[::2]] = g
    return labels
