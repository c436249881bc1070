"""What the marginal model says about each subject, given cluster parameters."""

import numpy as np
from scipy.special import gammaln

from rccm_prob.arrays import Floats, symmetrize
from rccm_prob.ecm.model import Model
from rccm_prob.ecm.solver import Solution
from rccm_prob.kernels.ecm import reweighting
from rccm_prob.kernels.simd.workspace import aligned, block_shape, from_blocks
from rccm_prob.parallel import stop_if_abandoned

_WORK_BETWEEN_INTERRUPTS = 3e7


class Conditionals:
    def __init__(
        self, model: Model, weight: Floats, precision: Floats, df: float, responsibility: Floats
    ) -> None:
        self.model, self.weight, self.precision, self.df = model, weight, precision, df
        self.responsibility = responsibility
        self.covariance = symmetrize(np.linalg.inv(precision))
        self.worth = df * model.n / (df + model.n)
        """What each subject tells about its cluster, in volumes."""
        self.information = self.worth @ responsibility + model.problem.prior_strength
        self._blocks = aligned(3, *block_shape(model.n_rois))

    @classmethod
    def at(cls, model: Model, solution: Solution) -> "Conditionals":
        return cls(model, solution.weight, solution.precision, solution.df, solution.responsibility)

    def _pad(self, responsibility: Floats) -> Floats:
        padded = np.zeros((len(self.weight), len(self.model.problem.n)))
        padded[:, : len(responsibility)] = responsibility.T
        return padded

    def log_joint(self, share: float | None = None) -> Floats:
        """log(weight × likelihood), (subject, cluster), less each subject's `normaliser`.

        With `share`, every cluster is first refitted with that subject's weight set to it.
        """
        problem = self.model.problem
        padded = (
            self._pad(self.responsibility) if share is not None else self._pad(np.empty((0, 1)))
        )
        density = np.empty_like(padded)
        n_blocks = len(problem.covariance)
        stride = int(_WORK_BETWEEN_INTERRUPTS / self._blocks.size / self.model.n_rois) + 1
        for first in range(0, n_blocks, stride):
            stop_if_abandoned()
            reweighting.reweigh(
                problem.covariance,
                problem.n,
                self.df,
                self.covariance,
                self.information,
                padded,
                share or 0.0,
                (first, min(first + stride, n_blocks)),
                density,
                self._blocks,
            )
        with np.errstate(divide="ignore"):
            return density[:, : self.model.n_subjects].T + np.log(self.weight)

    def normaliser(self) -> Floats:
        """The terms of each subject's log-likelihood that are the same in every cluster."""
        p, n = self.model.n_rois, self.model.n
        halves = (self.df - np.arange(p)) / 2
        gammas = (gammaln(halves + n[:, None] / 2) - gammaln(halves)).sum(axis=1)
        return gammas - n * p / 2 * np.log(np.pi * self.df)

    def expected_precision(self, responsibility: Floats) -> Floats:
        """Each subject's posterior mean, averaged over clusters by `responsibility`."""
        problem = self.model.problem
        out = aligned(*problem.covariance.shape)
        reweighting.expected_precisions(
            problem.covariance,
            problem.n,
            self.df,
            self.covariance,
            self._pad(responsibility),
            out,
            self._blocks[0],
        )
        return from_blocks(out, self.model.n_subjects)


def normalise(log_joint: Floats) -> tuple[Floats, Floats]:
    """Responsibilities and their log-normaliser, from a (subject, cluster) array."""
    top = log_joint.max(axis=1, keepdims=True)
    relative = np.exp(log_joint - top)
    total = relative.sum(axis=1, keepdims=True)
    return relative / total, (top + np.log(total))[:, 0]
