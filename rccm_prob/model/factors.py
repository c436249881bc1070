"""The part of a scan's centre that its factor scores explain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats
from rccm_prob.data.design import Design
from rccm_prob.distributions.scores import Scored, ScoreMixture
from rccm_prob.geometry import TangentSpace, from_vectors, to_vectors
from rccm_prob.model.projection import Projection


@dataclass(frozen=True)
class Factors:
    projection: Projection
    mixture: ScoreMixture
    loadings: Floats
    """(factor, entry), in the tangent space."""
    scored: Scored
    """By scan; `spread` is the person's."""
    responsibility: Floats
    """(scan, cluster)"""

    @property
    def own_scores(self) -> Floats:
        """(scan, factor): less the covariates' effects."""
        return self.scored.scores - self.scored.design @ self.mixture.effects

    @cached_property
    def deviations(self) -> Floats:
        """(scan, factor): less the cluster's mean too, which the cluster's matrix holds."""
        return self.own_scores - self.responsibility @ self.mixture.means

    def shift(self, batch: slice) -> Floats:
        return self.deviations[batch] * self.projection.belief @ self.loadings

    def log_prob(self) -> Floats:
        """(scan,): what a scan's log-likelihood at its own scores gains if they are integrated out.

        That is their density in the cluster, times the volume that sampling leaves them (Laplace).
        """
        density = (self.mixture.component_log_prob(self.scored) * self.responsibility).sum(axis=1)
        n_factors, n_entries = self.loadings.shape
        noise = (self.scored.spread * self.projection.unit) ** 2 / n_entries
        return density + n_factors / 2 * np.log(2 * np.pi * noise)

    def standardized(self, scores: Floats) -> Floats:
        """On the scale of `factor_score`."""
        own = self.own_scores
        return (scores - own.mean(axis=0)) / np.maximum(own.std(axis=0), 1e-300)

    def variables(self, space: TangentSpace) -> dict[str, Any]:
        projection, mixture, loadings = self.projection, self.mixture, from_vectors(self.loadings)
        unit = self.own_scores.std(axis=0)[:, None, None]
        by_term = {
            "model_feature_effect": from_vectors(projection.effects),
            "model_score_effect": mixture.effects,
            "model_gate_slope": mixture.gate[1:],
        }
        return (by_term if len(mixture.effects) else {}) | {
            "factor_score": self.standardized(self.own_scores),
            "score_log_prob": self.log_prob(),
            "factor_loading": space.partial_change(loadings) * unit,
            "model_factor_shift": loadings,
            "model_diagonal_weight": projection.diagonal_weight,
            "model_feature_mean": from_vectors(projection.mean),
            "model_factor_axis": from_vectors(projection.axes),
            "model_feature_unit": projection.unit,
            "model_feature_rest": projection.rest,
            "model_factor_reach": projection.reach,
            "model_factor_belief": projection.belief,
            "model_score": self.scored.scores,
            "model_spread": self.scored.spread,
            "model_score_mean": mixture.means,
            "model_score_scatter": mixture.scatter,
            "model_gate": mixture.gate[0],
        }

    @classmethod
    def from_fit(cls, fit: xr.Dataset, design: Design) -> Self | None:
        if "model_factor_shift" not in fit:
            return None

        def by_term(name: str, like: str) -> Floats:
            return fit[name].values if name in fit else np.empty((0, *fit[like].shape))

        projection = Projection(
            float(fit.model_diagonal_weight),
            to_vectors(fit.model_feature_mean.values),
            to_vectors(by_term("model_feature_effect", "model_feature_mean")),
            to_vectors(fit.model_factor_axis.values),
            float(fit.model_feature_unit),
            fit.model_factor_reach.values,
            fit.model_factor_belief.values,
            float(fit.model_feature_rest),
        )
        mixture = ScoreMixture(
            fit.model_score_mean.values,
            by_term("model_score_effect", "factor"),
            fit.model_score_scatter.values,
            np.vstack([fit.model_gate.values, by_term("model_gate_slope", "cluster")]),
        )
        scored = Scored(fit.model_score.values, design.matrix, fit.model_spread.values)
        loadings = to_vectors(fit.model_factor_shift.values)
        return cls(projection, mixture, loadings, scored, fit.marginal_responsibility.values)
