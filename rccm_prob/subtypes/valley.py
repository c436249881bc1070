"""The valley between two clusters, on a line where their means lie at −1 and +1.

Under any single-peaked density, a point between two others is at least as crowded as the thinner
of them. Smoothing with a normal kernel keeps a density single-peaked, so the same holds of kernel
counts. Some people choose the three points, and other people are counted.
"""

from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtri

from rccm_prob.arrays import Bools, Floats, Ints

LEVEL = 0.05
NEEDED = float(ndtri(1 - LEVEL))
BANDWIDTH = 0.25
_POINTS = np.arange(-8, 9) * BANDWIDTH
_VALLEYS = np.flatnonzero(np.abs(_POINTS) <= 2 * BANDWIDTH)
_SIDES = np.stack([sign * (_POINTS - _POINTS[_VALLEYS, None]) >= 2 * BANDWIDTH for sign in (-1, 1)])
_SEPARATIONS = np.geomspace(1, 32, 21)


def _counts(positions: Floats) -> Floats:
    """(..., point, person)"""
    gaps = positions[..., None, :] - _POINTS[:, None]
    gaps *= gaps
    # Far tails are cut off, as numbers near underflow are very slow.
    return np.exp(np.maximum(gaps * (-0.5 / BANDWIDTH**2), -100, out=gaps), out=gaps)


def _deepest(sums: Floats, products: Floats) -> tuple[Floats, Ints, Ints]:
    """For each case, the largest `depth` of any three points, its valley, and its two sides.

    The counts have these `sums` (case, point) and sums of `products` (case, point, point).
    """
    squares, cases = products.diagonal(axis1=1, axis2=2), np.arange(len(sums))
    noise = squares[:, _VALLEYS, None] + squares[:, None] - 2 * products[:, _VALLEYS]
    scores = (sums[:, None] - sums[:, _VALLEYS, None]) / np.sqrt(np.maximum(noise, 1e-9))
    scores = np.where(_SIDES, scores[:, None], -np.inf)
    depths = scores.max(axis=3).min(axis=1)
    best = depths.argmax(axis=1)
    return depths[cases, best], _VALLEYS[best], scores[cases, :, best].argmax(axis=2)


def contrasts(positions: Floats, training: Bools) -> Floats:
    """(line, side, person): what a person adds to each side's count, less what to the valley's.

    Both arguments are (line, person). The points are those that suit the `training` people.
    """
    counts, lines = _counts(positions), np.arange(len(positions))[:, None]
    choosing = counts * training[:, None]
    _, valley, sides = _deepest(choosing.sum(axis=2), choosing @ counts.mT)
    return counts[lines, sides] - counts[lines, valley[:, None]]


def depth(by_person: Floats) -> float:
    """The z-score by which the thinner side is more crowded than the valley."""
    return float((by_person.sum(axis=0) / np.sqrt((by_person**2).sum(axis=0) + 1e-9)).min())


def expected_depth(separation: float, sizes: Floats) -> float:
    """For two normal groups of these sizes, so many standard deviations apart."""
    return float(np.interp(separation, _SEPARATIONS, _expected_depths(*sizes)))


def detectable_separation(sizes: Floats) -> float:
    """Where `expected_depth` reaches significance; infinite if it never does."""
    depths = np.maximum.accumulate(_expected_depths(*sizes))
    return float(np.interp(NEEDED, depths, _SEPARATIONS, right=np.inf))


@lru_cache(maxsize=64)
def _expected_depths(first: float, second: float) -> Floats:
    sums, products = (first * moment[0] + second * moment[1] for moment in _normal_moments())
    return _deepest(sums, products)[0]


@cache
def _normal_moments() -> tuple[Floats, Floats]:
    """(group, separation, ...): one person's expected counts, and their products."""
    normal = ndtri((np.arange(200) + 0.5) / 200)
    counts = np.array([[_counts(at + normal * 2 / s) for s in _SEPARATIONS] for at in (-1, 1)])
    return counts.mean(axis=3), counts @ counts.mT / len(normal)
