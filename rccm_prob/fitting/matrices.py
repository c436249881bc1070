"""The second half of a fit: each scan's centre, and the cluster matrices at those centres."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.parameters import Prior
from rccm_prob.ecm.conditionals import distances, expected_precision, leave_one_out
from rccm_prob.ecm.held import fit_held
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.solver import Solution
from rccm_prob.effects.centres import Centres
from rccm_prob.effects.estimation import fit_centres
from rccm_prob.fitting.clustering import Clustering
from rccm_prob.fitting.placement import Model
from rccm_prob.fitting.settings import Settings
from rccm_prob.geometry import TangentSpace


@dataclass(frozen=True)
class Fitted:
    scans: Scans
    """As they were taken."""
    clustering: Clustering
    objective: Objective
    """Its scans are the adjusted ones."""
    solution: Solution
    centres: Centres | None
    """None where every scan's centre is its cluster's matrix."""

    @property
    def model(self) -> Model:
        found, parameters = self.clustering, self.solution.parameters
        centres = self.centres or Centres(TangentSpace(np.eye(self.scans.n_rois)))
        if found.among_scores and found.views:
            return Model(
                parameters, centres, found.views.embedded.embedding, found.among_scores.view
            )
        pooled = found.among_matrices if self.scans.units.repeated else None
        return Model(parameters, centres, pooled=pooled.best.parameters if pooled else None)

    def left_out(self, distance: Floats | None = None) -> tuple[Floats, Floats]:
        """Each scan's Wishart memberships and log-likelihood, had it no part in the matrices.

        Its share in its own centre is taken out as in least squares, to second order.
        """
        scans, shares = self.objective.scans, self.solution.responsibility
        parameters = self.solution.parameters
        left_out, values = leave_one_out(scans, parameters, shares, self.information)
        if scans.leverage is None:
            return left_out, values
        correction = self.objective.df_correction
        if distance is None:
            given = scans, parameters, shares
            distance = distances(*given, expected_precision(*given), correction)
        squares = distance * (scans.n_rois * (scans.n_rois + 1) / 2 - correction)
        return left_out, values - squares / 2 * (np.maximum(1 - scans.leverage, 0.1) ** -2 - 1)

    @cached_property
    def prior(self) -> Prior:
        parameters = self.solution.parameters
        return self.objective.prior or Prior(
            np.tensordot(parameters.weight, parameters.precision, 1), 0.0
        )

    @property
    def information(self) -> Floats:
        solution = self.solution
        return self.prior.information(
            solution.parameters.df, self.objective.scans.n, solution.responsibility
        )


def complete(scans: Scans, settings: Settings, clustering: Clustering) -> Fitted:
    """A search among the scans' own matrices has done this already."""
    if (found := clustering.among_matrices) and not scans.units.repeated:
        return Fitted(scans, clustering, found.objective, found.best, clustering.centres)
    assert clustering.views is not None
    shares = clustering.responsibility[scans.units.index]
    centres, adjusted = fit_centres(clustering.views.embedded, shares, clustering.factors)
    objective, solution = fit_held(adjusted, shares, settings)
    parameters = replace(solution.parameters, weight=clustering.responsibility.mean(axis=0))
    return Fitted(scans, clustering, objective, replace(solution, parameters=parameters), centres)
