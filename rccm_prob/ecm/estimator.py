"""All that differs between the two estimators. A fit chooses one, and asks it from then on."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from rccm_prob.arrays import Floats, Ints
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.solver import Control, Solution
from rccm_prob.model.parameters import Parameters

if TYPE_CHECKING:
    from rccm_prob.ecm.search import Search
    from rccm_prob.ecm.settings import Settings


class Subjects(NamedTuple):
    responsibility: Floats
    marginal_responsibility: Floats
    log_likelihood: Floats
    precision: Floats


class Estimator(ABC):
    name: str
    effective_n: str
    """The default."""
    first_start: str
    """What init="auto" means."""
    fits_subjects: bool
    """Whether subject matrices are parameters, as in the paper, and not integrated out. It then
    needs all three penalties, has non-zero entries for edges, and makes no moves."""
    remedies: tuple[str, ...] = ()
    """What else to try when every start fails."""

    @abstractmethod
    def search(
        self, objective: Objective, settings: "Settings", n_jobs: int | None, progress: bool
    ) -> "Search":
        """Complete the objective with any prior, and run every start."""

    @abstractmethod
    def subjects(self, objective: Objective, solution: Solution) -> Subjects:
        """The fitted subjects."""

    @abstractmethod
    def place(self, objective: Objective, parameters: Parameters) -> Subjects:
        """New subjects, with the clusters held fixed."""

    @abstractmethod
    def path(
        self, objective: Objective, labels: Ints, lambda1: list[float], control: Control
    ) -> Iterator[tuple[Floats, Floats] | str]:
        """Subject matrices and responsibilities at each rising `lambda1`, or why the fit failed."""
