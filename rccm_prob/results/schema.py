"""What a result holds: variables, their dimensions, coordinates and attributes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rccm_prob.data.cohort import Cohort
from rccm_prob.errors import InputError, name_some
from rccm_prob.version import __version__

FORMAT_VERSION = 1

_SUBJECT = ("subject",)
_MEMBERSHIP = ("subject", "cluster")
_MATRIX = ("roi", "roi_2")
_TRAJECTORY = ("start", "iteration")

FIT_VARIABLES: dict[str, tuple[tuple[str, ...], str]] = {
    "label": (_SUBJECT, "most probable cluster"),
    "responsibility": (_MEMBERSHIP, "cluster probabilities under the method's own objective"),
    "marginal_responsibility": (_MEMBERSHIP, "the same with the subject's matrix integrated out"),
    "loo_responsibility": (_MEMBERSHIP, "marginal probabilities, the subject left out of the fit"),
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


def labelled(
    values: Mapping[str, Any], coords: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """A dataset of some or all of `FIT_VARIABLES`; unnamed dimensions count from 0."""
    variables = {
        name: xr.Variable(dims, np.asarray(values[name]), {"long_name": meaning}, fastpath=True)
        for name, (dims, meaning) in FIT_VARIABLES.items()
        if name in values
    }
    sizes = {dim: size for v in variables.values() for dim, size in v.sizes.items()}
    counted = {dim: np.arange(size) for dim, size in sizes.items() if dim not in coords}
    return xr.Dataset(variables, {**coords, **counted}, attrs)


def require_fit(fit: Any) -> xr.Dataset:
    """Check that an argument is a whole result of `fit`."""
    if not isinstance(fit, xr.Dataset):
        raise InputError(f"fit must be the dataset that fit or load returns; got {type(fit)}.")
    if absent := [name for name in FIT_VARIABLES if name not in fit.variables]:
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
    used = (name for name, (dims, _) in FIT_VARIABLES.items() if "start" not in dims)
    return "dimensions" * any(fit.variables[name].dims != FIT_VARIABLES[name][0] for name in used)
