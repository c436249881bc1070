"""Labels for people whom a fit has not seen, and for people fitted by themselves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rccm_prob.arrays import Ints
from rccm_prob.data.design import Design
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.clustering import cluster
from rccm_prob.ecm.conditionals import memberships
from rccm_prob.ecm.factors.new_levels import NewLevels
from rccm_prob.ecm.fitting import complete
from rccm_prob.ecm.placement import place, score
from rccm_prob.ecm.settings import Settings
from rccm_prob.geometry import TangentSpace
from rccm_prob.model.centres import Centres
from rccm_prob.model.regression import shrunk_regression


def fitted_alone(scans: Scans, persons: Ints, settings: Settings) -> Ints:
    return cluster(_own_cohort(scans, persons), settings).labels


def predicted(scans: Scans, training: Ints, persons: Ints, settings: Settings) -> tuple[Ints, Ints]:
    """The labels of a fit to `training`, and those that `predict` would then give `persons`.

    No networks are found, since they take most of the time.
    """
    known, new = _own_cohort(scans, training), scans.take_persons(persons)
    table = _table(new.design)
    new = replace(new, design=known.design.of_new(table, len(new)))
    levels, unseen = NewLevels.of(new.design, table, new.persons), np.full(len(new), -1)
    found = cluster(known, settings)
    if (factors := found.factors(known)) and found.components:
        features, free = found.components.features, factors.responsibility
        penalty = shrunk_regression(free, known.design, features, np.ones(len(known))).penalty
        scored = score(factors, found.components.space, new, unseen, levels, 1 / penalty)
        return found.labels, scored.responsibility.argmax(axis=1)[new.persons.first_scan]
    fitted = complete(known, settings, found)
    parameters = fitted.solution.parameters
    centres = fitted.centres or Centres(TangentSpace(np.eye(new.n_rois)))
    placed = place(centres, parameters, new, unseen, levels)
    shares = placed.responsibility
    shares = memberships(placed.adjust(new), parameters)[0] if shares is None else shares
    return found.labels, shares.argmax(axis=1)[new.persons.first_scan]


def _own_cohort(scans: Scans, persons: Ints) -> Scans:
    """These persons' scans, with only the covariates and levels that vary among them."""
    own = scans.take_persons(persons)
    table = _table(own.design)
    return replace(own, design=Design.of(table, list(table.columns[table.nunique() > 1]), len(own)))


def _table(design: Design) -> pd.DataFrame:
    """The columns that a design was made from."""
    columns = {}
    for number, covariate in enumerate(design.covariates):
        values = design.matrix[:, design.owner == number] * covariate.scale + covariate.centre
        levels = np.array(covariate.levels, object)
        columns[covariate.name] = levels[values.argmax(axis=1)] if len(levels) else values[:, 0]
    return pd.DataFrame(columns, range(len(design.matrix)))
