"""The part of a scan's centre that its covariates explain or, among states, its person."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats
from rccm_prob.data.design import Design
from rccm_prob.data.scans import Scans
from rccm_prob.geometry import TangentSpace, from_vectors, to_vectors


@dataclass(frozen=True)
class Covariates:
    design: Design
    effects: Floats
    """(term, entry), in the tangent space."""
    penalty: Floats
    """(term,): a level with this many scans has half of its apparent effect kept."""

    @property
    def columns(self) -> Floats:
        return self.design.matrix

    @property
    def slopes(self) -> Floats:
        return self.effects

    def split(self, scans: Scans) -> tuple["Covariates | None", "Covariates | None"]:
        """From effects on the `effect_design`: those of the covariates, and those of persons."""
        count = len(scans.design.owner)
        first, second = (
            Covariates(design, self.effects[terms], self.penalty[terms])
            if design and design.covariates
            else None
            for design, terms in zip(
                (scans.design, scans.person_design), (slice(count), slice(count, None)), strict=True
            )
        )
        return first, second

    def partial_changes(self, space: TangentSpace) -> Floats:
        """(term, p, p): for one unit, or for a level against the average scan."""
        scale = np.array([c.scale for c in self.design.covariates])[self.design.owner]
        departures = from_vectors(self.design.centring @ self.effects)
        return space.partial_change(departures) / scale[:, None, None]

    def variables(self, name: str) -> dict[str, Any]:
        shift = from_vectors(self.effects)
        return {f"model_{name}_shift": shift, f"model_{name}_penalty": self.penalty}

    @classmethod
    def from_fit(cls, fit: xr.Dataset, name: str, design: Design | None) -> Self | None:
        if design is None or f"model_{name}_shift" not in fit:
            return None
        effects = to_vectors(fit[f"model_{name}_shift"].values)
        return cls(design, effects, fit[f"model_{name}_penalty"].values)
