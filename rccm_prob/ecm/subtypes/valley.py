"""The depth of the valley between two sets of people, on the line that best parts them."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from rccm_prob.arrays import Floats
from rccm_prob.distributions.scores import Scored

_STEPS = np.linspace(0, 1, 129)
_IMBALANCE = 1.5
"""A low shelf beside a peak needs luck on one side only to show a dip; this evens that out."""


@dataclass(frozen=True)
class Valley:
    depth: float
    separation: float
    """Between the two sides' means, in pooled standard deviations."""
    position: Floats
    """(person,), in the same unit; the origin is midway."""
    n_directions: int
    """In which the line was free to turn: factors, and covariates' effects."""

    @classmethod
    def between(cls, people: Scored, second: np.ndarray, floor: float = 0.0) -> Self:
        """`second` marks one side. Directions with a variance under `floor` hold only noise."""
        scores, design = (values - values.mean(axis=0) for values in people[:2])
        variances, axes = np.linalg.eigh(scores.T @ scores / len(scores))
        scores = scores @ axes[:, variances >= min(floor, variances[-1])]
        # Fisher's discriminant. As in the mixture, covariates' effects are shrunk a little and
        # people who scatter widely count less.
        columns = np.column_stack([~second, second, design]).astype(np.float64)
        weighted = columns.T / people.spread**2
        ridge = np.diag(np.r_[0.0, 0.0, np.ones(design.shape[1])])
        effects = np.linalg.solve(weighted @ columns + ridge, weighted @ scores)
        within = (scores - columns @ effects) / people.spread[:, None]
        scatter = within.T @ within + (1e-9 * variances[-1] + 1e-300) * np.eye(scores.shape[1])
        along = (scores - design @ effects[2:]) @ np.linalg.solve(scatter, effects[1] - effects[0])
        low, high = along[~second].mean(), along[second].mean()
        squares = ((along - np.where(second, high, low)) ** 2).sum() / (len(along) - 2)
        unit = max(np.sqrt(squares), 1e-6 * abs(high - low), 1e-300)
        position = (along - (low + high) / 2) / unit
        n_effects = np.linalg.matrix_rank(design, tol=1e-6) if design.size else 0
        return cls(
            depth(position[~second], position[second]),
            float((high - low) / unit),
            position,
            scores.shape[1] + int(n_effects),
        )


def depth(low: Floats, high: Floats) -> float:
    """The log-likelihood ratio of two normal heaps against the same with the valley filled in.

    The valley is filled to the lower peak, which leaves a single-peaked density. Skew and heavy
    tails fit both densities equally badly, so only a lack of people between the heaps counts.
    Positions are in pooled standard deviations, and neither heap is taken to be narrower than 1.
    """
    both = np.concatenate([low, high])
    heaps = [(len(side) / len(both), side.mean(), max(side.std(), 1.0)) for side in (low, high)]

    def log_density(at: Floats) -> Floats:
        one, other = (np.log(w / sd) - ((at - mean) / sd) ** 2 / 2 for w, mean, sd in heaps)
        return np.logaddexp(one, other) - np.log(2 * np.pi) / 2

    left, right = heaps[0][1], heaps[1][1]
    profile = log_density(left + (right - left) * _STEPS)
    level = min(profile[0], profile[-1])
    filling = np.maximum(np.exp(level) - np.exp(profile), 0).sum() * (right - left) * _STEPS[1]
    inside = np.maximum(level - log_density(both[(left < both) & (both < right)]), 0)
    # One stray person in a wide, empty valley must not outweigh everyone else.
    against = np.minimum(inside, np.log(len(both))).sum()
    imbalance = abs(profile[0] - profile[-1])
    return float(len(both) * np.log1p(max(filling, 0.0)) - against - _IMBALANCE * imbalance)


def separation_for(wanted: float, n_persons: int) -> float:
    """The separation at which two even, normal groups have a valley of this depth."""
    return float(np.interp(wanted / n_persons, *_depth_a_person()))


@cache
def _depth_a_person() -> tuple[Floats, Floats]:
    heap, separations = ndtri((np.arange(200) + 0.5) / 200), np.geomspace(3, 100, 20)
    return np.array([depth(heap, heap + s) / 400 for s in separations]), separations
