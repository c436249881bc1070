"""One start of the paper's estimator."""

from dataclasses import dataclass

import numpy as np

from rccm_prob.arrays import Floats, Ints, batches, symmetrize
from rccm_prob.ecm.model import Model
from rccm_prob.ecm.solver import Control, Solution, Solver


@dataclass(frozen=True)
class JointRun:
    """A task: call it with starting labels and subject matrices."""

    model: Model
    control: Control

    def __call__(self, start: tuple[Ints, Floats]) -> Solution:
        labels, subjects = start
        members = (labels == np.arange(self.model.n_clusters)[:, None]).astype(np.float64)
        counts = members.sum(axis=1)
        means = (members / counts[:, None]) @ subjects.reshape(len(subjects), -1)
        means = symmetrize(means.reshape(-1, *subjects.shape[1:]))
        solver = Solver(self.model)
        solver.guess_means(counts, means, self.model.df_bounds[0], subjects)
        return solver.run(self.control)


def shrink_to_pool(covariance: Floats, n: Floats, pooled_precision: Floats) -> Floats:
    """Precision matrices after adding 2 p volumes of the pooled covariance to each subject."""
    count, p, _ = covariance.shape
    pooled, out = np.linalg.inv(pooled_precision), np.empty_like(covariance)
    for batch in batches(count, p):
        own = (n[batch] / (n[batch] + 2 * p))[:, None, None]
        out[batch] = symmetrize(np.linalg.inv(own * covariance[batch] + (1 - own) * pooled))
    return out
