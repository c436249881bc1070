"""The centres and memberships of scans that come after the fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import Scored
from rccm_prob.ecm.conditionals import expected_precision, memberships
from rccm_prob.ecm.factors.new_levels import NewLevels
from rccm_prob.geometry import TangentSpace, congruence, to_vectors
from rccm_prob.model.centres import Centres
from rccm_prob.model.factors import Factors
from rccm_prob.model.parameters import Parameters
from rccm_prob.model.projection import tangent_features
from rccm_prob.networks.edges import own_estimates

_LEVEL_STEPS = 5


@dataclass(frozen=True)
class Placed:
    centres: Centres
    responsibility: Floats | None = None
    """By scan; None where each scan's own Wishart likelihood decides."""
    level_effects: Floats | None = None
    """(scan, entry): the shift that is due to levels which the fit never saw."""

    def shift(self, batch: slice) -> Floats:
        assert self.level_effects is not None
        return self.level_effects[batch]

    def adjust(self, scans: Scans) -> Scans:
        return self.centres.adjust(scans, *([] if self.level_effects is None else [self]))

    def without_factors(self) -> "Placed":
        return replace(self, centres=self.centres.without_factors())


def place(
    fitted: Centres,
    parameters: Parameters,
    scans: Scans,
    seen: Ints,
    new: NewLevels,
) -> Placed:
    """`seen` gives the position in the fit of each scan that was in it, and else −1."""
    persons, covariates = scans.persons, fitted.covariates
    variance = 1 / covariates.penalty if covariates else np.empty(0)
    factors = fitted.factors and score(fitted.factors, fitted.space, scans, seen, new, variance)
    centres = Centres(
        fitted.space, covariates and replace(covariates, design=scans.design), factors
    )
    placed = Placed(centres, factors.responsibility if factors else None)
    for step in range(_LEVEL_STEPS if new.unseen.any() else 0):
        adjusted, shares = placed.adjust(scans), placed.responsibility
        if shares is None:
            common = np.tile(parameters.weight, (len(scans), 1))
            shares = memberships(adjusted, parameters)[0] if step else common
        residuals = _residuals(adjusted, parameters, shares, fitted.space)
        residuals += 0 if placed.level_effects is None else placed.level_effects
        effects = new.effect(persons.mean(residuals), variance)[persons.index]
        placed = replace(placed, level_effects=effects)
    if persons.repeated and not factors:
        shares = memberships(placed.adjust(scans).by_person(scans.n), parameters)[0]
        return replace(placed, responsibility=shares[persons.index])
    return placed


def score(
    fitted: Factors, space: TangentSpace, scans: Scans, seen: Ints, new: NewLevels, variance: Floats
) -> Factors:
    projection, persons, design = fitted.projection, scans.persons, scans.design.matrix
    explained = design @ projection.effects
    residuals = projection.centred(tangent_features(space, scans.covariance), scans.n_rois)
    residuals -= explained
    scores = residuals @ projection.axes.T / projection.reach + explained @ projection.axes.T
    residuals -= new.effect(persons.mean(residuals), variance)[persons.index]
    spread = projection.spread(residuals, persons, np.zeros(len(scans)))[persons.index]
    # A fitted scan helped to set the axes, so it keeps the scores that it had.
    was = seen >= 0
    scores[was], spread[was] = fitted.scored.scores[seen[was]], fitted.scored.spread[seen[was]]
    people = Scored(*map(persons.mean, (scores, design, spread)))
    log_joint, offsets = new.log_joint(fitted.mixture, people, scans.design)
    scored = Scored(scores - offsets[persons.index], design, spread)
    return replace(fitted, scored=scored, responsibility=softmax(log_joint, axis=1)[persons.index])


def _residuals(
    adjusted: Scans, parameters: Parameters, responsibility: Floats, space: TangentSpace
) -> Floats:
    """(scan, entry): the further shift that each scan by itself asks for, to first order."""
    centre = np.tensordot(responsibility, parameters.precision, axes=1)
    expected = expected_precision(adjusted, parameters, responsibility)
    excess = own_estimates(expected, centre, parameters.df, adjusted.n) - centre
    scale = np.vdot(space.reference, parameters.weight @ parameters.precision.swapaxes(0, 1))
    return to_vectors(congruence(space.root, excess)) * -adjusted.n_rois / scale
