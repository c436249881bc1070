"""The first module of the default fit: who belongs together."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import softmax

from rccm_prob.arrays import Floats, Ints
from rccm_prob.data.scans import Scans
from rccm_prob.distributions.scores import ScoreMixture
from rccm_prob.ecm.plan import Plan
from rccm_prob.effects.embedding import Later
from rccm_prob.effects.new_levels import NewLevels, level_variance
from rccm_prob.errors import FitError
from rccm_prob.geometry import from_vectors, to_vectors
from rccm_prob.parallel import run_tasks
from rccm_prob.subtypes.folds import Folds, held_out_folds
from rccm_prob.subtypes.mixture import Outcome
from rccm_prob.subtypes.search import Search, best_of
from rccm_prob.subtypes.verdict import Evidence
from rccm_prob.subtypes.views import Views


@dataclass(frozen=True)
class View:
    """All that is needed to place an embedded scan."""

    axes: Floats
    """(component, entry)"""
    stretch: Floats
    mixture: ScoreMixture

    def responsibilities(self, scans: Scans, later: Later, new: NewLevels) -> Floats:
        """(unit, cluster)"""
        variance = level_variance(self.mixture, scans.effect_design)
        scored = later.scored(self.axes, self.stretch)
        return softmax(new.log_joint(self.mixture, scored, variance), axis=1)

    def variables(self) -> dict[str, Any]:
        return {
            "model_view_axis": from_vectors(self.axes),
            "model_view_stretch": self.stretch,
            "model_view_mean": self.mixture.means,
            "model_view_effect": self.mixture.effects,
            "model_view_scatter": self.mixture.scatter,
            "model_view_gate": self.mixture.gate,
        }

    @classmethod
    def from_fit(cls, fit: xr.Dataset) -> Self | None:
        if "model_view_axis" not in fit:
            return None
        parts = (fit[f"model_view_{name}"].values for name in ("mean", "effect", "scatter", "gate"))
        return cls(
            to_vectors(fit.model_view_axis.values),
            fit.model_view_stretch.values,
            ScoreMixture(*parts),
        )


@dataclass(frozen=True)
class Memberships:
    rois: tuple[int, ...]
    """Whose views were chosen; none for the whole brain."""
    view: View
    kinds: list[str]
    outcomes: list[Outcome]
    best_start: int
    folds: Folds | None = None
    evidence: Evidence | None = None
    """These two where they chose the view."""

    @property
    def responsibility(self) -> Floats:
        return self.outcomes[self.best_start].responsibility


def find_memberships(
    views: Views,
    plan: Plan,
    first: Ints | None,
    local: bool | None,
    n_jobs: int | None,
    progress: bool,
) -> Memberships:
    """In the whole brain or in ROIs' views: as `local` says, or as held-out people prefer.

    `first` holds the labels, by unit, of the first start.
    """
    if local is not None or plan.n_clusters == 1:
        return _search(views, bool(local), plan, first, n_jobs, progress)
    found, evidence = [], []
    for family in (False, True):
        one = _search(views, family, plan, first, n_jobs, progress)
        folds = held_out_folds(views, family, plan.n_clusters, plan.seed, 1, n_jobs, progress)
        evidence.append(Evidence.of(folds, one.responsibility, views.embedded.scans))
        found.append(replace(one, folds=folds, evidence=evidence[-1]))
    whole, rois = evidence
    return found[rois.is_clearer_than(whole)]


def _search(
    views: Views, local: bool, plan: Plan, first: Ints | None, n_jobs: int | None, progress: bool
) -> Memberships:
    order = views.embedded.order
    search = Search.of(views, local, order, plan.n_clusters, plan.control, plan.seed)
    planned = search.plan(plan.n_starts)
    if plan.init == "random":
        planned = [(number, "random") for number in range(plan.n_starts)]
    kinds, starts = [kind for _, kind in planned], list[Any](planned)
    if first is not None:
        kinds, starts = [plan.init, *kinds[:-1]], [first[order], *starts[:-1]]
    ended = run_tasks(search, starts, n_jobs=n_jobs, progress=progress, description="starts")
    outcomes = [replace(o, responsibility=o.responsibility[np.argsort(order)]) for o in ended]
    best = best_of(outcomes)
    if outcomes[best].status == "empty_cluster":
        raise FitError(f"Every start emptied a cluster. Try fewer than {plan.n_clusters}.")
    view = View(*views.axes(search.rois, plan.n_clusters), outcomes[best].mixture)
    return Memberships(search.rois, view, kinds, outcomes, best)
