"""What makes a scan's centre differ from its cluster's matrix.

The parts' shifts add up to η in the tangent space, and the scan's centre in cluster g is the
covariance A Σ_g Aᵀ, with A = H exp(η / 2) H⁻¹. Undoing A on the scan leaves the paper's model.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Protocol

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats
from rccm_prob.data.scans import Scans
from rccm_prob.effects.covariates import Covariates
from rccm_prob.effects.factors import Factors
from rccm_prob.geometry import TangentSpace, congruence, from_vectors
from rccm_prob.parallel import each_batch


def absorbed_directions(n_scans: int, n_rois: int, n_means: float, n_scores: float) -> float:
    """The directions of a scan's scatter that fitting its centre takes up; REML discounts them.

    Each mean or effect takes a share of every direction. Each score does too, by its loading, and
    also takes one direction from its own scan.
    """
    return min((n_means + n_scores) / n_scans, 0.9) * math.comb(n_rois, 2) + n_scores


class Part(Protocol):
    def shift(self, batch: slice) -> Floats:
        """(scan, entry): this part's share of η."""


@dataclass(frozen=True)
class Centres:
    space: TangentSpace
    covariates: Covariates | None = None
    persons: Covariates | None = None
    factors: Factors | None = None

    @property
    def parts(self) -> list[Covariates | Factors]:
        return [part for part in (self.covariates, self.persons, self.factors) if part]

    @cached_property
    def columns(self) -> Floats:
        """(scan, term). η is `columns` @ `slopes`, so a linear map of it is made once a term."""
        return np.hstack([part.columns for part in self.parts])

    @cached_property
    def slopes(self) -> Floats:
        """(term, entry)"""
        return np.vstack([part.slopes for part in self.parts])

    def shift(self, batch: slice) -> Floats:
        """(scan, entry): η, if there are any parts."""
        return self.columns[batch] @ self.slopes

    def adjust(self, scans: Scans, *more: Part) -> Scans:
        """The scans as they would be at average covariates and at their cluster's mean scores."""
        parts: list[Part] = [self, *more] if self.parts else [*more]
        if not parts:
            return scans
        covariance, unmixing = np.empty_like(scans.covariance), np.empty_like(scans.covariance)
        log_det = np.empty(len(scans))

        def fill(batch: slice) -> None:
            shift = from_vectors(reduce(np.add, (part.shift(batch) for part in parts)))
            unmixing[batch] = self.space.unmixing(shift)
            log_det[batch] = np.einsum("kii->k", shift) / -2
            covariance[batch] = congruence(unmixing[batch], scans.covariance[batch])

        each_batch(fill, len(scans), scans.n_rois)
        return replace(scans, covariance=covariance, unmixing=unmixing, log_det=log_det)

    def of_covariates(self) -> "Centres":
        return Centres(self.space, self.covariates)

    def variables(self) -> dict[str, Any]:
        values: dict[str, Any] = {"model_reference": self.space.reference} if self.parts else {}
        if self.covariates:
            values |= self.covariates.variables("covariate") | {
                "covariate_effect": self.covariates.partial_changes(self.space),
                "model_design": self.covariates.design.matrix,
            }
        values |= self.persons.variables("person") if self.persons else {}
        return values | (self.factors.variables(self.space) if self.factors else {})

    @classmethod
    def from_fit(cls, fit: xr.Dataset, scans: Scans) -> "Centres":
        return cls(
            TangentSpace(
                fit.model_reference.values if "model_reference" in fit else np.eye(scans.n_rois)
            ),
            Covariates.from_fit(fit, "covariate", scans.design),
            Covariates.from_fit(fit, "person", scans.person_design),
            Factors.from_fit(fit, scans.effect_design),
        )
