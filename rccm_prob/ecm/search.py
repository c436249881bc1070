"""Run every start, keep a record of each, and choose the best."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rccm_prob import memory
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.solver import FAILURES, USABLE, Solution
from rccm_prob.ecm.sweeps import MOST_PARTS
from rccm_prob.errors import FitError
from rccm_prob.kernels.simd.workspace import LARGEST_IN_LANES
from rccm_prob.parallel import count_workers, single_threaded_blas

if TYPE_CHECKING:
    from rccm_prob.ecm.settings import Settings

_TIE = 1e-11


@dataclass(frozen=True)
class Search:
    objective: Objective
    kinds: list[str]
    solutions: list[Solution]
    best_start: int

    @classmethod
    def of(cls, objective: Objective, kinds: list[str], outcomes: Iterable[Solution]) -> "Search":
        """Only the best start keeps its subject matrices. Of starts that tie, it is the first."""
        solutions: list[Solution] = []
        best = 0
        for solution in outcomes:
            loser = number = len(solutions)
            solutions.append(solution)
            (tier, value), (best_tier, least) = _rank(solution), _rank(solutions[best])
            del solution  # Or a loser's matrices would live through the wait for the next start.
            if (tier, value) < (best_tier, least - _TIE * abs(least)):
                best, loser = number, best
            if loser != best:
                solutions[loser] = replace(solutions[loser], subjects=None)
        return cls(objective, kinds, solutions, best)

    @property
    def best(self) -> Solution:
        return self.solutions[self.best_start]


def search(
    scans: Scans, settings: "Settings", *, n_jobs: int | None = 1, progress: bool = False
) -> Search:
    """Minimise the objective from each start."""
    check_memory(scans, settings, n_jobs)
    with single_threaded_blas():
        found = settings.estimator.search(settings.objective(scans), settings, n_jobs, progress)
    if found.best.status in FAILURES:
        raise _all_failed(found.solutions, settings)
    return found


def check_memory(scans: Scans | Cohort, settings: "Settings", n_jobs: int | None) -> None:
    """Refuse a fit whose matrices, result and working copies cannot be held."""
    workers = min(count_workers(n_jobs), settings.n_starts)
    # Small matrices are also laid out in blocks, and persons have matrices of their own.
    stacks = 6 + 3 * (scans.n_rois <= LARGEST_IN_LANES) + 3 * bool(settings.person)
    stacks += 3 * workers * settings.estimator.fits_subjects
    per_worker = (23 + MOST_PARTS) * settings.n_clusters + 12
    matrices = stacks * len(scans) + workers * per_worker + settings.n_starts * settings.n_clusters
    memory.check_memory(
        8.0 * matrices * scans.n_rois**2,
        f"A fit of {len(scans):,} subjects and {scans.n_rois:,} ROIs",
    )


def _rank(solution: Solution) -> tuple[int, float]:
    """Runs with members in every cluster come first, then those in which one faded away."""
    if solution.status in (*USABLE, "faded_cluster"):
        return int(solution.status not in USABLE), solution.value
    return 2 + (solution.status == "merged"), 0.0


def _all_failed(solutions: list[Solution], settings: "Settings") -> FitError:
    counts = Counter(solution.status for solution in solutions if solution.status in FAILURES)
    told = " and ".join(f"{count} {FAILURES[status]}" for status, count in counts.items())
    advice = [f"fewer clusters than {settings.n_clusters}"] if counts["empty_cluster"] else []
    advice += ["fewer ROIs"] if counts["breakdown"] else []
    advice += settings.estimator.remedies
    return FitError(
        f"No start gave a fit: of {len(solutions)}, {told}. Try {', '.join(advice)}, or more "
        "starts."
    )
