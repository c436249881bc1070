"""Did the optimiser find the optimum?"""

import json

import numpy as np
import pandas as pd
import xarray as xr

from diagnostics.checks.outcome import Outcome, grade
from diagnostics.errors import counted
from diagnostics.results import Floats, evenly_spaced, started_among_scores, unit_diagonal
from diagnostics.tables.separation import has_slices
from diagnostics.tables.starts import convergence_table, last_values

LARGEST_RESIDUAL = 1e-3
LARGEST_RISE = 1e-9
SAME_CLUSTERING_ARI = 0.9
ENOUGH_AGREEING = 3
STARTS_TO_FAIL = 5
RIVAL_GAP = 2 * np.log(20)
CONDITION_WARN, CONDITION_FAIL = 1e5, 1e10
VOLUMES_PER_ROI = 3
_MOST_SCANS = 25


def convergence(fit: xr.Dataset) -> Outcome:
    best = int(fit["best_start"])
    residual = float(last_values(fit["residual"].values)[best])
    ending, small = fit["start_status"].values[best], residual <= LARGEST_RESIDUAL
    reached = f"a residual of {residual:.1e}"
    if fit["converged"] and small:
        return Outcome("pass", residual, f"The best start settled at an optimum, with {reached}.")
    if fit["converged"]:
        advice = f"A loose tol let the best start stop at {reached}; refit with the default tol."
    elif ending == "converged":
        advice = "The labels settled, but not the clusters' matrices; refit with a larger max_iter."
    elif ending == "stopped":
        advice = (
            f"The paper's rule stopped the best start at {reached}; refit with stop='residual'."
        )
    elif ending == "stalled":
        advice = f"Rounding stalled the best start at {reached}; raise tol or use fewer ROIs."
    else:
        advice = f"The best start was cut short at {reached}; refit with a larger max_iter."
    chosen = bool(fit["converged"]) or ending == "stopped"
    return Outcome(grade(warn=True, fail=not (small or chosen)), residual, advice)


def monotone_objective(fit: xr.Dataset) -> Outcome:
    objective = fit["objective"].values
    objective = np.where(np.isfinite(objective), objective, np.nan)
    steps = np.diff(objective, axis=1) / np.maximum(np.abs(objective[:, :-1]), 1)
    rises = np.nan_to_num(steps).max(axis=1, initial=0.0)
    rise = float(rises.max())
    if rise <= LARGEST_RISE:
        return Outcome("pass", rise, "No iteration of any start made the fit worse.")
    return Outcome(
        "fail",
        rise,
        f"The objective of start {rises.argmax()} rose by {rise:.1e} of its size, which no ECM "
        "step should do; look for nearly collinear ROIs, and otherwise report it as a bug.",
    )


def start_agreement(fit: xr.Dataset, tested: xr.Dataset | None) -> Outcome:
    if fit.sizes["cluster"] == 1:
        return Outcome("pass", 1.0, "With one cluster every start gives the same labels.")
    starts = convergence_table(fit)
    if len(starts) == 1:
        return Outcome(
            "warn", np.nan, "One start cannot show that there is no better optimum; raise n_starts."
        )
    agreeing = int((starts["ari"] >= SAME_CLUSTERING_ARI).sum())
    rivals = starts[(starts["ari"] < SAME_CLUSTERING_ARI) & (starts["gap"] < RIVAL_GAP)]
    share = agreeing / len(starts)
    found = f"{agreeing} of {counted(len(starts), 'start')} reached this clustering"
    few = agreeing < min(ENOUGH_AGREEING, len(starts))
    # Starts among scores set out in different directions, so most are meant to miss.
    lone = agreeing == 1 and len(starts) >= STARTS_TO_FAIL and not started_among_scores(fit)
    status = grade(warn=True, fail=lone)
    if (few or len(rivals)) and has_slices(tested):
        found += "" if few else ", but another fits about as well"
        advice = f"{found}; starts will differ where clusters have no gap, so ask for fewer."
        return Outcome(status, share, advice)
    if few:
        remedy = "raise n_starts or ask for fewer clusters"
        return Outcome(status, share, f"Only {found}, so another seed may give another; {remedy}.")
    if len(rivals):
        return Outcome(
            "warn",
            share,
            f"{found}, but start {rivals['gap'].idxmin()} fits about as well with another; see "
            "start_dependent_subjects, or ask for fewer clusters.",
        )
    return Outcome("pass", share, f"{found}, and no different one fits nearly as well.")


def has_sound_matrices(fit: xr.Dataset) -> bool:
    precision = fit["cluster_precision"].values
    if not np.isfinite(precision).all() or np.diagonal(precision, axis1=1, axis2=2).min() <= 0:
        return False
    return bool(np.linalg.eigvalsh(unit_diagonal(precision)).min() > 0)


def conditioning(fit: xr.Dataset) -> Outcome:
    """Scans are examined too, because shrinkage hides a collinearity in the clusters' matrices."""
    if not has_sound_matrices(fit):
        advice = "A cluster's matrix is not positive definite; refit with fewer ROIs."
        return Outcome("fail", np.inf, advice)
    if sums := json.loads(fit.attrs.get("dependent_rois", "[]")):
        return Outcome("warn", np.inf, _dependence_advice(sums))
    covariances = np.linalg.inv(fit["cluster_precision"].values)
    suspects = {f"cluster {g}": covariance for g, covariance in enumerate(covariances)}
    (long,) = np.nonzero(fit["n_effective"].values >= VOLUMES_PER_ROI * fit.sizes["roi"])
    if len(long):
        scans = fit["sample_covariance"].values[evenly_spaced(long, _MOST_SCANS)]
        suspects["the median scan"] = sorted(scans, key=_condition)[len(scans) // 2]
    name = max(suspects, key=lambda name: _condition(suspects[name]))
    worst = _condition(suspects[name])
    if worst <= CONDITION_WARN:
        return Outcome("pass", worst, "No ROI is close to being a weighted sum of the others.")
    redundant = np.abs(np.linalg.eigh(unit_diagonal(suspects[name]))[1][:, 0]).argmax()
    return Outcome(
        grade(warn=True, fail=worst > CONDITION_FAIL),
        worst,
        f"In {name}, {fit['roi'].values[redundant]} is nearly a weighted sum of other ROIs; "
        "leave out any global signal and ROIs that overlap.",
    )


def _dependence_advice(sums: list[dict[str, float]]) -> str:
    """`sums` has the weights of each combination of ROIs that is zero in every volume."""
    weights = pd.Series(sums[0])
    positive = weights > 0
    lone = weights.index[positive == (positive.mean() < 0.5)]
    mended = "so the fit put an independent signal back"
    if len(sums) == 1 and len(lone) == 1:
        return (
            f"{lone[0]} is the sum or mean of the other ROIs in every volume, {mended}; leave it "
            "out and refit."
        )
    what = "The ROIs sum to" if len(sums) == 1 else f"{len(sums)} weighted sums of the ROIs are"
    return (
        f"{what} zero in every volume, as after their mean signal is removed, {mended}; partial "
        "correlations lean negative, so compare them between clusters, or use the series from "
        "before that step."
    )


def _condition(covariance: Floats) -> float:
    spectrum = np.linalg.eigvalsh(unit_diagonal(covariance))
    return float(spectrum[-1] / max(spectrum[0], np.finfo(float).eps))
