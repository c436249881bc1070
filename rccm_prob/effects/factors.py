"""The part of a scan's centre that its factor scores explain."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats
from rccm_prob.data.design import Design
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import Scored, ScoreMixture
from rccm_prob.effects.embedding import Later
from rccm_prob.effects.new_levels import NewLevels, level_variance
from rccm_prob.geometry import TangentSpace, from_vectors, to_vectors


@dataclass(frozen=True)
class Factors:
    axes: Floats
    """(factor, entry): from centred features to scores."""
    stretch: Floats
    shrinkage: Floats
    loadings: Floats
    """(factor, entry), in the tangent space."""
    typical_length: float
    """That of the embedding."""
    mixture: ScoreMixture
    scored: Scored
    """By scan; `spread` is the unit's."""
    responsibility: Floats
    """(scan, cluster)"""

    def of_new(self, scans: Scans, later: Later, shares: Floats, new: NewLevels) -> Self:
        """Those of later scans, less the effects of any new levels. `shares` is by scan."""
        design, scored = scans.effect_design, later.scored(self.axes, self.stretch)
        rough = replace(self, scored=scored, responsibility=shares)
        offsets = new.effect(rough.deviations, level_variance(self.mixture, design))
        return replace(rough, scored=scored._replace(scores=scored.scores - offsets))

    @property
    def own_scores(self) -> Floats:
        """(scan, factor): less the covariates' effects."""
        return self.mixture.adjusted(self.scored)

    @cached_property
    def deviations(self) -> Floats:
        """(scan, factor): less the cluster's mean too, which the cluster's matrix holds."""
        return self.own_scores - self.responsibility @ self.mixture.means

    @property
    def columns(self) -> Floats:
        return self.deviations * self.shrinkage

    @property
    def slopes(self) -> Floats:
        return self.loadings

    def log_prob(self) -> Floats:
        """(scan,): what a scan's log-likelihood at its own scores gains if they are integrated out.

        That is their density in the cluster, times the volume that sampling leaves them (Laplace).
        """
        density = (self.mixture.component_log_prob(self.scored) * self.responsibility).sum(axis=1)
        n_factors, n_entries = self.loadings.shape
        noise = (self.scored.spread * self.typical_length) ** 2 / n_entries
        return density + n_factors / 2 * np.log(2 * np.pi * noise)

    def standardized(self, scores: Floats) -> Floats:
        """On the scale of `factor_score`."""
        own = self.own_scores
        return (scores - own.mean(axis=0)) / np.maximum(own.std(axis=0), 1e-300)

    def variables(self, space: TangentSpace) -> dict[str, Any]:
        loadings, unit = from_vectors(self.loadings), self.own_scores.std(axis=0)[:, None, None]
        return {
            "factor_score": self.standardized(self.own_scores),
            "score_log_prob": self.log_prob(),
            "factor_loading": space.partial_change(loadings) * unit,
            "model_factor_shift": loadings,
            "model_factor_axis": from_vectors(self.axes),
            "model_factor_stretch": self.stretch,
            "model_factor_shrinkage": self.shrinkage,
            "model_factor_effect": self.mixture.effects,
            "model_score": self.scored.scores,
            "model_spread": self.scored.spread,
            "model_score_mean": self.mixture.means,
            "model_score_scatter": self.mixture.scatter,
        }

    @classmethod
    def from_fit(cls, fit: xr.Dataset, design: Design) -> Self | None:
        if "model_factor_shift" not in fit:
            return None
        means, scatter = fit.model_score_mean.values, fit.model_score_scatter.values
        return cls(
            to_vectors(fit.model_factor_axis.values),
            fit.model_factor_stretch.values,
            fit.model_factor_shrinkage.values,
            to_vectors(fit.model_factor_shift.values),
            float(fit.model_feature_unit),
            ScoreMixture(means, fit.model_factor_effect.values, scatter, np.zeros((1, len(means)))),
            Scored(fit.model_score.values, design.matrix, fit.model_spread.values),
            fit.marginal_responsibility.values,
        )
