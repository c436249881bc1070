"""`Scans`: all that the model sees of a cohort."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from rccm_prob.arrays import Floats, Ints, symmetrize, unit_diagonal
from rccm_prob.data import dependence
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.design import Covariate, Design
from rccm_prob.data.persons import Persons
from rccm_prob.errors import FitError, InputError, name_some
from rccm_prob.geometry import congruence
from rccm_prob.kernels.simd.workspace import Blocks
from rccm_prob.parallel import each_batch

_SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class Scans:
    covariance: Floats
    """(subject, p, p)"""
    n: Floats
    """The sample size of each scan in the likelihood."""
    rois: list[str]
    standardized: bool
    restored: Floats = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)
    """(direction, p): the signals that were put back into scans of linearly dependent ROIs."""
    design: Design = field(default=cast(Design, None), kw_only=True)
    """No covariates by default."""
    persons: Persons = field(default=cast(Persons, None), kw_only=True)
    """One a scan by default."""
    person_design: Design | None = field(default=None, kw_only=True)
    """Where each scan has its own label: its person, as a category."""
    unmixing: Floats | None = field(default=None, kw_only=True)
    """(subject, p, p): for adjusted scans, the U that made each from its S as U S Uᵀ."""
    log_det: Floats | None = field(default=None, kw_only=True)
    """(subject,): that of `unmixing`."""
    absorbed: float = field(default=0.0, kw_only=True)
    """For adjusted scans: how many directions of each one's own scatter went into its centre."""
    leverage: Floats | None = field(default=None, kw_only=True)
    """For adjusted scans: the share of each one's own deviation that went into its centre."""

    def __post_init__(self) -> None:
        if self.design is None:
            object.__setattr__(self, "design", Design.empty(len(self)))
        if self.persons is None:
            object.__setattr__(self, "persons", Persons.one_each(len(self)))

    @classmethod
    def of(cls, cohort: Cohort, n: Floats, restored: Floats | None = None) -> Self:
        """A cohort's scans at sizes `n`. New subjects take the `restored` of their fit."""
        if restored is None:
            restored = dependence.lost_signals(cohort.covariance, n)
        scans = cls(cohort.covariance, n, cohort.rois, cohort.standardized, restored=restored)
        return scans.remeasured(cohort.covariance, n)

    def take(self, positions: Ints | slice) -> Self:
        taken = replace(
            self,
            covariance=self.covariance[positions],
            n=self.n[positions],
            design=self.design.take(positions),
            persons=self.persons.take(positions),
            unmixing=None if self.unmixing is None else self.unmixing[positions],
            log_det=None if self.log_det is None else self.log_det[positions],
        )
        return taken.as_states() if self.states else taken

    def take_persons(self, persons: Ints) -> Self:
        return self.take(self.persons.scans_of(persons))

    def units_of(self, persons: Ints) -> Ints:
        """The units of `take_persons`."""
        return self.persons.scans_of(persons) if self.states else persons

    def by_person(self, volumes: Floats) -> Self:
        """One scan a person: the mean of theirs, each counted as so many `volumes`."""
        persons = self.persons
        return replace(
            self,
            covariance=persons.mean(self.covariance, volumes),
            n=persons.sum(volumes),
            design=Design.empty(len(persons)),
            persons=Persons.one_each(len(persons)),
            person_design=None,
            leverage=None,
            unmixing=None if self.unmixing is None else persons.mean(self.unmixing, volumes),
            log_det=None if self.log_det is None else persons.mean(self.log_det, volumes),
        )

    @property
    def states(self) -> bool:
        """Whether the clusters are states that a person moves between."""
        return self.person_design is not None

    def as_states(self, known: Ints | None = None, count: int = 0) -> Self:
        """For new scans, `known` numbers each one's person among a fit's `count`, or is −1."""
        known, count = (self.persons.index, len(self.persons)) if known is None else (known, count)
        person = Covariate("person", [str(k) for k in range(count)], [0.0] * count, 1.0)
        return replace(self, person_design=Design([person], np.eye(count + 1, count)[known]))

    @cached_property
    def units(self) -> Persons:
        """What gets one label: a person or, where the clusters are states, a scan."""
        return Persons.one_each(len(self)) if self.states else self.persons

    @cached_property
    def effect_design(self) -> Design:
        """The covariates and then any `person_design`."""
        if (persons := self.person_design) is None:
            return self.design
        matrix = np.hstack([self.design.matrix, persons.matrix])
        return Design(self.design.covariates + persons.covariates, matrix)

    @property
    def plain(self) -> bool:
        """Whether there are no covariates, and nobody has two scans."""
        return not (self.design.covariates or self.persons.repeated)

    def covariance_as_taken(self, matrices: Floats, batch: slice | Ints) -> Floats:
        """Undo the adjustment on (scan, p, p) matrices that describe the scans in `batch`."""
        if self.unmixing is None:
            return matrices
        return congruence(np.linalg.inv(self.unmixing[batch]), matrices)

    def precision_as_taken(self, matrices: Floats, batch: slice | Ints) -> Floats:
        if self.unmixing is None:
            return matrices
        return congruence(self.unmixing[batch].transpose(0, 2, 1), matrices)

    def precisions_as_taken(self, stack: Floats) -> Floats:
        """`precision_as_taken` of a matrix for every scan, in place."""

        def fill(batch: slice) -> None:
            stack[batch] = self.precision_as_taken(stack[batch], batch)

        if self.unmixing is not None:
            each_batch(fill, len(self), self.n_rois)
        return stack

    @property
    def log_jacobian(self) -> Floats:
        """What each scan's log-likelihood gains in going back from adjusted to as taken."""
        return self.n * (0 if self.log_det is None else self.log_det)

    def remeasured(self, covariance: Floats, n: Floats) -> Self:
        """The same scans, with covariances taken anew from some of their volumes."""
        if len(self.restored):
            covariance = covariance + self.restored.T @ self.restored
            covariance = unit_diagonal(covariance) if self.standardized else covariance
        return replace(self, covariance=covariance, n=n)

    def unrestored_covariance(self) -> Floats:
        """The covariances as they were measured."""
        if not len(self.restored):
            return self.covariance
        signal = self.restored.T @ self.restored
        scale = np.sqrt(1 + np.diag(signal) * self.standardized)
        return self.covariance * np.outer(scale, scale) - signal

    def __len__(self) -> int:
        return len(self.covariance)

    @property
    def n_rois(self) -> int:
        return self.covariance.shape[-1]

    def pooled_precision(self) -> Floats:
        """The inverse of the pooled covariance; an error if the scans do not determine one."""
        pooled = dependence.pool(self.covariance, self.n)
        values, vectors = np.linalg.eigh(unit_diagonal(pooled))
        if values[0] >= _SINGULAR:
            return symmetrize(np.linalg.inv(pooled))
        if self.n.sum() < self.n_rois + len(self):
            raise InputError(
                f"All subjects together hold {self.n.sum():.0f} effective volumes, too few for "
                f"{self.n_rois} ROIs. Use fewer ROIs or more subjects."
            )
        raise self.dependence_error(vectors[:, :1].T)

    def dependence_error(self, sums: Floats) -> InputError:
        culprits = [self.rois[j] for j in dependence.involved(sums)]
        return FitError(
            f"ROIs {name_some(culprits)} are linearly dependent in every subject, so their "
            "partial correlations do not exist. Exclude one of them."
        )

    @cached_property
    def blocks(self) -> Blocks:
        """The scans as the kernels take them."""
        return Blocks.of(self.covariance, self.n)

    def __getstate__(self) -> dict[str, Any]:
        # Blocks are cheaper to rebuild than to send, and would arrive read-only and unaligned.
        return {name: value for name, value in self.__dict__.items() if name != "blocks"}
