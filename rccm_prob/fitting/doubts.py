"""Warnings about a finished fit."""

import xarray as xr

from rccm_prob.data.dependence import involved
from rccm_prob.effects.estimation import unadjusted_overlap
from rccm_prob.errors import name_some, warn
from rccm_prob.fitting.matrices import Fitted
from rccm_prob.fitting.settings import Settings

_VOLUMES_AN_ROI = 6
_OVERLAP = 0.7


def warn_of_doubts(fitted: Fitted, settings: Settings, result: xr.Dataset) -> None:
    scans = fitted.scans
    if len(scans.restored):
        names = [scans.rois[j] for j in sorted(involved(scans.restored))]
        warn(
            f"A weighted sum of ROIs {name_some(names)} is zero in every volume, as when their "
            "mean signal was removed or is itself a column. They have no partial correlations, so "
            "an independent signal was put back along that sum. If one column is the sum or mean "
            "of others, exclude it."
        )
    volumes, n_rois, df = (
        scans.n.sum() / settings.n_clusters,
        scans.n_rois,
        fitted.solution.parameters.df,
    )
    if settings.lambda2 is None and volumes < _VOLUMES_AN_ROI * n_rois and df > 4 * scans.n.mean():
        warn(
            f"A cluster holds about {volumes:.0f} effective volumes for {n_rois} ROIs, so its "
            f"matrix is overfitted and lambda2 ({df:.3g}) is likely far too large: subjects "
            "will look too much like their cluster. Use fewer ROIs or clusters, or give lambda2."
        )
    if scans.design.covariates:
        _warn_of_overlap(fitted, result)
    _warn_of_hidden_groups(result)
    _warn_of_ending(fitted, settings)


def _warn_of_overlap(fitted: Fitted, result: xr.Dataset) -> None:
    scans, views, count = fitted.scans, fitted.clustering.views, result.sizes["cluster"]
    overlapping = result.term_covariate.values[result.covariate_overlap.values > _OVERLAP]
    if (
        count > 1
        and views
        and not len(overlapping)
        and result.get("subtype_verdict", "") != "groups"
    ):
        before = unadjusted_overlap(views.embedded, count)
        if before.max() > _OVERLAP:
            name = scans.design.covariates[before.argmax()].name
            warn(
                f"Unadjusted, these scans divide by {name!r}; adjusted, they show no groups. A "
                f"group that coincides with {name!r} cannot be told apart from its effect, and "
                "would have been removed with it."
            )
    for name in dict.fromkeys(overlapping.tolist()):
        warn(
            f"A cluster nearly coincides with {name!r}, so the two cannot be told apart: their "
            f"difference may belong to either. Compare people who share a value of {name!r}."
        )


def _warn_of_hidden_groups(result: xr.Dataset) -> None:
    undecided = result.attrs["n_factors"] and result.get("subtype_verdict", "") == "too few"
    if undecided and (result.subtype_valley > 1).any():
        warn(
            "The dip between the clusters falls short of a gap, and people still vary strongly "
            "within them. If there are more groups, more clusters may show them: try "
            "select_n_clusters."
        )


def _warn_of_ending(fitted: Fitted, settings: Settings) -> None:
    start = fitted.clustering.starts[fitted.clustering.best_start]
    best = fitted.solution if start.status == "converged" else start
    if best.status == "faded_cluster":
        warn(
            f"In every start a cluster faded until it had too few subjects: at these settings "
            f"the data hold fewer than {settings.n_clusters} clusters. Ask for fewer."
        )
    elif best.status in ("max_iter", "stalled"):
        remedy = (
            "Raise max_iter" if best.status == "max_iter" else "Rounding allows no more; raise tol"
        )
        warn(
            f"The best start did not converge: after {len(best.trace)} iterations its residual is "
            f"{best.trace[-1, 1]:.1e}, above tol={settings.control.tol:g}. {remedy}."
        )
