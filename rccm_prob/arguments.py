"""Checks of scalar arguments, with errors that name the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from rccm_prob.errors import InputError


def _unwrap(value: Any) -> Any:
    # Scalars taken from a result, such as `choice.selected`, are 0-d arrays.
    return value.item() if getattr(value, "ndim", None) == 0 else value


def whole_number(name: str, value: Any, least: int = 1) -> int:
    value = _unwrap(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def number(
    name: str,
    value: Any,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    below: float | None = None,
) -> float:
    """Return `value` as a finite float within the given bounds."""
    value = _unwrap(value)
    real = isinstance(value, Real) and not isinstance(value, bool)
    x = float(value) if real else math.nan
    if (
        math.isfinite(x)
        and (least is None or x >= least)
        and (above is None or x > above)
        and (most is None or x <= most)
        and (below is None or x < below)
    ):
        return x
    bounds = {"of at least": least, "above": above, "at most": most, "below": below}
    wanted = " and ".join(
        f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None
    )
    raise InputError(f"{name} must be a finite number {wanted}".rstrip() + f"; got {value!r}.")


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value
