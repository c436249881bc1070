"""Memberships, by a weighted likelihood bootstrap over persons.

Real people's scores are not quite Student's t, and a Markov chain would take that at its word: it
puts all its trust in one way to split them, which is often not the right one. Here each draw
weighs the people at random, takes the optimum that then fits best, and moves it to suit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import logsumexp, softmax

from rccm_prob.arrays import Floats, Ints
from rccm_prob.ecm.factors.mixture import Expectation, ScoreProblem
from rccm_prob.ecm.factors.pursuit import pursue_gaps, smallest_cluster
from rccm_prob.parallel import stop_if_abandoned

_SEARCHES, _TRIALS = 16, 400
_MOST_SEARCHED = 1000
_TOL, _MAX_ITER = 1e-3, 200
_REFIT_STEPS, _WEIGHT_STEPS = 2, 10


class Memberships(NamedTuple):
    """One draw."""

    weight: Floats
    log_joint: Floats
    """(person, cluster), up to a constant for each person."""
    gain: Floats
    """(person,): what the drawn weights add to the left-out log-likelihood."""


class LabelSampler(Protocol):
    @property
    def held_out(self) -> Floats:
        """(person,): the log-density of the person's scores, if any, given the others'."""

    def draw(self, rng: np.random.Generator) -> Memberships: ...


@dataclass(frozen=True)
class HeldClusters:
    """For a fit without factors: its left-out memberships, with the weights refitted."""

    left_out: Floats
    weight: Floats
    concentration: float

    @property
    def held_out(self) -> Floats:
        return np.zeros(len(self.left_out))

    def draw(self, rng: np.random.Generator) -> Memberships:
        counts = rng.standard_exponential(len(self.left_out))
        prior, weight = rng.gamma(self.concentration, size=len(self.weight)), self.weight
        for _ in range(_WEIGHT_STEPS):
            joint = self.left_out * (weight / self.weight)
            weight = _shares(counts / joint.sum(axis=1) @ joint + prior)
        log_joint = np.log(np.maximum(self.left_out, 1e-300)) + np.log(weight / self.weight)
        return Memberships(weight, log_joint, np.log(np.exp(log_joint).sum(axis=1)))


@dataclass(frozen=True)
class Optimum:
    problem: ScoreProblem
    at: Expectation

    @cached_property
    def log_joint(self) -> Floats:
        return self.at.mixture.log_joint(self.problem.people)

    @cached_property
    def left_out(self) -> Floats:
        return self.problem.left_out(self.at.mixture)

    @cached_property
    def _left_out_shares(self) -> Floats:
        return softmax(self.left_out, axis=1)

    def refit(self, counts: Floats, prior: Floats) -> Memberships:
        """ECM steps with each person counted so many times."""
        problem, here, counts = self.problem, self.at, counts[:, None]
        for _ in range(_REFIT_STEPS):
            weighted = here._replace(
                weight=here.weight * counts,
                responsibility=here.responsibility * counts,
                prior_weight=here.prior_weight * counts,
            )
            here = problem.e_step(problem.m_step(weighted)) or here
        weight = _shares((counts * here.responsibility).sum(axis=0) + prior)
        # The change is added to left-out memberships, in which nobody confirms their own label.
        change = here.mixture.log_joint(problem.people) - self.log_joint
        change += np.log(weight / here.prior_weight.mean(axis=0))
        gain = np.log(self._left_out_shares @ (weight / self.at.responsibility.mean(axis=0)))
        return Memberships(weight, self.left_out + change, gain)


@dataclass(frozen=True)
class ScoreBootstrap:
    """For a fit with factors."""

    optima: list[Optimum]
    terms: Floats
    """(optimum, person): each person's log-likelihood."""
    priors: Floats
    """(optimum,): the rest of the log-posterior."""
    held_out: Floats
    concentration: float

    @classmethod
    def of(
        cls, problem: ScoreProblem, labels: Ints, concentration: float, rng: np.random.Generator
    ) -> Self:
        """The fit's optimum, from its `labels`, and its rivals."""
        people, count, optima = problem.people, problem.n_clusters, []
        numbers = range(_SEARCHES * (count > 1))
        for start in [labels, *(_rival(problem, labels, rng, number) for number in numbers)]:
            stop_if_abandoned()
            outcome = problem.solve(start, _TOL, _MAX_ITER)
            sizes = np.bincount(outcome.labels, minlength=count)
            if start is labels or sizes.min() >= smallest_cluster(len(labels)):
                at = problem.e_step(outcome.mixture)
                assert at is not None
                optima.append(Optimum(problem, at))
        terms = np.array([optimum.at.mixture.log_prob(people) for optimum in optima])
        whole = [
            concentration * np.log(o.at.responsibility.mean(axis=0)).sum() - o.at.objective / 2
            for o in optima
        ]
        priors = np.array(whole) - terms.sum(axis=1)
        chances = _chances_without_each(rng, terms, priors)
        used = np.flatnonzero(chances.any(axis=1))
        left_out = [logsumexp(optima[number].left_out, axis=1) for number in used]
        return cls(optima, terms, priors, logsumexp(left_out, 0, chances[used]), concentration)

    def draw(self, rng: np.random.Generator) -> Memberships:
        counts = rng.exponential(size=len(self.held_out))
        best = self.optima[int((self.terms @ counts / counts.mean() + self.priors).argmax())]
        prior = rng.gamma(self.concentration, size=best.problem.n_clusters) / counts.mean()
        return best.refit(counts / counts.mean(), prior)


def _rival(problem: ScoreProblem, labels: Ints, rng: np.random.Generator, number: int) -> Ints:
    """Starting labels. A plain search would mostly find the fit's `labels` again, and no runner-up.

    So two searches in three see only some of the people, and the third has those labels removed.
    """
    people, count, total = problem.people, problem.n_clusters, len(labels)
    blind = number % 3 == 0
    size = min(total if blind else max(2 * total // 3, min(total, 4 * count)), _MOST_SEARCHED)
    chosen = rng.permutation(total)[:size]
    some = searched = people.take(chosen)
    if blind:
        searched = some._replace(design=np.hstack([some.design, np.eye(count)[labels[chosen]]]))
    found = pursue_gaps(searched, count, rng, 2 * number if blind else number)
    mixture = replace(problem, people=some).solve(found, _TOL, _REFIT_STEPS).mixture
    return mixture.log_joint(people).argmax(axis=1)


def _chances_without_each(rng: np.random.Generator, terms: Floats, priors: Floats) -> Floats:
    """(optimum, person): how often each optimum is the best when that person does not count."""
    wins, everyone = np.zeros_like(terms), np.arange(terms.shape[1])
    for _ in range(_TRIALS):
        weighted = terms * rng.standard_exponential(terms.shape[1])
        wins[((weighted.sum(axis=1) + priors)[:, None] - weighted).argmax(axis=0), everyone] += 1
    return wins / _TRIALS


def _shares(amounts: Floats) -> Floats:
    return np.maximum(amounts / amounts.sum(), 1e-300)
