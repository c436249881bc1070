"""Read the groups of a result, whether it is an InferenceData or a DataTree."""

from numbers import Real
from typing import Any

import xarray as xr

from diagnostics.errors import DiagnosticsError
from diagnostics.results import FORMAT_VERSION, Floats

_MAKERS = {"posterior": "rp.sample_posterior", "predictive": "rp.posterior_predictive"}


def group_of(result: Any, name: str, kind: str = "posterior") -> xr.Dataset:
    """One group of a result, which must be of this kind."""
    found = getattr(result, name, None)
    if isinstance(found, xr.DataTree):
        found = found.to_dataset()
    if not isinstance(found, xr.Dataset) or found.attrs.get("kind") != kind:
        other = getattr(result, "attrs", {}).get("kind")
        got = f"a result of kind {other!r}" if other else type(result).__name__
        raise DiagnosticsError(
            f"{kind} must be the whole result of {_MAKERS[kind]}, with its {name} group; got "
            f"{got}. Open a saved one with rp.load."
        )
    if int(found.attrs.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise DiagnosticsError(f"{kind} is in a newer format. Upgrade rccm-prob.")
    return found


def is_independent(posterior: Any) -> bool:
    """Whether the draws come from the approximation, which has no Markov chains."""
    return bool(group_of(posterior, "posterior").attrs.get("method") == "approximate")


def pooled(variable: xr.DataArray) -> Floats:
    """The values, with every chain's draws along the first axis."""
    if variable.dims[:2] != ("chain", "draw"):
        raise DiagnosticsError(
            f"{variable.name} has lost its chain or draw dimension. Select with a list, as in "
            "sel(chain=[0])."
        )
    return variable.values.reshape(-1, *variable.shape[2:])


def probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DiagnosticsError(f"{name} must lie between 0 and 1; got {value!r}.")
    return float(value)
