"""The second half of a fit: each scan's centre, and the cluster matrices at those centres."""

from dataclasses import dataclass, replace

from rccm_prob.data.scans import Scans
from rccm_prob.ecm.clustering import Clustering
from rccm_prob.ecm.factors.effects import fit_centres
from rccm_prob.ecm.marginal import fit_held
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.settings import Settings
from rccm_prob.ecm.solver import Solution
from rccm_prob.model.centres import Centres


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


def complete(scans: Scans, settings: Settings, clustering: Clustering) -> Fitted:
    """A search among the scans' own matrices has done this already."""
    if (found := clustering.among_matrices) and not scans.persons.repeated:
        return Fitted(scans, clustering, found.objective, found.best, clustering.centres)
    assert clustering.components is not None
    shares, factors = clustering.responsibility[scans.persons.index], clustering.factors(scans)
    centres, adjusted = fit_centres(scans, clustering.components, shares, factors)
    objective, solution = fit_held(adjusted, shares, settings)
    parameters = replace(solution.parameters, weight=clustering.responsibility.mean(axis=0))
    return Fitted(scans, clustering, objective, replace(solution, parameters=parameters), centres)
