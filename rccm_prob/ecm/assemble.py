"""Turn a finished search into the labelled result."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arrays import Ints
from rccm_prob.data.cohort import Cohort
from rccm_prob.ecm import networks, subjects
from rccm_prob.ecm.conditionals import Conditionals, normalise
from rccm_prob.ecm.model import Model
from rccm_prob.ecm.search import Search
from rccm_prob.ecm.settings import Settings
from rccm_prob.ecm.solver import Solution
from rccm_prob.results.schema import cohort_coords, labelled, result_attrs


def assemble(cohort: Cohort, settings: Settings, found: Search, **extra_attrs: Any) -> xr.Dataset:
    model, best = found.model, largest_first(found.best)
    prior = model.prior
    values = {
        **subjects.describe_scans(cohort, model.n, cohort.temporal),
        **estimates(model, best, settings.fdr),
        **_start_records(found),
        "weight": best.weight,
        "cluster_precision": best.precision,
        "converged": best.trace[-1, 1] <= settings.control.tol,
        "lambda1": model.lambda1,
        "lambda2": best.df,
        "lambda3": model.lambda3,
        "prior_precision": prior.precision
        if prior
        else np.tensordot(best.weight, best.precision, 1),
        "prior_strength": prior.strength if prior else 0.0,
        "lambda2_correction": model.df_correction,
    }
    attrs = result_attrs(
        "fit",
        method=settings.method,
        n_clusters=settings.n_clusters,
        standardized=cohort.standardized,
        effective_n=settings.effective_n,
        lambda2_estimated=model.lambda2 is None,
        lambda2_ceiling=model.df_bounds[1],
        fdr=settings.fdr,
        n_starts=settings.n_starts,
        init=settings.init,
        moves=settings.moves,
        stop="paper" if settings.control.paper_rule else "residual",
        tol=settings.control.tol,
        max_iter=settings.control.max_iter,
        seed=settings.seed,
        dropped_rois=cohort.dropped_rois,
        **extra_attrs,
    )
    return labelled(values, cohort_coords(cohort), attrs)


def _size_order(solution: Solution) -> Ints:
    """Clusters by falling size. Ties go by the matrices, so that no input order shows."""
    sizes = np.bincount(solution.labels, minlength=len(solution.weight))
    traces = np.trace(solution.precision, axis1=1, axis2=2)
    return np.lexsort((traces, -solution.weight.round(4), -sizes))


def largest_first(solution: Solution) -> Solution:
    order = _size_order(solution)
    return replace(
        solution,
        weight=solution.weight[order],
        precision=solution.precision[order],
        responsibility=solution.responsibility[:, order],
    )


def estimates(model: Model, best: Solution, fdr: float) -> dict[str, Any]:
    """Memberships, subject matrices and both kinds of network."""
    fitted = Conditionals.at(model, best)
    left_out, loo_log_likelihood = normalise(fitted.log_joint(share=0.0))
    expected = fitted.expected_precision(best.responsibility)
    joint = model.method == "joint"
    if joint or model.lambda3:
        q_values = np.full_like(best.precision, np.nan)
        cluster_edge = networks.nonzero_edges(best.precision)
    else:
        q_values = networks.cluster_q_values(fitted, expected)
        cluster_edge = q_values <= fdr
    by_evidence = not (joint or model.lambda1)
    absence = networks.absence_rate(fitted, expected, cluster_edge) if by_evidence else np.nan
    return {
        **subjects.describe_fit(fitted, best, expected, cluster_edge, fdr, absence),
        "loo_responsibility": left_out,
        "loo_log_likelihood": loo_log_likelihood + fitted.normaliser(),
        "cluster_edge": cluster_edge,
        "cluster_edge_q": q_values,
        "edge_absence": absence,
    }


def _start_records(found: Search) -> dict[str, Any]:
    solutions = found.solutions
    traces = np.full((2, len(solutions), max(len(s.trace) for s in solutions)), np.nan)
    for number, solution in enumerate(solutions):
        traces[:, number, : len(solution.trace)] = solution.trace.T
    return {
        "objective": traces[0],
        "residual": traces[1],
        "start_label": np.stack([np.argsort(_size_order(s))[s.labels] for s in solutions]),
        "start_status": [solution.status for solution in solutions],
        "start_kind": found.kinds,
        "start_moves": [solution.moves for solution in solutions],
        "best_start": found.best_start,
    }
