"""What a result holds: variables, their dimensions, coordinates and attributes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rccm_prob.data.cohort import Cohort
from rccm_prob.data.design import Design
from rccm_prob.errors import InputError, name_some
from rccm_prob.version import __version__

FORMAT_VERSION = 3
RELIABILITY_LEVELS = ["person", "visit", "sampling"]

_SUBJECT = ("subject",)
_MEMBERSHIP = ("subject", "cluster")
_MATRIX = ("roi", "roi_2")
_TRAJECTORY = ("start", "iteration")

FIT_VARIABLES: dict[str, tuple[tuple[str, ...], str]] = {
    "label": (_SUBJECT, "most probable cluster"),
    "responsibility": (_MEMBERSHIP, "cluster probabilities; with the held-out people's doubt"),
    "marginal_responsibility": (_MEMBERSHIP, "the model's own, taking the fit as true"),
    "loo_responsibility": (_MEMBERSHIP, "probabilities, the subject left out of the fit"),
    "log_likelihood": (_SUBJECT, "the subject's term of the method's log-likelihood"),
    "loo_log_likelihood": (_SUBJECT, "marginal log-likelihood, the subject left out of the fit"),
    "distance": (_SUBJECT, "squared distance from the cluster, as a multiple of the expected"),
    "n_samples": (_SUBJECT, "volumes used"),
    "n_censored": (_SUBJECT, "volumes left out"),
    "n_effective": (_SUBJECT, "sample size that the fit used"),
    "n_effective_estimate": (_SUBJECT, "effective sample size of the series; NaN without them"),
    "autocorrelation": (_SUBJECT, "mean lag-1 autocorrelation; NaN without series"),
    "sample_covariance": ((*_SUBJECT, *_MATRIX), "covariance, divisor n"),
    "subject_precision": ((*_SUBJECT, *_MATRIX), "the subject's precision matrix"),
    "subject_edge": ((*_SUBJECT, *_MATRIX), "the subject's network"),
    "weight": (("cluster",), "mixture weight"),
    "cluster_precision": (("cluster", *_MATRIX), "the cluster's mean precision matrix"),
    "cluster_edge": (("cluster", *_MATRIX), "the cluster's network"),
    "cluster_edge_q": (("cluster", *_MATRIX), "adjusted p-value of the edge; NaN under a lasso"),
    "objective": (_TRAJECTORY, "objective; NaN after a start's last iteration"),
    "residual": (_TRAJECTORY, "optimality residual; NaN after a start's last iteration"),
    "start_label": (("start", "subject"), "each start's final labels"),
    "start_status": (("start",), "how the start ended"),
    "start_kind": (("start",), "where the start's labels came from"),
    "start_moves": (("start",), "accepted moves; each is one entry of objective"),
    "best_start": ((), "the start that the other variables describe"),
    "converged": ((), "whether the best start's residual is within tol"),
    "lambda1": ((), "lasso penalty on subjects; 0 for none"),
    "lambda2": ((), "Wishart degrees of freedom"),
    "lambda3": ((), "lasso penalty on clusters; 0 for none"),
    "edge_absence": ((), "estimated share of their cluster's edges that subjects lack"),
    "prior_precision": (_MATRIX, "centre of the prior on cluster matrices"),
    "prior_strength": ((), "weight of that prior, in volumes; 0 for the joint method"),
    "lambda2_correction": ((), "degrees of freedom a subject discounted in estimating lambda2"),
}
"""What every fit has."""

_TERM, _FACTOR, _PERSON, _PAIR = ("term",), ("factor",), ("person",), ("pair",)
_EFFECT, _COMPONENT = ("model_term",), ("model_component",)
OPTIONAL_VARIABLES: dict[str, dict[str, tuple[tuple[str, ...], str]]] = {
    "shares": {"variance_share": (("variance_source",), "share of the variation between scans")},
    "centres": {"model_reference": (_MATRIX, "pooled covariance, where the tangent space lies")},
    "covariates": {
        "covariate_effect": ((*_TERM, *_MATRIX), "change in partial correlation for one unit"),
        "covariate_edge_q": ((*_TERM, *_MATRIX), "adjusted p-value of that change"),
        "covariate_overlap": (_TERM, "share of the memberships that the covariate explains"),
        "model_design": ((*_SUBJECT, *_TERM), "covariates, centred and scaled"),
        "model_covariate_shift": ((*_TERM, *_MATRIX), "effect in the tangent space"),
        "model_covariate_penalty": (_TERM, "ridge on that effect, in scans"),
    },
    "factors": {
        "factor_score": ((*_SUBJECT, *_FACTOR), "score, less covariates; variance 1 in the fit"),
        "factor_loading": ((*_FACTOR, *_MATRIX), "change in partial correlation for a score of 1"),
        "score_log_prob": (_SUBJECT, "add to log_likelihood to integrate the scores out"),
        "model_factor_shift": ((*_FACTOR, *_MATRIX), "loading in the tangent space"),
        "model_factor_axis": ((*_FACTOR, *_MATRIX), "axis along which features are scored"),
        "model_factor_stretch": (_FACTOR, "a fitted scan's score over a new one's"),
        "model_factor_shrinkage": (_FACTOR, "share of a score that goes into the centre"),
        "model_factor_effect": ((*_EFFECT, *_FACTOR), "effect on the scores"),
        "model_score": ((*_SUBJECT, *_FACTOR), "score as measured"),
        "model_spread": (_SUBJECT, "how far the person scatters; 1 is typical"),
        "model_score_mean": (("cluster", *_FACTOR), "the cluster's mean scores"),
        "model_score_scatter": (("factor", "factor_2"), "scatter of scores within clusters"),
    },
    "view": {
        "model_feature_mean": (_MATRIX, "mean of the tangent features"),
        "model_feature_shift": ((*_EFFECT, *_MATRIX), "effect on the tangent features"),
        "model_feature_penalty": (_EFFECT, "ridge on that effect, in people"),
        "model_feature_axis": (("model_leading", *_MATRIX), "a leading component"),
        "model_feature_score": ((*_SUBJECT, "model_leading"), "the features along it"),
        "model_feature_cap": ((), "the most that a score on one adds to a length"),
        "model_feature_unit": ((), "length of a typical person's residual features"),
        "model_view_axis": ((*_COMPONENT, *_MATRIX), "axis of the view that holds the clusters"),
        "model_view_stretch": (_COMPONENT, "a fitted scan's score over a new one's"),
        "model_view_mean": (("cluster", *_COMPONENT), "the cluster's mean scores in the view"),
        "model_view_effect": ((*_EFFECT, *_COMPONENT), "effect on those scores"),
        "model_view_scatter": ((*_COMPONENT, "model_component_2"), "their scatter in a cluster"),
        "model_view_gate": (("model_gate_term", "cluster"), "log-weight, and effects on it"),
    },
    "target": {"model_feature_target": (_MATRIX, "mixed with scans, if not the pooled matrix")},
    "pooled": {
        "model_pooled_precision": (("cluster", *_MATRIX), "of persons, their scans taken as one"),
        "model_pooled_df": ((), "degrees of freedom of those persons"),
    },
    "rois": {"roi_evidence": (("roi",), "log-likelihood ratio of the clusters in the ROI's view")},
    "states": {
        "occupancy": ((*_PERSON, "cluster"), "the person's share of scans in each state"),
        "model_person_shift": ((*_PERSON, *_MATRIX), "the person's effect in the tangent space"),
        "model_person_penalty": (_PERSON, "ridge on that effect, in scans"),
    },
    "predictions": {
        "model_adjusted_covariance": ((*_SUBJECT, *_MATRIX), "less the covariates' effects"),
    },
    "subtypes": {
        "subtype_verdict": ((), "groups, continuum, or too few to decide"),
        "subtype_n_groups": ((), "groups left when clusters that nothing parts are merged"),
        "subtype_group": (("cluster",), "the cluster's group; -1 if it is too small to test"),
        "subtype_overall_p_value": ((), "p-value for everyone being on one continuum"),
        "subtype_p_value": (_PAIR, "p-value for the two being on one continuum"),
        "subtype_valley": (_PAIR, "z-score for a dip in held-out people between the two"),
        "subtype_needed": (_PAIR, "the valley at which the p-value is 0.05"),
        "subtype_separation": (_PAIR, "held-out distance of the two, in standard deviations"),
        "subtype_chance": (_PAIR, "separation at which groups of these sizes are just found"),
        "subtype_position": ((*_PAIR, *_SUBJECT), "held-out place on the line between the two"),
    },
    "calibration": {
        "model_temperature": ((), "divides the log-odds of the memberships"),
        "model_confusion": (("cluster", "cluster_2"), "then mixes them, as a split may be wrong"),
    },
    "persons": {
        "person_label": (_PERSON, "most probable cluster"),
        "person_precision": ((*_PERSON, *_MATRIX), "the person's precision matrix"),
        "person_edge": ((*_PERSON, *_MATRIX), "the person's network"),
    },
    "visits": {
        "lambda_person": ((), "Wishart degrees of freedom of persons about their centres"),
        "lambda_visit": ((), "Wishart degrees of freedom of scans about their persons"),
        "reliability_share": (("level",), "share of the variation that covariates leave"),
        "edge_icc": (_MATRIX, "intraclass correlation of the partial correlation"),
        "scan_label": (_SUBJECT, "the cluster that the scan gets by itself"),
        "scan_mismatch": (_SUBJECT, "probability that the scan is not its person's; NaN if alone"),
        "model_person_centre": (("cluster", *_MATRIX), "the matrix that persons are shrunk to"),
        "model_person_df": ((), "degrees of freedom of that shrinkage"),
        "model_person_absence": ((), "edge_absence, for persons"),
    },
}
"""What a fit has where it applies: each group wholly, or not at all."""
_EVERY_VARIABLE = FIT_VARIABLES | {
    name: entry for group in OPTIONAL_VARIABLES.values() for name, entry in group.items()
}
_FORMAT_2 = [
    *(f"model_{name}" for name in ("factor_reach", "factor_belief", "diagonal_weight", "gate")),
    *(f"model_feature_{name}" for name in ("mean", "unit")),
]
_FORMAT_2_TERMS = ["model_feature_effect", "model_score_effect", "model_gate_slope"]
_DIMENSIONS = {"subject", "cluster", "roi", "roi_2", "start", "iteration", "chain", "draw"}


def result_attrs(kind: str, **settings: Any) -> dict[str, Any]:
    """Attributes of any saved result, in types that netCDF stores and returns unchanged."""
    attrs = {"kind": kind, "format_version": FORMAT_VERSION, "package_version": __version__}
    for name, value in settings.items():
        if isinstance(value, bool | np.bool_):
            attrs[name] = int(value)
        elif isinstance(value, int) and abs(value) >= 2**63:
            attrs[name] = str(value)
        elif isinstance(value, Mapping | list | tuple):
            attrs[name] = json.dumps(value, ensure_ascii=False)
        else:
            attrs[name] = "none" if value is None else value
    return attrs


def cohort_coords(cohort: Cohort) -> dict[str, Any]:
    """Subject and ROI names, and the columns of the tables attached to them."""
    rois = np.array(cohort.rois)
    coords: dict[str, Any] = {"subject": np.array(cohort.subjects), "roi": rois, "roi_2": rois}
    for dim, table in (("subject", cohort.subject_info), ("roi", cohort.roi_info)):
        for column, values in [] if table is None else table.items():
            name = column.replace("/", "_").strip() or "unnamed"
            while name in coords or name in FIT_VARIABLES or name in _DIMENSIONS:
                name = f"{dim}_{name}"
            coords[name] = (dim, _storable(values))
    return coords


def _storable(values: pd.Series) -> np.ndarray:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        return values.to_numpy()
    if values.dtype.kind in "fiu":
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.array(["" if pd.isna(value) else str(value) for value in values])


def variable(name: str, values: Any) -> xr.Variable:
    dims, meaning = _EVERY_VARIABLE[name]
    return xr.Variable(dims, np.asarray(values), {"long_name": meaning}, fastpath=True)


def labelled(
    values: Mapping[str, Any],
    coords: dict[str, Any],
    attrs: dict[str, Any],
    names: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """A dataset of a fit's variables. `names` are coordinates; other dimensions count from 0.

    A table's column in `coords` gives way to an optional name only where that is in use.
    """
    variables = {name: variable(name, values[name]) for name in _EVERY_VARIABLE if name in values}
    sizes = {dim: size for v in variables.values() for dim, size in v.sizes.items()}
    own: dict[Any, Any] = {
        dim: np.arange(size) for dim, size in sizes.items() if not str(dim).startswith("model_")
    }
    own |= dict(names or {})
    for name, coordinate in coords.items():
        if isinstance(coordinate, tuple) and name == attrs.get("person") == "person":
            continue  # It is `subject_person` already.
        while isinstance(coordinate, tuple) and (name in own or name in variables):
            name = f"{coordinate[0]}_{name}"
        own[name] = coordinate
    return xr.Dataset(variables, own, attrs)


def absent_from_fit(fit: xr.Dataset) -> list[str]:
    """The variables that a fit of its kind should have, and lacks."""
    adjusted, factors = fit.attrs.get("adjust_for", "[]") != "[]", fit.attrs.get("n_factors", 0) > 0
    states, scored = fit.attrs.get("cluster_by") == "scan", fit.attrs.get("memberships") == "scores"
    applies = {
        "centres": adjusted or factors or scored,
        "covariates": adjusted,
        "factors": factors,
        "view": scored,
        "states": states,
        "calibration": (factors or scored) and fit.attrs.get("n_clusters", 1) > 1,
        "visits": not states and 0 < fit.sizes.get("person", 0) < fit.sizes.get("subject", 0),
    }
    wanted = [FIT_VARIABLES, *(OPTIONAL_VARIABLES[group] for group in applies if applies[group])]
    names = [name for group in wanted for name in group]
    if factors and not scored:  # Format 2 holds these, from which the newer ones follow.
        newer = "model_factor_stretch", "model_factor_shrinkage", "model_factor_effect"
        names = (
            [name for name in names if name not in newer] + _FORMAT_2 + _FORMAT_2_TERMS * adjusted
        )
    return [name for name in names if name not in fit.variables]


def require_fit(fit: Any) -> xr.Dataset:
    """Check that an argument is a whole result of `fit`."""
    if not isinstance(fit, xr.Dataset):
        raise InputError(f"fit must be the dataset that fit or load returns; got {type(fit)}.")
    if absent := absent_from_fit(fit):
        raise InputError(f"fit is not a whole result of fit: it lacks {name_some(absent)}.")
    if lost := _what_was_cut(fit):
        raise InputError(
            f"fit has lost or reordered {lost}, and its other variables no longer describe what is "
            "left. Pass the whole result, or fit again."
        )
    return fit


def _what_was_cut(fit: xr.Dataset) -> str:
    if not {"method", "n_clusters", "standardized"} <= set(fit.attrs):
        return "attributes"
    if not np.array_equal(fit.variables.get("cluster", ()), np.arange(fit.attrs["n_clusters"])):
        return "clusters"
    # The first release did not record these counts.
    for dim, count, name in (("subject", "n_subjects", "subjects"), ("roi", "n_rois", "ROIs")):
        if not fit.sizes.get(dim) or fit.sizes[dim] != fit.attrs.get(count, fit.sizes[dim]):
            return name
    if not np.array_equal(fit.variables["roi"], fit.variables.get("roi_2", ())):
        return "ROIs"
    if (count := fit.attrs.get("n_factors", 0)) and list(fit.factor.values.flat) != [*range(count)]:
        return "factors"
    if "term_covariate" in fit.coords and fit.term.values.tolist() != design_of(fit).terms:
        return "terms"
    used = [name for name in fit.data_vars if name in _EVERY_VARIABLE]
    dims = {name: _EVERY_VARIABLE[str(name)][0] for name in used}
    return "dimensions" * any(
        fit.variables[name].dims != d for name, d in dims.items() if "start" not in d
    )


def has_persons(fit: xr.Dataset) -> bool:
    return "person_label" in fit.data_vars or "occupancy" in fit.data_vars


def design_of(fit: xr.Dataset) -> Design:
    if "model_design" not in fit.data_vars:
        return Design.empty(fit.sizes["subject"])
    return Design.from_json(fit.attrs["covariates"], fit.model_design.values)
