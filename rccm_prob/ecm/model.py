"""The objective of one fit: data, penalties and prior, in the form that the kernels take."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import multigammaln

from rccm_prob.arrays import Floats
from rccm_prob.kernels.ecm.state import Problem
from rccm_prob.kernels.simd.workspace import padded, to_blocks

_DF_CEILING_PER_VOLUME = 200
"""At λ2 = 200 n, subjects vary 200 times less than their estimates do: not at all, in effect."""


@dataclass(frozen=True)
class Prior:
    """Adds strength × (log|Ω| + tr(Ω⁻¹ P) − log|P| − p) for each cluster's Ω; P is `precision`."""

    precision: Floats
    strength: float


@dataclass(frozen=True)
class Model:
    method: str
    covariance: Floats
    n: Floats
    n_clusters: int
    lambda1: float = 0.0
    lambda2: float | None = None
    """None to estimate it."""
    lambda3: float = 0.0
    prior: Prior | None = None
    df_correction: float = 0.0

    @property
    def n_subjects(self) -> int:
        return len(self.covariance)

    @property
    def n_rois(self) -> int:
        return self.covariance.shape[-1]

    @property
    def df_bounds(self) -> tuple[float, float]:
        if self.lambda2 is not None:
            return self.lambda2, self.lambda2
        return self.n_rois - 0.99, float(_DF_CEILING_PER_VOLUME * max(self.n.mean(), self.n_rois))

    @cached_property
    def problem(self) -> Problem:
        p = self.n_rois
        n = padded(self.n, p)
        prior = self.prior or Prior(np.eye(p), 0.0)
        return Problem(
            to_blocks(self.covariance),
            n,
            (np.arange(len(n)) < self.n_subjects).astype(np.float64),
            np.ascontiguousarray(prior.precision),
            float(prior.strength),
            float(self.lambda1),
            float(self.lambda3),
            float(self.df_correction),
            float(self.df_bounds[0]),
            float(self.df_bounds[1]),
            float(self.n.mean()),
            self._constant(),
        )

    def __getstate__(self) -> dict[str, Any]:
        # Blocks are cheaper to rebuild than to send, and would arrive read-only and unaligned.
        return {name: value for name, value in self.__dict__.items() if name != "problem"}

    def with_lambda1(self, lambda1: float) -> "Model":
        """The next model on a path, sharing this one's blocks."""
        other = replace(self, lambda1=lambda1)
        other.__dict__["problem"] = self.problem._replace(lambda1=float(lambda1))
        return other

    @property
    def wishart_constant(self) -> float:
        """The log of the Wishart's normalising constant, for the joint method."""
        df, p = self.df_bounds[0], self.n_rois
        return float(-df * p / 2 * math.log(2 / df) - multigammaln(df / 2, p))

    def _constant(self) -> float:
        if self.method == "joint":
            return -2 * self.n_subjects * self.wishart_constant
        if self.prior is None:
            return 0.0
        at_centre = np.linalg.slogdet(self.prior.precision)[1] + self.n_rois
        return float(-self.n_clusters * self.prior.strength * at_centre)
