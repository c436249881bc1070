"""ECM for the score mixture, from one set of starting labels.

It minimises, over the means, the effects Γ, the scatter Σ and the gate's slopes A,

    −2 Σ_i log Σ_g π_g(x_i) N(s_i | μ_g + Γᵀx_i, c_i² Σ) + tr Σ⁻¹ ΓᵀΓ + 9 ‖A‖²
    + m [σ² tr Σ⁻¹ + log|Σ| − 2 mean_ig log π_g(x_i)]

The last term is m imaginary people, spread evenly over round clusters whose variance σ² is the
least of any score's. There is one, and one more for each level of under five members, since such
levels' effects can take up much of a cluster.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.distributions.scores import Scored, ScoreMixture
from rccm_prob.kernels import scores as kernel
from rccm_prob.parallel import stop_if_abandoned

SMALL_LEVEL = 5
GATE_SD = 1 / 3
"""Of the prior on a slope. A wider one lets a cluster be the tail of one site."""


@dataclass(frozen=True)
class Outcome:
    """Where one start ended."""

    status: str
    mixture: ScoreMixture
    responsibility: Floats
    trace: Floats
    """Objective and residual at each iteration."""

    @property
    def labels(self) -> Ints:
        return self.responsibility.argmax(axis=1)


def ridge_basis(columns: Floats, penalty: Floats) -> tuple[Floats, Floats]:
    """N (column, row) such that NᵀN is ridge regression's hat matrix, and L with N = L columnsᵀ."""
    whitener = np.linalg.inv(np.linalg.cholesky(columns.T @ columns + np.diag(penalty)))
    return whitener @ columns.T, whitener


def _small_levels(design: Floats) -> int:
    """A number that sets a few people apart counts too, whichever its sign."""
    members = np.minimum((design > 0).sum(axis=0), (design <= 0).sum(axis=0))
    return int(((members > 0) & (members < SMALL_LEVEL)).sum())


@dataclass(frozen=True)
class ScoreProblem:
    """The scores are whitened by their sums of squares about the covariates, and the covariates
    taken in their `ridge_basis`. Both are fixed, so an M-step solves only for the means."""

    people: kernel.People
    root: Floats
    """(component, component): from whitened scores back to the scores."""
    constant: float

    @classmethod
    def of(cls, people: Scored, n_gated: int) -> Self:
        """The clusters' weights follow the first `n_gated` terms of the design."""
        (count, size), weight = people.scores.shape, 1 / people.spread
        scores, n_prior = people.scores * weight[:, None], 1 + _small_levels(people.design)
        basis, ridge = ridge_basis(people.design * weight[:, None], np.ones(people.design.shape[1]))
        explained = basis @ scores
        squares = scores.T @ scores - explained.T @ explained
        noise = max(squares.diagonal().min(), 1e-9 * squares.trace(), 1e-100) / count * n_prior
        root = np.linalg.cholesky(squares + noise * np.eye(size))
        whitener = np.linalg.inv(root)
        gate = np.vstack([np.ones(count), GATE_SD * people.design[:, :n_gated].T])
        curvature = gate @ gate.T * (1 + n_prior / count) / 2
        solver = np.linalg.inv(curvature + np.diag(np.arange(len(gate)) > 0))
        arrays = [whitener @ scores.T, basis, explained @ whitener.T, weight, gate, solver]
        arrays += [noise**0.5 * whitener.T, ridge.T]
        constant = size * np.log(2 * np.pi * people.spread**2).sum()
        constant += 2 * (count + n_prior) * np.log(root.diagonal()).sum()
        given: list[Any] = [*map(np.ascontiguousarray, arrays), float(n_prior)]
        return cls(kernel.People(*given), root, float(constant))

    def solve(self, start: Floats, tol: float, max_iter: int) -> Outcome:
        """From memberships (person, cluster), until a step changes no parameter by `tol`."""
        stop_if_abandoned()
        people, (count, n_clusters), size = self.people, start.shape, len(self.root)
        n_terms, n_gate = len(people.basis), len(people.gate_design)
        shapes: list[Any] = [(n_clusters, count), (size, count), (size, size), (n_clusters,) * 2]
        shapes += [(n_clusters, n_terms), (n_clusters, size), max(count, size, n_gate)]
        work = kernel.Work(start.T.astype(np.float64, order="C"), *map(np.empty, shapes))
        ends = np.cumsum([n_clusters, n_terms, size]) * size
        points, trace = np.zeros((4, ends[-1] + n_clusters * n_gate)), np.empty((max_iter, 2))
        status, length = kernel.solve(people, points, work, float(tol), trace)
        rows = points[0, : ends[-1]].reshape(-1, size) @ self.root.T
        gate = points[0, ends[-1] :].reshape(n_clusters, n_gate).T
        gate[1:] *= GATE_SD
        mixture = ScoreMixture(
            rows[:n_clusters],
            people.ridge @ rows[n_clusters:-size],
            self.root @ rows[-size:],
            gate,
        )
        trace = trace[:length] + np.array([self.constant, 0])
        return Outcome(kernel.STATUSES[status], mixture, work.responsibility.T, trace)
