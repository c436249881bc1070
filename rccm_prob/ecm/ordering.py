"""Orders of subjects and ROIs that depend on the data alone, not on how they were handed in.

Random starts are drawn in that order. The joint method also runs in it: its early lassos are
loose, so the order in which they visit ROIs and group subjects could tip a start toward another
optimum.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Floats, Ints, batches, unit_diagonal
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.solver import Solution


def canonical_order(covariance: Floats) -> Ints:
    """Subjects by the size of their correlations."""
    count, p, _ = covariance.shape
    keys = [(unit_diagonal(covariance[batch]) ** 2).sum(axis=(1, 2)) for batch in batches(count, p)]
    return np.argsort(np.concatenate(keys), kind="stable")


class Ordering(NamedTuple):
    subjects: Ints
    rois: Ints

    @classmethod
    def of(cls, covariance: Floats) -> "Ordering":
        sizes = np.einsum("kij,kij->i", covariance, covariance)
        return cls(canonical_order(covariance), np.argsort(sizes, kind="stable"))

    def inverse(self) -> "Ordering":
        return Ordering(np.argsort(self.subjects), np.argsort(self.rois))

    def _of_rois(self, stack: Floats) -> Floats:
        entries = (self.rois[:, None] * len(self.rois) + self.rois).ravel()
        return stack.reshape(len(stack), -1).take(entries, axis=1).reshape(stack.shape)

    def of_scans(self, scans: Scans) -> Scans:
        scans, rois = scans.take(self.subjects), [scans.rois[j] for j in self.rois]
        return replace(scans, covariance=self._of_rois(scans.covariance), rois=rois)

    def of_solution(self, solution: Solution) -> Solution:
        parameters, matrices = solution.parameters, solution.subjects
        return replace(
            solution,
            parameters=replace(parameters, precision=self._of_rois(parameters.precision)),
            responsibility=solution.responsibility[self.subjects],
            log_likelihood=solution.log_likelihood[self.subjects],
            subjects=None if matrices is None else self._of_rois(matrices[self.subjects]),
        )
