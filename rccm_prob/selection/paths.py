"""The package's two estimators along a grid of penalties, with warm starts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.cohort import Cohort
from rccm_prob.ecm import pilot
from rccm_prob.ecm.conditionals import Conditionals
from rccm_prob.ecm.joint import JointRun
from rccm_prob.ecm.marginal import MarginalRun
from rccm_prob.ecm.model import Model
from rccm_prob.ecm.search import search_matrices
from rccm_prob.ecm.settings import Settings, make_settings
from rccm_prob.ecm.solver import Control, Solution, Solver
from rccm_prob.ecm.subjects import SubjectStep
from rccm_prob.errors import FitError, InputError
from rccm_prob.kernels.simd.workspace import from_blocks
from rccm_prob.selection.tunable import Estimate, Path, Tunable, axis, largest_covariance

_CONTROL = Control(tol=1e-4, max_iter=60)
"""Edges and held-out scores settle long before the last digits do."""
_LASSO_TOL = 1e-5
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
        settings, method="marginal", init="auto", n_starts=_ROUGH_STARTS, control=_CONTROL
    )
    whole = search_matrices(cohort.covariance, cohort.rois, cohort.standardized, rough, n_jobs).best
    n, top = float(settings.n.mean()), largest_covariance(cohort.covariance)
    if settings.method == "joint":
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
        df = whole.df if math.isnan(lambda2[-1]) else lambda2[-1]
        axes = {
            "lambda1": axis(
                "lambda1", given["lambda1"], (n + df) * top * np.geomspace(0.005, 1, 20)
            ),
            "lambda2": lambda2,
            "lambda3": axis("lambda3", given["lambda3"], [0]),
        }
    return ModelPath(
        axes, settings.n, settings.method, rough, cohort.rois, cohort.standardized, whole.labels
    )


@dataclass
class ModelPath(Path):
    axes: dict[str, list[float]]
    n: Floats
    method: str
    rough: Settings
    """For the quick marginal search that finds starting labels."""
    rois: list[str]
    standardized: bool
    labels: Ints

    def fit(self, covariance: Floats, n: Floats, independent: bool) -> Iterator[Estimate | str]:
        try:
            labels = self.labels
            if independent:
                rough = replace(self.rough, n=n)
                labels = search_matrices(
                    covariance, self.rois, self.standardized, rough
                ).best.labels
            pooled = pilot.run_pilot(covariance, n, self.rois, None)
        except InputError as error:
            yield from [str(error)] * len(self.candidates)
            return
        labels = fill_empty(labels, self.rough.n_clusters)
        along = self._joint if self.method == "joint" else self._marginal
        for _, group in groupby(self.candidates, lambda c: str((c["lambda2"], c["lambda3"]))):
            first = next(group)
            lambda2 = None if math.isnan(first["lambda2"]) else first["lambda2"]
            model = Model(
                self.method, covariance, n, self.rough.n_clusters, 0, lambda2, first["lambda3"]
            )
            yield from along(model, labels, pooled)

    def _joint(self, model: Model, labels: Ints, pooled: pilot.Pilot) -> Iterator[Estimate | str]:
        # From dense to sparse: where networks are empty, clusters coincide and labels are lost.
        last = None
        solver = Solver(model)
        for lambda1 in self.axes["lambda1"]:
            solver.model = model = model.with_lambda1(lambda1)
            if last is None:
                solution = JointRun(model, _CONTROL)((labels, pooled.shrunk))
            else:
                solver.guess(last.weight, last.precision, last.df, last.subjects)
                solution = solver.run(_CONTROL)
            if (failure := _failure(solution)) or solution.subjects is None:
                last = None
                yield failure
            else:
                last = solution
                subjects = from_blocks(solution.subjects.copy(), model.n_subjects)
                yield Estimate(subjects, solution.responsibility)

    def _marginal(
        self, model: Model, labels: Ints, pooled: pilot.Pilot
    ) -> Iterator[Estimate | str]:
        model = pilot.with_prior(model, pooled, self.standardized)
        solution = MarginalRun(model, _CONTROL, model.lambda2 or pooled.df, None)(labels)
        if failure := _failure(solution):
            yield from [failure] * len(self.axes["lambda1"])
            return
        step = SubjectStep(Conditionals.at(model, solution))
        for lambda1 in self.axes["lambda1"]:
            try:
                yield Estimate(step.solve(lambda1, _LASSO_TOL), solution.responsibility)
            except FitError as error:
                yield str(error)


def fill_empty(labels: Ints, n_clusters: int) -> Ints:
    """Give each cluster without members half of the largest one."""
    labels = labels.copy()
    for g in np.flatnonzero(np.bincount(labels, minlength=n_clusters) == 0):
        labels[np.flatnonzero(labels == np.bincount(labels).argmax())[::2]] = g
    return labels


def _failure(solution: Solution) -> str:
    causes = {"empty_cluster": "a cluster emptied", "breakdown": "the fit broke down"}
    return causes.get(solution.status, "")
