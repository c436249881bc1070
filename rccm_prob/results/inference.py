"""Results with several groups, and their hand-over to either major version of ArviZ."""

import tempfile
import warnings
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import version
from typing import Any

import xarray as xr

from rccm_prob.errors import InputError, name_some

REQUIRED_VARIABLES: dict[str, dict[str, tuple[str, ...]]] = {
    "posterior": {
        "posterior": ("cluster_precision", "cluster_partial_correlation"),
        "log_likelihood": ("scan",),
        "sample_stats": ("label",),
        "observed_data": ("sample_covariance",),
        "constant_data": ("n_samples", "n_effective", "fit_label", "edge_roi", "edge_roi_2"),
    },
    "predictive": dict.fromkeys(
        ("posterior_predictive", "realized", "observed_data"),
        ("edge_spread", "distance", "eigenvalue"),
    ),
}
"""By kind of result, and then by group."""


def tree_of(groups: Mapping[str, xr.Dataset], attrs: dict[str, Any]) -> xr.DataTree:
    """Every group carries the attributes too, since some of ArviZ's methods drop the root's."""
    nodes = {
        name: group.drop_attrs(deep=False).assign_attrs(attrs) for name, group in groups.items()
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **nodes})


def for_arviz(tree: xr.DataTree) -> Any:
    """The tree itself for ArviZ 1, and an InferenceData for ArviZ 0.x, which refuses trees."""
    if not version("arviz").startswith("0."):
        return tree
    groups: dict[str, Any] = {name: node.to_dataset() for name, node in tree.children.items()}
    return _import_old_arviz().InferenceData(attrs=dict(tree.attrs), **groups)


def _import_old_arviz() -> Any:
    """On import, ArviZ 0.23 announces version 1 and notes the date in the user's cache folder."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:
            from unittest import mock

            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                return import_module("arviz")


def as_tree(result: Any) -> xr.DataTree | None:
    """A DataTree or InferenceData as a DataTree; None for anything else."""
    if isinstance(result, xr.DataTree):
        groups = {name: node.to_dataset() for name, node in result.children.items()}
    elif type(result).__name__ == "InferenceData":
        groups = {name: result[name] for name in result.groups()}
    else:
        return None
    ours = (part.attrs for part in (result, *groups.values()) if "format_version" in part.attrs)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=next(ours, {})), **groups})


def absent_variables(tree: xr.DataTree) -> list[str]:
    return [
        f"{group}/{name}"
        for group, names in REQUIRED_VARIABLES.get(tree.attrs.get("kind", ""), {}).items()
        for name in names
        if group not in tree.children or name not in tree.children[group].data_vars
    ]


def require_posterior(draws: Any) -> xr.DataTree:
    """Check that an argument is a whole result of `sample_posterior`."""
    tree = as_tree(draws)
    if tree is None or tree.attrs.get("kind") != "posterior":
        kind = getattr(draws, "attrs", {}).get("kind", type(draws).__name__)
        raise InputError(f"draws must be the result of sample_posterior(fit); got a {kind}.")
    if absent := absent_variables(tree):
        raise InputError(f"draws is not a whole posterior: it lacks {name_some(absent)}.")
    return tree
