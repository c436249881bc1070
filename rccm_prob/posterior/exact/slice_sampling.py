"""A slice sampler for one real number."""

from collections.abc import Callable

import numpy as np

_MOST_WIDTHS = 20
_MOST_SHRINKS = 100


def slice_step(
    rng: np.random.Generator, log_density: Callable[[float], float], start: float, width: float
) -> float:
    """One step of a slice sampler that steps out and then shrinks."""
    level = log_density(start) - rng.standard_exponential()
    left = start - width * rng.random()
    right = left + width
    leftward = int(_MOST_WIDTHS * rng.random())
    for _ in range(leftward):
        if not log_density(left) > level:
            break
        left -= width
    for _ in range(_MOST_WIDTHS - 1 - leftward):
        if not log_density(right) > level:
            break
        right += width
    for _ in range(_MOST_SHRINKS):
        trial = left + (right - left) * rng.random()
        if log_density(trial) > level:
            return trial
        left, right = (trial, right) if trial < start else (left, trial)
    return start
