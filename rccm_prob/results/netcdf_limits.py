"""Carry through a netCDF file what it cannot hold: some attributes, and spaces in coordinates."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.errors import InputError

_AS_JSON = "attributes_as_json"
_SPACED = "coordinates_with_spaces"
_NAME = re.compile(r"[^\W_][^/\0]*(?<!\s)")
_RESERVED = re.compile(
    rf"coordinates|CLASS|NAME|(?:DIMENSION|REFERENCE)_LIST|{_AS_JSON}|{_SPACED}"
    "|dtype|missing_value|scale_factor|add_offset"
)


def packed(dataset: xr.Dataset) -> xr.Dataset:
    """A dataset that netCDF can store, and from which `unpacked` makes this one again."""
    # netCDF lists coordinates in one string, with spaces between them.
    spaced = [name for name in _with_spaces(dataset) if name in dataset.coords]
    stored = dataset.drop_encoding().reset_coords(spaced).copy()
    for name, variable in stored.variables.items():
        variable.attrs = _storable(variable.attrs, f" of {name!r}")
    stored.attrs = _storable(dataset.attrs, "")
    if _with_spaces(dataset):
        stored.attrs[_SPACED] = json.dumps(spaced)
    return stored


def unpacked(stored: xr.Dataset) -> xr.Dataset:
    dataset = stored.drop_encoding().copy()
    for attrs in (dataset.attrs, *(variable.attrs for variable in dataset.variables.values())):
        attrs.update(json.loads(attrs.pop(_AS_JSON, "{}")))
    # Format 1 kept no list, but none of its own variables has a space.
    listed = dataset.attrs.pop(_SPACED, None)
    return dataset.set_coords(_with_spaces(dataset) if listed is None else json.loads(listed))


def _with_spaces(dataset: xr.Dataset) -> list[Any]:
    return [n for n in dataset.variables if n not in dataset.dims and re.search(r"\s", str(n))]


def _storable(attrs: Mapping[Any, Any], owner: str) -> dict[str, Any]:
    native, other = {}, {}
    for name, value in attrs.items():
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        if isinstance(name, str) and _is_native(name, value):
            native[name] = value
        elif isinstance(name, str) and _survives_json(plain):
            other[name] = plain
        else:
            raise InputError(
                f"The attribute {name!r}{owner}, a {type(value).__name__}, cannot be saved. Make "
                "it text, a number, True, False, None, or a list or dict of those, under a name "
                "that is text; or remove it."
            )
    return native | ({_AS_JSON: json.dumps(other)} if other else {})


def _is_native(name: str, value: Any) -> bool:
    if not _NAME.fullmatch(name) or _RESERVED.fullmatch(name):
        return False
    if isinstance(value, list | tuple):  # A list of one would come back as its item.
        alike = len(value) > 1 and len({type(item) for item in value}) == 1
        return alike and all(np.isscalar(item) and _is_native(name, item) for item in value)
    if isinstance(value, str | bytes):
        return not re.search("[\0\ud800-\udfff]", str(value))
    if isinstance(value, int | float | np.generic | np.ndarray):
        return np.ndim(value) < 2 and np.asarray(value).dtype.kind in "iufc"
    return False


def _survives_json(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _survives_json(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_survives_json, value))
    return value is None or isinstance(value, str | int | float)
