"""The Wishart levels below the clusters: each scan's centre, its person and its own matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats, Ints, diagonal, partial_correlation
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import scan_information
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.distributions.wishart import Wishart
from rccm_prob.effects.centres import Centres
from rccm_prob.effects.covariates import Covariates
from rccm_prob.fitting.persons.model import visit_information
from rccm_prob.fitting.saved import centres_of, parameters_of, scans_of
from rccm_prob.geometry import TangentSpace, congruence, from_vectors
from rccm_prob.posterior.exact.state import outer


@dataclass(frozen=True)
class Hierarchy:
    """As it was fitted. Its methods take one draw's cluster `precision`, scans' labels and λ2."""

    scans: Scans
    centres: Centres
    parameters: Parameters
    levels: tuple[float, float] | None
    """The λ of persons and of visits, where a person's scans share a label."""

    @classmethod
    def of(cls, fit: xr.Dataset) -> Self:
        scans, centres, parameters = scans_of(fit), centres_of(fit), parameters_of(fit)
        if not centres.parts:
            pooled = np.tensordot(parameters.weight, parameters.covariance, 1)
            centres = Centres(TangentSpace(pooled))
        repeated = scans.units.repeated
        levels = (float(fit.lambda_person), float(fit.lambda_visit)) if repeated else None
        return cls(scans, centres, parameters, levels)

    @cached_property
    def adjusted(self) -> Scans:
        return self.centres.adjust(self.scans)

    @cached_property
    def information(self) -> tuple[Floats, Floats]:
        """In volumes: what each person says of their cluster, and each scan of its person."""
        scans, persons = self.scans, self.scans.persons
        if self.levels:
            by_scan = visit_information(self.levels[1], scans)
            return scan_information(self.levels[0], persons.sum(by_scan)), by_scan
        by_scan = scan_information(self.parameters.df, scans.n)
        if effects := self.centres.persons:
            return scan_information(effects.penalty * by_scan.mean(), persons.sum(by_scan)), by_scan
        return by_scan, by_scan

    def prior_sample(
        self, rng: np.random.Generator, precision: Floats, labels: Ints, df: float
    ) -> Floats:
        """(scan, p, p): new precision matrices, about the scans' own centres."""
        if self.scans.standardized:  # The centres act on the clusters at their fitted scales.
            precision = precision / outer(np.sqrt(diagonal(self.parameters.covariance)))
        own = precision[labels]
        if self.levels:
            persons, (person_df, df) = self.scans.persons, self._concentrations(df)
            own = Wishart(own[persons.first_scan], person_df).sample(seed=rng)[persons.index]
        return congruence(self._unmixing(rng).mT, Wishart(own, df).sample(seed=rng))

    def posterior_sample(
        self, rng: np.random.Generator, precision: Floats, labels: Ints, df: float
    ) -> dict[str, Floats]:
        """The conjugate step about drawn centres, by way of the person where there are visits."""
        scans, own, unmixing, drawn = self.scans, precision[labels], self._unmixing(rng), {}
        adjusted = congruence(unmixing, scans.covariance)
        if self.levels:
            persons, (person_df, df) = scans.persons, self._concentrations(df)
            # A visit's mean covariance exceeds the inverse of its mean precision.
            unbiased = replace(scans, covariance=adjusted * (1 - (scans.n_rois + 1) / df))
            pooled = unbiased.by_person(visit_information(df, scans))
            prior = Wishart(own[persons.first_scan], person_df)
            people = prior.posterior(pooled.covariance, pooled.n).sample(seed=rng)
            own = people[persons.index]
            if factors := self.centres.factors:
                shift = from_vectors(persons.mean(factors.columns @ factors.slopes))
                people = congruence(self.centres.space.unmixing(shift).mT, people)
            drawn["person_partial_correlation"] = partial_correlation(people)
        own = congruence(
            unmixing.mT, Wishart(own, df).posterior(adjusted, scans.n).sample(seed=rng)
        )
        return drawn | {"subject_partial_correlation": partial_correlation(own)}

    def _concentrations(self, df: float) -> list[float]:
        """Those of persons and visits move with λ2."""
        p = self.scans.n_rois
        ratio = (df - p + 1) / (self.parameters.df - p + 1)
        return [p + 1 + (level - p - 1) * ratio for level in self.levels or ()]

    def _unmixing(self, rng: np.random.Generator) -> Floats:
        """(scan, p, p), with the shrunk effects drawn and the factors as fitted."""
        centres = self.centres
        if not centres.parts:
            return np.eye(self.scans.n_rois)
        errors = [self._error(rng, part) for part in (centres.covariates, centres.persons) if part]
        return centres.space.unmixing(from_vectors(sum(errors, centres.shift(slice(None)))))

    def _error(self, rng: np.random.Generator, part: Covariates) -> Floats:
        """(scan, entry): as in ridge regression. A coordinate's variance is 2 ÷ its volumes."""
        design, volumes = part.design.matrix, scan_information(self.parameters.df, self.scans.n)
        information = design.T * volumes @ design + np.diag(part.penalty * volumes.mean())
        root = np.linalg.inv(np.linalg.cholesky(information / 2))
        return design @ root.T @ rng.standard_normal(part.effects.shape)
