"""Levels of a category, such as sites, that the fit never saw.

Such a level is a random effect. Each person is judged with that effect estimated
from the other people at the level, so a lone scan is judged at the average, with more doubt.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.design import Design, column
from rccm_prob.data.persons import Persons
from rccm_prob.distributions.scores import Scored, ScoreMixture, t_log_prob

_STEPS = 30
_WEIGHT_PRIOR = 4.0
"""People's worth of the common cluster weights, at a new level."""
_LEAST_VARIANCE = 0.1


class NewLevels(NamedTuple):
    """People grouped by their levels that the fit never saw."""

    group: Ints
    """(person,)"""
    unseen: Floats
    """(person, term): 1 / levels for the terms of a covariate whose level is new, else 0."""

    @classmethod
    def of(cls, design: Design, info: pd.DataFrame | None, persons: Persons) -> "NewLevels":
        keys = np.full(len(persons), "", object)
        unseen = np.zeros((len(persons), len(design.owner)))
        for number, covariate in enumerate(design.covariates):
            values = column(info, covariate.name, "adjust_for").astype(str)
            own = values.to_numpy(str)[persons.first_scan]
            new = ~np.isin(own, covariate.levels) & bool(covariate.levels)
            keys += np.where(new, own, "").astype(object) + "\n"
            unseen[np.ix_(new, design.owner == number)] = 1 / max(len(covariate.levels), 1)
        return cls(Persons.of(keys).index, unseen)

    def others(self, values: Floats) -> Floats:
        """The sum of `values` (person, ...) over the rest of each person's group."""
        return Persons(self.group).sum(values)[self.group] - values

    def effect(self, residuals: Floats, variance: Floats) -> Floats:
        """(person, entry); `variance` (term,) is a level's, over a person's."""
        prior = self.unseen @ variance
        share = prior / (1 + prior * self.others(np.ones(len(prior))))
        return share[:, None] * self.others(residuals)

    def log_joint(
        self, mixture: ScoreMixture, people: Scored, design: Design
    ) -> tuple[Floats, Floats]:
        """(person, cluster), and the new levels' effects on the scores (person, factor)."""
        log_joint, offsets = mixture.log_joint(people), np.zeros_like(people.scores)
        doubt = self.unseen @ _level_variance(mixture, design)
        for group in np.unique(self.group[doubt > 0]):
            own = self.group == group
            log_joint[own], offsets[own] = _at_new_level(mixture, people.take(own), doubt[own][0])
        return log_joint, offsets


def _level_variance(mixture: ScoreMixture, design: Design) -> Floats:
    """(term,): the variance of the known levels' effects on the scores, over the scatter."""
    squares = (mixture.effects @ np.linalg.inv(mixture.scatter) * mixture.effects).mean(axis=1)
    levels = np.bincount(design.owner)[design.owner]
    return np.maximum(squares * levels / np.maximum(levels - 1, 1), _LEAST_VARIANCE)


def _at_new_level(mixture: ScoreMixture, people: Scored, variance: float) -> tuple[Floats, Floats]:
    """`log_joint` and the level's effect on the scores, by EM from several first guesses."""
    deviations, common = mixture.deviations(people), np.exp(mixture.log_weights(people.design))
    weight = 1 / people.spread**2
    certainty = weight.sum() - weight + 1 / variance
    spread = np.sqrt(people.spread**2 + 1 / certainty)
    guesses = [mixture.responsibilities(people), common]
    guesses += [np.tile(row, (len(common), 1)) for row in np.eye(common.shape[1])]
    best = -np.inf, common, np.zeros_like(people.scores)
    for shares in guesses:
        for _ in range(_STEPS):
            pull = weight[:, None] * np.einsum("kg,kgr->kr", shares, deviations)
            offsets = (pull.sum(axis=0) - pull) / certainty[:, None]
            counts = _WEIGHT_PRIOR * common + shares.sum(axis=0) - shares
            log_joint = np.log(counts / counts.sum(axis=1, keepdims=True))
            log_joint += t_log_prob(deviations - offsets[:, None], mixture.scatter, spread)
            shares = (shares + softmax(log_joint, axis=1)) / 2
        mean = offsets.mean(axis=0)
        surprise = mean @ np.linalg.solve(mixture.scatter, mean) / variance / 2
        if (fit := logsumexp(log_joint, axis=1).sum() - surprise) > best[0]:
            best = fit, log_joint, offsets
    return best[1:]
