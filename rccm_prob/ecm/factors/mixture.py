"""ECM for the mixture of factor scores, from one set of starting labels.

It minimises, over the means, the effects Γ, the scatter Σ and the gate's slopes A,

    −2 Σ_i log Σ_g π_g(x_i) t(s_i | μ_g + Γ x_i, c_i² Σ) + tr(Σ⁻¹ (Γ Γᵀ + σ² I)) + log|Σ| + ‖A‖²

where σ² is the variance of the components that were left out.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import softmax

from rccm_prob.arrays import Floats, Ints, batches
from rccm_prob.distributions.scores import TAIL_DF, Scored, ScoreMixture, t_constant, t_log_prob
from rccm_prob.kernels.factors.e_step import expect
from rccm_prob.parallel import stop_if_abandoned

_EMPTY = 1e-6


class Expectation(NamedTuple):
    """What an E-step learns about one set of parameters."""

    mixture: ScoreMixture
    objective: float
    responsibility: Floats
    weight: Floats
    """(person, cluster): responsibility times expected precision."""
    prior_weight: Floats
    """(person, cluster): the gate's probabilities."""
    whitener: Floats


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


@dataclass(frozen=True)
class ScoreProblem:
    people: Scored
    n_clusters: int
    noise: float

    def solve(self, labels: Ints, tol: float, max_iter: int) -> Outcome:
        """Iterate until an ECM step changes no parameter by more than `tol` standard deviations."""
        here, trace, status = self._begin(labels), [], "max_iter"
        for iteration in range(max_iter):
            stop_if_abandoned()
            plain = self.m_step(here)
            trace.append((here.objective, _distance(here, plain)))
            if here.responsibility.sum(axis=0).min() < _EMPTY:
                status = "empty_cluster"
            elif trace[-1][1] <= tol:
                status = "converged"
            if status != "max_iter" or iteration == max_iter - 1:
                break
            here = self._accelerated(here, plain)
        return Outcome(status, here.mixture, here.responsibility, np.array(trace))

    def e_step(self, mixture: ScoreMixture) -> Expectation | None:
        """None if the scatter is not positive definite."""
        scores, design, spread = self.people
        root, failed = dpotrf(mixture.scatter, lower=False, clean=True)
        if failed:
            return None
        whitener = dtrtri(root)[0]
        gate = self._gate_design @ mixture.gate
        responsibility, weight = np.empty((2, *gate.shape))
        whitened = (scores - design @ mixture.effects) @ whitener
        means = mixture.means @ whitener
        fit = expect(whitened, means, spread, gate, TAIL_DF, responsibility, weight)
        objective = (
            self._constant
            - 2 * fit
            + 2 * (len(scores) + 1) * np.log(root.diagonal()).sum()
            + _squares(mixture.effects @ whitener)
            + self.noise * _squares(whitener)
            + _squares(mixture.gate[1:])
        )
        return Expectation(mixture, float(objective), responsibility, weight, gate, whitener)

    def m_step(self, here: Expectation) -> ScoreMixture:
        means, effects, scatter = self._regress(self._moments(here.weight), len(here.weight))
        return ScoreMixture(means, effects, scatter, self._update_gate(here))

    def left_out(self, mixture: ScoreMixture) -> Floats:
        """`log_joint` (person, cluster), with means, effects and scatter refitted without each."""
        here = self.e_step(mixture)
        assert here is not None
        scores, design, spread = self.people
        whole, out = self._moments(here.weight), mixture.log_weights(design)
        for batch in batches(len(scores), len(whole)):
            own = self._rows(batch)
            without = whole - np.swapaxes(own, 1, 2) * here.weight[batch, None] @ own
            means, effects, scatter = self._regress(without, len(scores) - 1)
            deviations = scores[batch, None] - design[batch, None] @ effects - means
            out[batch] += t_log_prob(deviations, scatter, spread[batch])
        return out

    def _begin(self, labels: Ints) -> Expectation:
        members = np.eye(self.n_clusters)[labels]
        moments = self._moments(members / self.people.spread[:, None] ** 2)
        gate = np.zeros((self._gate_design.shape[1], self.n_clusters))
        gate[0] = np.log(members.mean(axis=0) + _EMPTY)
        gate[0] -= gate[0].mean()
        return self._plain(ScoreMixture(*self._regress(moments, len(labels)), gate))

    def _plain(self, mixture: ScoreMixture) -> Expectation:
        here = self.e_step(mixture)
        assert here is not None  # The prior keeps an M-step's scatter positive definite.
        return here

    def _accelerated(self, here: Expectation, plain: ScoreMixture) -> Expectation:
        """Two ECM steps, carried further along their curve if that is better (SQUAREM)."""
        once = self._plain(plain)
        twice = self.m_step(once)
        points = [vars(mixture).values() for mixture in (here.mixture, plain, twice)]
        paths = [(a, b - a, c - 2 * b + a) for a, b, c in zip(*points, strict=True)]
        step, bend = (sum(_squares(path[order]) for path in paths) for order in (1, 2))
        reach = math.sqrt(step / bend) if bend else 1.0
        while reach > 1.5:
            far = self.e_step(ScoreMixture(*(a + reach * (2 * b + reach * c) for a, b, c in paths)))
            # A long step may drain a cluster that plain ECM would have filled.
            if far and far.objective <= once.objective and _keeps_clusters(far, once):
                return self._plain(self.m_step(far))
            reach /= 3
        return self._plain(twice)

    def _rows(self, batch: slice) -> Floats:
        """(person, cluster, column): cluster indicators, covariates and scores."""
        data, count = self._data[batch], self.n_clusters
        indicators = np.broadcast_to(np.eye(count), (len(data), count, count))
        return np.concatenate([indicators, np.repeat(data[:, None], count, axis=1)], axis=2)

    def _moments(self, weight: Floats) -> Floats:
        """The weighted cross-products of `_rows`, plus the prior's."""
        count, moments = self.n_clusters, self._prior_moments.copy()
        moments[:count, :count] += np.diag(weight.sum(axis=0))
        moments[:count, count:] = weight.T @ self._data
        moments[count:, :count] = moments[:count, count:].T
        moments[count:, count:] += self._data.T * weight.sum(axis=1) @ self._data
        return moments

    def _regress(self, moments: Floats, n_persons: int) -> tuple[Floats, Floats, Floats]:
        """Means, effects and scatter, for one matrix of moments or a stack."""
        cut, count = -self.people.scores.shape[1], self.n_clusters
        coefficients = np.linalg.solve(moments[..., :cut, :cut], moments[..., :cut, cut:])
        scatter = moments[..., cut:, cut:] - moments[..., cut:, :cut] @ coefficients
        return coefficients[..., :count, :], coefficients[..., count:, :], scatter / (n_persons + 1)

    def _update_gate(self, here: Expectation) -> Floats:
        """One step under Böhning's bound on the curvature, then one of iterative scaling."""
        slope = self._gate_design.T @ (here.responsibility - here.prior_weight)
        slope[1:] -= here.mixture.gate[1:]
        gate = here.mixture.gate + self._gate_solver @ slope
        expected = softmax(self._gate_design @ gate, axis=1).sum(axis=0)
        gate[0] += np.log(np.maximum(here.responsibility.sum(axis=0), 1e-300) / expected)
        gate[0] -= gate[0].mean()
        return gate

    @cached_property
    def _data(self) -> Floats:
        return np.hstack([self.people.design, self.people.scores])

    @cached_property
    def _gate_design(self) -> Floats:
        return np.hstack([np.ones((len(self.people.design), 1)), self.people.design])

    @cached_property
    def _gate_solver(self) -> Floats:
        ridge = np.r_[0.0, np.ones(self.people.design.shape[1])]
        return np.linalg.inv(self._gate_design.T @ self._gate_design / 2 + np.diag(ridge))

    @cached_property
    def _prior_moments(self) -> Floats:
        sizes = self.n_clusters, self.people.design.shape[1], self.people.scores.shape[1]
        return np.diag(np.repeat([1e-10, 1.0, self.noise], sizes))

    @cached_property
    def _constant(self) -> float:
        n_persons, n_factors = self.people.scores.shape
        stretch = n_factors * np.log(self.people.spread).sum()
        return float(2 * (stretch - n_persons * t_constant(n_factors)))


def _squares(values: Floats) -> float:
    return float(np.vdot(values, values))


def _keeps_clusters(after: Expectation, before: Expectation) -> bool:
    return bool((after.responsibility.sum(0) > 0.7 * before.responsibility.sum(0)).all())


def _distance(here: Expectation, other: ScoreMixture) -> float:
    mixture, whitener = here.mixture, here.whitener
    changes = (
        (other.means - mixture.means) @ whitener,
        (other.effects - mixture.effects) @ whitener,
        whitener.T @ (other.scatter - mixture.scatter) @ whitener,
        other.gate - mixture.gate,
    )
    return float(max(np.abs(change).max(initial=0) for change in changes))
