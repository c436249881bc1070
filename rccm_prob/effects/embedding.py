"""Each scan as a vector in the tangent space, and what covariates leave of it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.dependence import pool
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import Scored
from rccm_prob.effects.components import most_axes, most_components, principal_axes, stretches
from rccm_prob.effects.new_levels import NewLevels
from rccm_prob.effects.regression import shrunk_regression
from rccm_prob.geometry import TangentSpace, from_vectors, matrix_function, to_vectors
from rccm_prob.parallel import each_batch

OWN_SHARE = 0.8
"""A scan is mixed with the pooled matrix before its logarithm is taken: it may be singular."""
_LEAST_SPREAD = 0.1
_CAP = 6.0
"""Times the median score on the last component: four standard deviations of noise."""


def tangent_features(
    space: TangentSpace, covariance: Floats, target: Floats | None = None
) -> Floats:
    """(scan, entry): each scan's coordinates, which are about `OWN_SHARE` times its true ones.

    Scans are mixed with `target`, by default the pooled matrix, and whitened by the mixtures' mean.
    """
    count, p, _ = covariance.shape
    features, pooled = np.empty((count, p * (p + 1) // 2)), space.reference
    other = (1 - OWN_SHARE) * (pooled if target is None else target)
    space = space if target is None else TangentSpace(OWN_SHARE * pooled + other)
    other, usual = space.whiten(other), np.trace(space.whiten(pooled))

    def fill(batch: slice) -> None:
        whitened = space.whiten(covariance[batch])
        # The overall scale is taken out first, or a faint scan would drown in the pooled matrix.
        size = np.trace(whitened, axis1=1, axis2=2)[:, None] / usual
        whitened *= OWN_SHARE / size[:, None]
        whitened += other
        features[batch] = to_vectors(matrix_function(np.log, whitened))
        features[batch, :p] += OWN_SHARE * np.log(size)

    each_batch(fill, count, p)
    return features


def drop_scale(vectors: Floats, scans: Scans) -> Floats:
    """Take the identity out of (..., entry) in place, if the scans are standardised.

    They have no scale, so that direction holds little but a bias that grows as scans shorten.
    """
    if scans.standardized:
        diagonal = vectors[..., : scans.n_rois]
        diagonal -= diagonal.mean(axis=-1, keepdims=True)
    return vectors


def lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("kd,kd->k", rows, rows))


class Later(NamedTuple):
    """Scans in an embedding that is held fixed."""

    features: Floats
    residuals: Floats
    """Both (scan, entry)."""
    novelty: Floats
    """(scan,): 1, falling to 0 as the scan nears a fitted one, and so shares in the axes."""
    design: Floats
    spread: Floats
    """By scan: its unit's."""

    def scored(self, axes: Floats, stretch: Floats) -> Scored:
        """On the fitted people's scale."""
        lacking = self.novelty[:, None] * (stretch - 1) * (self.residuals @ axes.T)
        return Scored(self.features @ axes.T + lacking, self.design, self.spread)


@dataclass(frozen=True)
class Embedding:
    """What a fit holds in order to embed any scan."""

    space: TangentSpace
    mean: Floats
    """(entry,)"""
    effects: Floats
    """(term, entry)"""
    penalty: Floats
    """(term,): the ridge on those effects."""
    axes: Floats
    """(component, entry): the whole brain's leading components."""
    cap: float
    """The most that a score on one of them adds to a residual's length. One who lies far out
    along a strong direction may be a group's, and is not merely noisy."""
    typical_length: float
    """Of the fitted people's residuals."""
    fitted: Floats
    """(scan, component): the fitted scans' features along `axes`."""
    target: Floats | None = None
    """(p, p): that of `tangent_features`."""

    def embed(self, scans: Scans, new: NewLevels) -> Later:
        features = tangent_features(self.space, scans.covariance, self.target)
        features -= self.mean
        left = residuals = self.residuals(scans, features)
        if new.unseen.any():
            left = residuals - new.effect(residuals, 1 / self.penalty)
        spread = self.spread(scans.units.mean(left))[scans.units.index]
        fitted = KDTree(self.fitted)
        usual = np.median(fitted.query(self.fitted[:: len(self.fitted) // 200 + 1], [2])[0])
        near = usual / 2 + 1e-100
        distance = fitted.query(features @ self.axes.T, distance_upper_bound=near)[0]
        novelty = np.minimum(distance / near, 1)
        return Later(features, residuals, novelty, scans.effect_design.matrix, spread)

    def residuals(self, scans: Scans, features: Floats) -> Floats:
        """(scan, entry): less the covariates' effects."""
        residuals = scans.effect_design.matrix @ -self.effects
        residuals += features
        return drop_scale(residuals, scans)

    def spread(self, residuals: Floats) -> Floats:
        """How far each row scatters, 1 being typical."""
        excess = np.maximum((residuals @ self.axes.T) ** 2 - self.cap**2, 0)
        squares = lengths(residuals) ** 2 - excess.sum(axis=1)
        return np.maximum(np.sqrt(squares.clip(0)) / self.typical_length, _LEAST_SPREAD)

    def variables(self) -> dict[str, Any]:
        return {
            "model_reference": self.space.reference,
            "model_feature_mean": from_vectors(self.mean),
            "model_feature_shift": from_vectors(self.effects),
            "model_feature_penalty": self.penalty,
            "model_feature_axis": from_vectors(self.axes),
            "model_feature_score": self.fitted,
            "model_feature_cap": self.cap,
            "model_feature_unit": self.typical_length,
        } | ({} if self.target is None else {"model_feature_target": self.target})

    @classmethod
    def from_fit(cls, fit: xr.Dataset) -> Self | None:
        if "model_feature_shift" not in fit:
            return None
        mean, effects, axes = (
            to_vectors(fit[f"model_feature_{name}"].values) for name in ("mean", "shift", "axis")
        )
        space, penalty = TangentSpace(fit.model_reference.values), fit.model_feature_penalty.values
        return cls(
            space,
            mean,
            effects,
            penalty,
            axes,
            float(fit.model_feature_cap),
            float(fit.model_feature_unit),
            fit.model_feature_score.values,
            fit.model_feature_target.values if "model_feature_target" in fit else None,
        )


@dataclass(frozen=True)
class Embedded:
    """The scans of a fit, in the embedding that was fitted to them."""

    scans: Scans
    embedding: Embedding
    features: Floats
    axes: Floats
    """(component, entry): the whole brain's."""
    stretch: Floats
    spread: Floats
    """(unit,)"""
    order: Ints
    """Of the units. It depends on the data alone, and whatever is random is drawn in it."""

    @classmethod
    def of(cls, scans: Scans, n_clusters: int) -> Self:
        scans.pooled_precision()  # Refuses scans that have none.
        space, units = TangentSpace(pool(scans.covariance, scans.n)), scans.units
        # This quietens the weak directions, where a person's scans differ by little but noise.
        target = np.diag(space.reference.diagonal()) if scans.states else None
        features = tangent_features(space, scans.covariance, target)
        ones = np.ones((len(scans), 1))
        found = shrunk_regression(
            ones, scans.effect_design, features, 1 / units.n_scans[units.index]
        )
        features -= found.free
        rough = Embedding(
            space,
            found.free[0],
            found.effects,
            found.penalty,
            features[:0],
            0.0,
            1.0,
            features[:, :0],
            target,
        )
        rows = units.mean(rough.residuals(scans, features))
        # At equal length, no outlier can lead a component.
        own = lengths(rows)[:, None] + 1e-100
        rows /= own
        size = min(most_components(len(rows), n_clusters), most_axes(len(rows), scans))
        variances, axes = principal_axes(rows, size)
        stretch = stretches(rows, variances)
        rows *= own
        leading = axes[: most_components(len(rows))]
        cap = _CAP * float(np.median(np.abs(rows @ leading[-1])))
        embedding = replace(rough, axes=leading, cap=cap, typical_length=float(np.median(own)))
        typical = embedding.typical_length * float(np.median(embedding.spread(rows)))
        embedding = replace(embedding, typical_length=typical, fitted=features @ leading.T)
        order = np.argsort(own[:, 0], kind="stable")
        return cls(scans, embedding, features, axes, stretch, embedding.spread(rows), order)

    @property
    def weights(self) -> Floats:
        """(scan,), in a regression. A unit counts once, and less if it scatters widely."""
        units = self.scans.units
        return 1 / (self.spread**2 * units.n_scans)[units.index]

    def residuals(self) -> Floats:
        """(scan, entry). They are as large as the features, so are not kept."""
        return self.embedding.residuals(self.scans, self.features)
