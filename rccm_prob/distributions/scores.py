"""The distribution of people's scores in a view: the level at which clusters are told apart."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from rccm_prob.arrays import Floats


class Scored(NamedTuple):
    """People as the score mixture sees them."""

    scores: Floats
    """(person, component)"""
    design: Floats
    """(person, term)"""
    spread: Floats
    """(person,): how far the person scatters, 1 being typical."""

    def take(self, positions: Any) -> "Scored":
        return Scored(*(values[positions] for values in self))


@dataclass(frozen=True)
class ScoreMixture:
    """A mixture of normal distributions that share one `scatter`, which absorbs any continuum.

    A person with covariates x and spread c is in cluster g with probability softmax([1, x] `gate`),
    and then has scores N(`means`[g] + x `effects`, c² `scatter`).
    """

    means: Floats
    """(cluster, component)"""
    effects: Floats
    """(term, component)"""
    scatter: Floats
    """(component, component)"""
    gate: Floats
    """(1 + term, cluster). It may stop short of the last terms, which then move only the scores."""

    def reordered(self, clusters: Any) -> "ScoreMixture":
        return ScoreMixture(
            self.means[clusters], self.effects, self.scatter, self.gate[:, clusters]
        )

    def adjusted(self, people: Scored) -> Floats:
        """(person, component): the scores less the covariates' effects."""
        return people.scores - people.design @ self.effects

    def log_weights(self, design: Floats) -> Floats:
        """(person, cluster)"""
        logs = self.gate[0] + design[:, : len(self.gate) - 1] @ self.gate[1:]
        return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)

    @cached_property
    def slopes(self) -> Floats:
        """(component, cluster): Σ⁻¹μ."""
        return np.linalg.solve(self.scatter, self.means.T)

    def discriminants(self, adjusted: Floats) -> Floats:
        """(person, cluster): Fisher's sᵀΣ⁻¹μ − μᵀΣ⁻¹μ / 2, all that depends on the cluster."""
        return adjusted @ self.slopes - np.vecdot(self.means, self.slopes.T) / 2

    def component_log_prob(self, people: Scored) -> Floats:
        """(person, cluster)"""
        scores, variance = self.adjusted(people), people.spread[:, None] ** 2
        squares = np.vecdot(scores @ np.linalg.inv(self.scatter), scores)[:, None]
        volume = len(self.scatter) * np.log(2 * np.pi * variance)
        volume += np.linalg.slogdet(self.scatter)[1]
        return (self.discriminants(scores) - squares / 2) / variance - volume / 2

    def log_joint(self, people: Scored) -> Floats:
        return self.log_weights(people.design) + self.component_log_prob(people)

    def log_prob(self, people: Scored) -> Floats:
        return logsumexp(self.log_joint(people), axis=-1)

    def responsibilities(self, people: Scored) -> Floats:
        leads = self.discriminants(self.adjusted(people)) / people.spread[:, None] ** 2
        return softmax(self.log_weights(people.design) + leads, axis=-1)

    def sample(self, design: Floats, spread: Floats, seed: Any = None) -> tuple[Floats, Any]:
        """Scores (person, component) and labels."""
        rng = np.random.default_rng(seed)
        log_weights = self.log_weights(design)
        labels = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
        noise = rng.multivariate_normal(np.zeros(len(self.scatter)), self.scatter, len(design))
        return self.means[labels] + design @ self.effects + spread[:, None] * noise, labels
