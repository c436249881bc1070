"""Orders of subjects and ROIs that depend on the data alone, not on how they were handed in.

Random starts are drawn in that order. The joint method also runs in it: its early lassos are
loose, so the order in which they visit ROIs and group subjects could tip a start toward another
optimum.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rccm_prob.arrays import Floats, Ints, batches, unit_diagonal
from rccm_prob.ecm.solver import Solution
from rccm_prob.kernels.simd.workspace import from_blocks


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

    def apply(self, stack: Floats) -> Floats:
        entries = (self.rois[:, None] * len(self.rois) + self.rois).ravel()
        return stack.reshape(len(stack), -1)[self.subjects[:, None], entries].reshape(stack.shape)

    def apply_to(self, solution: Solution) -> Solution:
        blocks = solution.subjects
        return replace(
            solution,
            precision=Ordering(np.arange(len(solution.weight)), self.rois).apply(
                solution.precision
            ),
            responsibility=solution.responsibility[self.subjects],
            log_likelihood=solution.log_likelihood[self.subjects],
            subjects=None
            if blocks is None
            else self.apply(from_blocks(blocks, len(self.subjects))),
        )
