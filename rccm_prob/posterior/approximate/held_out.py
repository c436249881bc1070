"""Each person's log-likelihood, with every matrix fitted to the others.

Importance sampling cannot take a person out of thousands of parameters, so that is done here by
formula, and `arviz.loo` is left with the few that the labels' draws carry. With factors this part
does not depend on the number of clusters, so the comparison rests on the scores alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.conjugate import worth
from rccm_prob.ecm.conditionals import leave_one_out
from rccm_prob.ecm.factors.components import Components
from rccm_prob.ecm.marginal import fit_held
from rccm_prob.ecm.settings import Settings
from rccm_prob.model.centres import Centres
from rccm_prob.model.projection import OWN_SHARE
from rccm_prob.model.regression import shrunk_regression
from rccm_prob.posterior.likelihood import at_own_centres


@dataclass(frozen=True)
class _Shifts:
    values: Floats

    def shift(self, batch: slice) -> Floats:
        return self.values[batch]


def held_out(
    scans: Scans, settings: Settings, components: Components | None, shares: Floats, n_factors: int
) -> Floats:
    """(person,). With factors the scores' own log-density is still to be added.

    `shares` are the persons' memberships. A person's scans are taken together, as one.
    """
    people = adjusted = scans.by_person(scans.n)
    if n_factors:
        shares = np.ones((len(people), 1))
    if components:
        shifts, loadings = _predicted_by_others(scans, components, shares, n_factors)
        adjusted = Centres(components.space).adjust(people, _Shifts(shifts))
    objective, solution = fit_held(adjusted, shares, settings)
    assert objective.prior is not None
    parameters = solution.parameters
    information = objective.prior.information(parameters.df, people.n, shares)
    values = leave_one_out(adjusted, parameters, shares, information)[1]
    if scans.standardized:
        # Go over to the scale that the exact sampler reports, with the ROI scales integrated out.
        centres = adjusted.covariance_as_taken(parameters.covariance[shares.argmax(1)], slice(None))
        given = centres, np.array([parameters.df])
        values += at_own_centres(people, *given)[:, 0]
        values -= at_own_centres(replace(people, standardized=False), *given)[:, 0]
    if n_factors:
        # Along the loadings, the scores' density takes the place of the Wishart's at its peak.
        values += n_factors / 2 * np.log(4 * np.pi / worth(parameters.df, people.n))
        values -= np.linalg.slogdet(loadings @ loadings.T)[1] / 2
    return values


def _predicted_by_others(
    scans: Scans, components: Components, shares: Floats, n_factors: int
) -> tuple[Floats, Floats]:
    """Each person's shift from a regression without them, and the loadings of the whole one."""
    people, count = components.people, shares.shape[1]
    response = scans.persons.mean(components.features) / OWN_SHARE
    response[:, : scans.n_rois] /= components.projection.diagonal_weight
    design = replace(scans.design, matrix=people.design)
    scores = (people.scores - people.scores.mean(axis=0))[:, :n_factors]
    found = shrunk_regression(np.hstack([shares, scores]), design, response, np.ones(len(scores)))
    loadings = found.free[count:]
    shifts = scores @ loadings + design.matrix @ found.effects
    # The cluster's own matrix is left out later, by `leave_one_out`.
    own = np.maximum(found.leverage - (shares**2 / np.maximum(shares.sum(0), 1)).sum(axis=1), 0)
    residual = response - shares @ found.free[:count] - shifts
    return shifts - (own / np.maximum(1 - found.leverage, 0.05))[:, None] * residual, loadings
