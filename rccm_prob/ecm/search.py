"""Run every start, keep a record of each, and choose the best."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.data import checks
from rccm_prob.data.cohort import Cohort
from rccm_prob.ecm import pilot
from rccm_prob.ecm.joint import JointRun, shrink_to_pool
from rccm_prob.ecm.marginal import MarginalRun
from rccm_prob.ecm.model import Model
from rccm_prob.ecm.moves import Splitter
from rccm_prob.ecm.ordering import Ordering
from rccm_prob.ecm.settings import Settings
from rccm_prob.ecm.solver import Solution
from rccm_prob.ecm.starts import VIEWS, Start, StartMaker, plan
from rccm_prob.errors import FitError
from rccm_prob.parallel import count_workers, run_tasks, single_threaded_blas

_TIE = 1e-11


@dataclass(frozen=True)
class Search:
    model: Model
    kinds: list[str]
    solutions: list[Solution]
    best_start: int

    @property
    def best(self) -> Solution:
        return self.solutions[self.best_start]


def search(
    cohort: Cohort, settings: Settings, *, n_jobs: int | None = 1, progress: bool = False
) -> Search:
    """Minimise the objective from each start. A penalty of None is no penalty."""
    check_memory(cohort, settings, n_jobs)
    data = cohort.covariance, cohort.rois, cohort.standardized
    return search_matrices(*data, settings, n_jobs, progress)


def search_matrices(
    covariance: Floats,
    rois: list[str],
    standardized: bool,
    settings: Settings,
    n_jobs: int | None = 1,
    progress: bool = False,
) -> Search:
    """`search` on covariances known to be sound, such as those of a resample."""
    if settings.method == "marginal":
        return _search(covariance, rois, standardized, settings, n_jobs, progress)
    order = Ordering.of(covariance)
    labels = None if settings.labels is None else settings.labels[order.subjects]
    ordered = replace(settings, n=settings.n[order.subjects], labels=labels)
    names = [rois[j] for j in order.rois]
    found = _search(order.apply(covariance), names, standardized, ordered, n_jobs, progress)
    model, back = replace(found.model, covariance=covariance, n=settings.n), order.inverse()
    return replace(found, model=model, solutions=[back.apply_to(s) for s in found.solutions])


def _search(
    covariance: Floats,
    rois: list[str],
    standardized: bool,
    settings: Settings,
    n_jobs: int | None,
    progress: bool,
) -> Search:
    model = Model(
        settings.method,
        covariance,
        settings.n,
        settings.n_clusters,
        settings.lambda1 or 0.0,
        settings.lambda2,
        settings.lambda3 or 0.0,
    )
    with single_threaded_blas():
        task, kinds, items = (
            _prepare_joint(model, rois, settings)
            if settings.method == "joint"
            else _prepare_marginal(model, rois, standardized, settings)
        )
    outcomes = run_tasks(task, items, n_jobs=n_jobs, progress=progress, description="starts")
    solutions, best = _keep_best(outcomes)
    if _rank(solutions[best])[0] == 2:
        raise _all_failed(solutions, settings)
    return Search(task.model, kinds, solutions, best)


def check_memory(cohort: Cohort, settings: Settings, n_jobs: int | None) -> None:
    """Refuse a fit whose matrices, result and working copies cannot be held."""
    workers = min(count_workers(n_jobs), settings.n_starts)
    stacks = 6 + (3 * workers if settings.method == "joint" else 0)
    per_worker = 22 * settings.n_clusters + 12
    matrices = stacks * len(cohort) + (
        workers * per_worker + settings.n_starts * settings.n_clusters
    )
    checks.check_memory(
        8.0 * matrices * cohort.n_rois**2,
        f"A fit of {len(cohort):,} subjects and {cohort.n_rois:,} ROIs",
    )


def _prepare_joint(
    model: Model, rois: list[str], settings: Settings
) -> tuple[JointRun, list[str], list]:
    pooled = pilot.pooled_precision(model.covariance, model.n, rois)
    maker = StartMaker(
        model.covariance,
        model.n_clusters,
        settings.seed,
        lambda: (shrink_to_pool(model.covariance, model.n, pooled), pooled),
    )
    starts = maker.make(plan(settings.init, settings.n_starts), settings.labels)
    items = [
        (start.labels, maker.paper_precisions if start.kind == "ward" else maker.shrunk[0])
        for start in starts
    ]
    return JointRun(model, settings.control), [start.kind for start in starts], items


def _prepare_marginal(
    model: Model, rois: list[str], standardized: bool, settings: Settings
) -> tuple[MarginalRun, list[str], list]:
    pooled = pilot.run_pilot(model.covariance, model.n, rois, model.lambda2)
    model = pilot.with_prior(model, pooled, standardized)
    maker = StartMaker(
        model.covariance, model.n_clusters, settings.seed, lambda: (pooled.shrunk, pooled.precision)
    )
    moves = settings.moves and model.n_clusters > 1
    splitter = Splitter(maker.view("tangent")) if moves else None
    task = MarginalRun(model, settings.control, pooled.df, splitter)
    ranked = settings.init == "auto" and model.n_clusters > 1
    count = max(settings.n_starts, len(VIEWS)) if ranked else settings.n_starts
    starts = maker.make(plan(settings.init, count), settings.labels)
    if ranked:
        starts[: len(VIEWS)] = sorted(starts[: len(VIEWS)], key=lambda s: _scatter(model, s))
    starts = starts[: settings.n_starts]
    return task, [start.kind for start in starts], [start.labels for start in starts]


def _scatter(model: Model, start: Start) -> float:
    """Judge labels by the objective's limit for large λ2, which needs no iteration."""
    assert model.prior is not None
    members = (start.labels == np.arange(model.n_clusters)[:, None]) * model.n
    volumes: Floats = members.sum(axis=1) + model.prior.strength
    sums = np.tensordot(members, model.covariance, axes=1)
    sums += model.prior.strength * np.linalg.inv(model.prior.precision)
    score = volumes @ np.linalg.slogdet(sums / volumes[:, None, None])[1]
    return float(f"{score:.10g}")  # Equal partitions must tie, whatever the rounding.


def _rank(solution: Solution) -> tuple[int, float]:
    """Runs with members in every cluster come first, then those in which one faded away."""
    if solution.status == "faded_cluster":
        return 1, float(solution.trace[-1, 0])
    return (0, solution.objective) if np.isfinite(solution.objective) else (2, 0.0)


def _keep_best(outcomes: Iterable[Solution]) -> tuple[list[Solution], int]:
    """Only the best start keeps its subject matrices. Of starts that tie, it is the first."""
    solutions: list[Solution] = []
    best = 0
    for solution in outcomes:
        loser = number = len(solutions)
        solutions.append(solution)
        (tier, objective), (best_tier, best_objective) = _rank(solution), _rank(solutions[best])
        del solution  # Or a loser's matrices would live through the wait for the next start.
        if (tier, objective) < (best_tier, best_objective - _TIE * abs(best_objective)):
            best, loser = number, best
        if loser != best:
            solutions[loser] = replace(solutions[loser], subjects=None)
    return solutions, best


def _all_failed(solutions: list[Solution], settings: Settings) -> FitError:
    counts = Counter(solution.status for solution in solutions)
    causes = {
        "empty_cluster": "emptied a cluster",
        "breakdown": "broke down on a matrix that was not positive definite",
    }
    told = " and ".join(f"{count} {causes[status]}" for status, count in counts.items())
    advice = [f"fewer clusters than {settings.n_clusters}"] if counts["empty_cluster"] else []
    advice += ["fewer ROIs"] if counts["breakdown"] else []
    advice += ["another lambda2", "method='marginal'"] if settings.method == "joint" else []
    return FitError(
        f"No start gave a fit: of {len(solutions)}, {told}. Try {', '.join(advice)}, or more "
        "starts."
    )
