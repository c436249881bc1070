"""How far to soften the memberships of a fit with factors.

People are misassigned in two ways: near the border of a right split, or wholesale by a wrong one.
The constants are rounded from a fit to weak planted groups; see docs/evidence/subtypes.md.
"""

from itertools import combinations

import numpy as np
from scipy.optimize import brentq, linear_sum_assignment
from scipy.special import expit

from rccm_prob.arrays import Floats, Ints
from rccm_prob.ecm.factors.search import ScoreSearch
from rccm_prob.ecm.subtypes.evidence import Evidence
from rccm_prob.model.calibration import Calibration, tempered

_BEYOND_LEFT_OUT = 2.0
"""Errors made over those expected with each person left out, who still shaped the components."""
_HOTTEST = 4.0
_WRONG_SPLIT = np.array([3.0, -4.8, -0.4])
"""Its log-odds: the intercept, and the slopes on valley / needed and log(1 + a rival's lag)."""
_LOST_IF_WRONG = 0.84
"""A wrong split misassigns this share of what guessing would."""
_RIVAL_MOVES, _FURTHEST_RIVAL = 0.15, 100.0


def calibration_of(search: ScoreSearch, left_out: Floats, evidence: Evidence) -> Calibration:
    """`left_out` holds each person's memberships (person, cluster) when left out."""
    count, lag = evidence.n_clusters, np.log1p(_rival_lag(search))
    wrong = np.zeros((count, count))
    for a, b in combinations(range(count), 2):
        gap = evidence.between(a, b)
        if np.isfinite(ratio := gap.valley / gap.needed):
            wrong[a, b] = wrong[b, a] = expit(_WRONG_SPLIT @ [1, ratio, lag])
        elif {a, b} <= set(evidence.testable):
            wrong[a, b] = wrong[b, a] = 1.0  # So few people can be split anywhere.
    # A cluster is shared evenly with all that it may be confused with.
    partners = np.maximum(1 + wrong.sum(axis=1), 2)
    confusion = _LOST_IF_WRONG * wrong / np.maximum.outer(partners, partners)
    confusion += np.diag(1 - confusion.sum(axis=1))
    return Calibration(_temperature(search.best.responsibility, left_out), confusion)


def _temperature(shares: Floats, left_out: Floats) -> float:
    own = np.arange(len(shares)), shares.argmax(axis=1)
    wanted = _BEYOND_LEFT_OUT * (1 - left_out[own]).sum()

    def excess(temperature: float) -> float:
        return float((1 - tempered(shares, temperature)[own]).sum() - wanted)

    if excess(1.0) >= 0:
        return 1.0
    return _HOTTEST if excess(_HOTTEST) <= 0 else float(brentq(excess, 1.0, _HOTTEST))


def _rival_lag(search: ScoreSearch) -> float:
    """How much worse the objective is in the best start that found another split."""
    best = search.best
    lags = [
        other.trace[-1, 0] - best.trace[-1, 0]
        for other in search.outcomes
        if np.mean(matching(other.labels, best.labels)[other.labels] != best.labels) > _RIVAL_MOVES
    ]
    return float(np.clip(min(lags, default=np.inf), 0, _FURTHEST_RIVAL))


def matching(labels: Ints, target: Ints, n_clusters: int = 0) -> Ints:
    """The renumbering of `labels` that agrees best with `target`."""
    shared = np.zeros((max(labels.max() + 1, target.max() + 1, n_clusters),) * 2)
    np.add.at(shared, (labels, target), 1)
    return linear_sum_assignment(shared, maximize=True)[1]
