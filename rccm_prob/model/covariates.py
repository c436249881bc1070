"""The part of a scan's centre that its covariates explain."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats
from rccm_prob.data.design import Design
from rccm_prob.geometry import TangentSpace, from_vectors, to_vectors


@dataclass(frozen=True)
class Covariates:
    design: Design
    effects: Floats
    """(term, entry), in the tangent space."""
    penalty: Floats
    """(term,): a level with this many scans has half of its apparent effect believed."""

    def shift(self, batch: slice) -> Floats:
        return self.design.matrix[batch] @ self.effects

    def variables(self, space: TangentSpace) -> dict[str, Any]:
        effects, departures = map(from_vectors, (self.effects, self.design.centring @ self.effects))
        scale = np.array([c.scale for c in self.design.covariates])[self.design.owner]
        return {
            "covariate_effect": space.partial_change(departures) / scale[:, None, None],
            "model_design": self.design.matrix,
            "model_covariate_shift": effects,
            "model_covariate_penalty": self.penalty,
        }

    @classmethod
    def from_fit(cls, fit: xr.Dataset, design: Design) -> Self | None:
        if "model_covariate_shift" not in fit:
            return None
        effects = to_vectors(fit.model_covariate_shift.values)
        return cls(design, effects, fit.model_covariate_penalty.values)
