"""The default estimator, in which each subject's matrix is integrated out."""

from collections.abc import Iterator

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.distributions.parameters import Parameters
from rccm_prob.ecm.conditionals import memberships, subject_path, subject_precision
from rccm_prob.ecm.descent import Descent
from rccm_prob.ecm.estimator import Estimator, Subjects
from rccm_prob.ecm.moves import Splitter
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.pilot import run_pilot, with_prior
from rccm_prob.ecm.plan import Plan
from rccm_prob.ecm.search import Search
from rccm_prob.ecm.solver import FAILURES, Control, Solution
from rccm_prob.ecm.starts import VIEWS, StartMaker, start_kinds

_PATH_LASSO_TOL = 1e-5


class Marginal(Estimator):
    name = "marginal"
    effective_n = "auto"
    first_start = "auto"
    fits_subjects = False

    def run_starts(
        self, objective: Objective, plan: Plan, n_jobs: int | None, progress: bool
    ) -> Search:
        scans, several = objective.scans, objective.n_clusters > 1
        pilot = run_pilot(scans, objective.lambda2)
        objective = with_prior(objective, pilot)
        maker = StartMaker(
            scans.covariance,
            objective.n_clusters,
            plan.seed,
            pilot.shrunk,
            pilot.precision,
        )
        splitter = Splitter(maker.view("tangent")) if plan.moves and several else None
        descent = Descent(objective, plan.control, pilot.df, splitter)
        n_ranked = len(VIEWS) if plan.init == "auto" and several else 0
        starts = maker.make(start_kinds(plan.init, max(plan.n_starts, n_ranked)), plan.labels)
        starts[:n_ranked] = sorted(starts[:n_ranked], key=lambda s: _scatter(objective, s.labels))
        kinds, labels = zip(*starts[: plan.n_starts], strict=True)
        del maker, pilot  # Their stack of matrices is not needed again.
        return Search.of(objective, list(kinds), descent.run(labels, n_jobs, progress))

    def subjects(self, objective: Objective, solution: Solution) -> Subjects:
        shares = solution.responsibility
        precision = subject_precision(
            objective.scans, solution.parameters, shares, objective.lambda1
        )
        return Subjects(shares, shares.copy(), solution.log_likelihood, precision)

    def place(self, objective: Objective, parameters: Parameters) -> Subjects:
        shares, log_likelihood = memberships(objective.scans, parameters)
        precision = subject_precision(objective.scans, parameters, shares, objective.lambda1)
        return Subjects(shares, shares.copy(), log_likelihood, precision)

    def path(
        self, objective: Objective, labels: Ints, lambda1: list[float], control: Control
    ) -> Iterator[tuple[Floats, Floats] | str]:
        pilot = run_pilot(objective.scans, objective.lambda2)
        descent = Descent(with_prior(objective, pilot), control, pilot.df)
        (solution,) = descent.run([labels], n_jobs=1, progress=False)
        if solution.status in FAILURES:
            yield from [f"the fit {FAILURES[solution.status]}"] * len(lambda1)
            return
        given = objective.scans, solution.parameters, solution.responsibility
        for precision in subject_path(*given, lambda1, _PATH_LASSO_TOL):
            yield precision if isinstance(precision, str) else (precision, solution.responsibility)


def _scatter(objective: Objective, labels: Ints) -> float:
    """Judge labels by the objective's limit for large λ2, which needs no iteration."""
    scans, prior = objective.scans, objective.prior
    assert prior is not None
    members = (labels == np.arange(objective.n_clusters)[:, None]) * scans.n
    volumes: Floats = members.sum(axis=1) + prior.strength
    sums = np.tensordot(members, scans.covariance, axes=1)
    sums += prior.strength * np.linalg.inv(prior.precision)
    score = volumes @ np.linalg.slogdet(sums / volumes[:, None, None])[1]
    return float(f"{score:.10g}")  # Equal partitions must tie, whatever the rounding.
