"""The directions in which people vary, and how many of them stand out from noise."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.dependence import pool
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import Scored
from rccm_prob.geometry import TangentSpace
from rccm_prob.model.projection import Projection, residual_lengths, share_beside, tangent_features
from rccm_prob.model.regression import shrunk_regression
from rccm_prob.parallel import share_out

MOST_AUTOMATIC = 20
_LARGEST_DENSE = 800
_PARTS, _BYTES_IN_CACHE = 8, 2**21
_LEAST_FACTOR = 2.0
"""Times the variance of an average direction."""


@dataclass(frozen=True)
class Components:
    """Principal components of people's features, less covariates and scaled to equal length."""

    space: TangentSpace
    projection: Projection
    features: Floats
    """(scan, entry), centred."""
    scans: Scans
    evening: Floats
    """(person,): the factors that give `residuals` equal length."""
    scan_scores: Floats
    """(scan, factor), with the covariates' effects still in."""
    people: Scored
    variances: Floats
    """(factor,), falling."""
    total_variance: float
    shape: tuple[float, int]
    """The people and the entries that were free to vary."""

    @classmethod
    def of(cls, scans: Scans, most: int) -> Self:
        design, persons, n_rois = scans.design, scans.persons, scans.n_rois
        scans.pooled_precision()  # Refuses scans that have none.
        space = TangentSpace(pool(scans.covariance, scans.n))
        features = tangent_features(space, scans.covariance)
        variance = features.var(axis=0)
        evenness = (variance[n_rois:].mean() + 1e-30) / (variance[:n_rois].mean() + 1e-30)
        features[:, :n_rois] *= (diagonal_weight := min(math.sqrt(evenness), 1.0))
        ones = np.ones((len(features), 1))
        fitted = shrunk_regression(ones, design, features, 1 / persons.n_scans[persons.index])
        features -= fitted.free
        residuals = design.matrix @ -fitted.effects
        residuals += features
        lengths = residual_lengths(residuals, persons, fitted.leverage)
        unit = float(np.median(lengths))
        scaled = persons.mean(residuals)
        scaled *= (evening := unit / lengths)[:, None]
        shape = len(persons) - fitted.leverage.sum(), features.shape[1] - n_rois
        variances, axes = principal_axes(scaled, max(1, min(most, int(min(shape)) - 1)))
        scores = features @ axes.T
        total = float(np.vdot(scaled, scaled)) / len(scaled)
        projection = Projection(
            diagonal_weight, fitted.free[0], fitted.effects, axes, unit, *np.ones((2, len(axes)))
        )
        people = Scored(persons.mean(scores), persons.mean(design.matrix), lengths / unit)
        return cls(
            space, projection, features, scans, evening, scores, people, variances, total, shape
        )

    def residuals(self) -> Floats:
        """(person, entry), of equal length. They are as large as the features, so are not kept."""
        means = self.scans.persons.mean(self.adjusted_features())
        means *= self.evening[:, None]
        return means

    def adjusted_features(self) -> Floats:
        """(scan, entry), less the covariates' effects."""
        adjusted = self.scans.design.matrix @ -self.projection.effects
        adjusted += self.features
        return adjusted

    def noise(self, n_factors: int) -> float:
        """The mean variance of the components after the first `n_factors`."""
        rest = max(self.total_variance - self.variances[:n_factors].sum(), 0.0)
        return max(rest / max(min(self.shape) - n_factors, 1), 1e-12 * self.total_variance, 1e-30)

    def noise_limit(self, n_factors: int) -> float:
        """The largest variance that even noise would give the next component."""
        return self.noise(n_factors) * _noise_peak([size - n_factors for size in self.shape])

    def prominence(self, n_factors: int) -> float:
        """How far the next component stands out, where 1 is the most that noise would give."""
        shape = [size - n_factors for size in self.shape]
        return _beyond_noise(self.variances[n_factors] / self.noise(n_factors), shape)

    def prominence_beside(self, labels: Ints) -> float:
        """The `prominence` of the first component of what these clusters leave."""
        members = np.eye(labels.max() + 1)[labels]
        left = self.residuals()
        left -= members @ (np.linalg.pinv(members) @ left)
        left /= np.maximum(np.linalg.norm(left, axis=1, keepdims=True), 1e-300)
        shape = [self.shape[0] - labels.max(), self.shape[1]]
        return _beyond_noise(principal_axes(left, 1)[0][0] * max(min(shape), 1), shape)

    def count_prominent(self) -> int:
        count = 0
        while count < len(self.variances) and self.prominence(count) > 1:
            count += 1
        return count

    def first(self, n_factors: int) -> Self:
        keep, noise = slice(n_factors), self.noise(n_factors)
        # The shrinkage of out-of-sample scores (Dey and Lee, 2019), with the rest taken as even.
        share = min(self.shape[1] / self.shape[0], 1.0)
        reach = 1 / (1 + share * noise / np.maximum(self.variances[keep] - noise, noise / 2))
        # The shrinkage of singular values that best recovers a signal (Gavish and Donoho, 2017).
        ratio, aspect = self.variances[keep] / noise, min(self.shape) / max(self.shape)
        excess = np.maximum(ratio - aspect - 1, 0)
        belief = np.sqrt(np.maximum(excess**2 - 4 * aspect, 0)) / np.maximum(ratio, 1)
        axes, residuals = self.projection.axes[keep], self.residuals()
        rest = float(np.median(share_beside(residuals, axes)))
        projection = replace(self.projection, axes=axes, reach=reach, belief=belief, rest=rest)
        scores, design, spread = self.people
        spread = spread * projection.discount(residuals)
        return replace(
            self,
            projection=projection,
            scan_scores=np.ascontiguousarray(self.scan_scores[:, keep]),
            people=Scored(np.ascontiguousarray(scores[:, keep]), design, spread),
            variances=self.variances[keep],
        )

    @property
    def order(self) -> Ints:
        """An order of the people that depends on the data alone."""
        return np.argsort(self.people.scores[:, 0], kind="stable")


def _beyond_noise(ratio: float, shape: list[float]) -> float:
    """The excess of a variance's `ratio` to the mean, over the excess that noise can give."""
    return float((ratio - 1) / (_noise_peak(shape) - 1))


def _noise_peak(shape: list[float]) -> float:
    """The largest variance of even noise's components over their mean (Marchenko and Pastur).

    In a large cohort that limit nears 1, and the least unevenness would pass for a factor.
    """
    few, many = sorted(max(size, 1) for size in shape)
    return max((1 + math.sqrt(few / many)) ** 2, _LEAST_FACTOR * few / max(shape[1], 1))


def most_factors(n_persons: int, n_rois: int) -> int:
    """With more, some direction would show a gap by chance alone."""
    n_edges = n_rois * (n_rois - 1) // 2
    return max(1, min(round(math.sqrt(n_persons)), n_edges // 4, MOST_AUTOMATIC))


def principal_axes(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest mean squares along orthonormal axes, and those axes (count, entry)."""
    size = min(rows.shape)
    if size > _LARGEST_DENSE:
        axes = _lanczos_axes(rows, count)
    elif rows.shape[1] == size:
        axes = eigh(rows.T @ rows, subset_by_index=(size - count, size - 1))[1].T[::-1]
    else:
        axes = eigh(rows @ rows.T, subset_by_index=(size - count, size - 1))[1].T[::-1] @ rows
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
    scores = rows @ axes.T
    # The longer tail points up, so that no order of the input shows in the signs.
    return (scores**2).mean(axis=0), axes * np.where((scores**3).sum(axis=0) < 0, -1, 1)[:, None]


def _lanczos_axes(rows: Floats, count: int) -> Floats:
    """Reading the rows is the cost, so each product reads them once, and threads share them."""
    blocks, width = np.array_split(rows, rows.nbytes // _BYTES_IN_CACHE + 1), rows.shape[1]

    def product(vector: Floats) -> Floats:
        sums = np.zeros((_PARTS, width))

        def add(part: int) -> None:
            for block in blocks[part::_PARTS]:
                sums[part] += np.dot(np.dot(block, vector), block)

        share_out(partial(add, part) for part in range(_PARTS))
        return sums.sum(axis=0)

    start = np.random.default_rng(0).standard_normal(width)
    scatter = LinearOperator((width, width), product, dtype=float)
    values, vectors = eigsh(scatter, count, v0=start, tol=1e-8)
    return vectors.T[np.argsort(-values)]
