"""The distribution of people's factor scores: the level at which clusters are told apart."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, log_softmax, logsumexp, softmax

from rccm_prob.arrays import Floats

TAIL_DF = 20.0
"""Of Student's t. Mild tails suffice, since each person's `spread` is allowed for too."""


class Scored(NamedTuple):
    """People as the score mixture sees them."""

    scores: Floats
    """(person, factor)"""
    design: Floats
    """(person, term)"""
    spread: Floats
    """(person,): how far the person scatters, 1 being typical."""

    def take(self, positions: Any) -> "Scored":
        return Scored(*(values[positions] for values in self))


def t_constant(n_factors: int) -> float:
    """The log-density of a standard multivariate t at its centre."""
    halves = gammaln((TAIL_DF + n_factors) / 2) - gammaln(TAIL_DF / 2)
    return float(halves - n_factors / 2 * np.log(TAIL_DF * np.pi))


@dataclass(frozen=True)
class ScoreMixture:
    """A mixture of t distributions that share one `scatter`, which absorbs any continuum.

    A person with covariates x and spread c is in cluster g with probability softmax([1, x] `gate`),
    and then has scores t(`means`[g] + x `effects`, c² `scatter`).
    """

    means: Floats
    """(cluster, factor)"""
    effects: Floats
    """(term, factor)"""
    scatter: Floats
    """(factor, factor)"""
    gate: Floats
    """(1 + term, cluster)"""

    def reordered(self, clusters: Any) -> "ScoreMixture":
        return ScoreMixture(
            self.means[clusters], self.effects, self.scatter, self.gate[:, clusters]
        )

    def log_weights(self, design: Floats) -> Floats:
        """(person, cluster)"""
        return log_softmax(self.gate[0] + design @ self.gate[1:], axis=-1)

    def deviations(self, people: Scored) -> Floats:
        """(person, cluster, factor): the scores less what cluster and covariates predict."""
        return (people.scores - people.design @ self.effects)[:, None] - self.means

    def component_log_prob(self, people: Scored) -> Floats:
        """(person, cluster)"""
        return t_log_prob(self.deviations(people), self.scatter, people.spread)

    def log_joint(self, people: Scored) -> Floats:
        return self.log_weights(people.design) + self.component_log_prob(people)

    def log_prob(self, people: Scored) -> Floats:
        return logsumexp(self.log_joint(people), axis=-1)

    def responsibilities(self, people: Scored) -> Floats:
        return softmax(self.log_joint(people), axis=-1)

    def sample(self, design: Floats, spread: Floats, seed: Any = None) -> tuple[Floats, Any]:
        """Scores (person, factor) and labels."""
        rng = np.random.default_rng(seed)
        log_weights = self.log_weights(design)
        labels = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
        noise = rng.multivariate_normal(np.zeros(len(self.scatter)), self.scatter, len(design))
        stretch = spread * np.sqrt(TAIL_DF / rng.chisquare(TAIL_DF, len(design)))
        return self.means[labels] + design @ self.effects + stretch[:, None] * noise, labels


def t_log_prob(deviations: Floats, scatter: Floats, spread: Floats) -> Floats:
    """(person, cluster), from (person, cluster, factor); `scatter` may differ by person."""
    n_factors = deviations.shape[-1]
    squares = (deviations @ np.linalg.inv(scatter) * deviations).sum(axis=-1) / spread[:, None] ** 2
    volume = np.linalg.slogdet(scatter)[1] / 2 + n_factors * np.log(spread)
    tails = (TAIL_DF + n_factors) / 2 * np.log1p(squares / TAIL_DF)
    return t_constant(n_factors) - volume[:, None] - tails
