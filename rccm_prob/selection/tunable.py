"""What stARS and cross-validation need of a method, and the grids that they search."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from rccm_prob.arguments import number
from rccm_prob.arrays import Floats, batches
from rccm_prob.data.cohort import Cohort
from rccm_prob.data.scans import Scans
from rccm_prob.errors import InputError
from rccm_prob.geometry import to_edges

Candidate = dict[str, float]


class Estimate(NamedTuple):
    """One candidate's fit, which the next may overwrite. Edges are the non-zero entries."""

    subject_precision: Floats
    responsibility: Floats


class Path(ABC):
    """A method, set up for one cohort, that fits candidates to resamples of it. It must pickle."""

    axes: dict[str, list[float]]
    """The values to try for each tuning parameter."""
    n: Floats
    """The sample sizes that the method uses."""

    @property
    def candidates(self) -> list[Candidate]:
        """Every combination; the first parameter varies fastest, so warm starts run along it."""
        names = list(self.axes)
        combinations = product(*(self.axes[name] for name in reversed(names)))
        return [dict(zip(names, reversed(values), strict=True)) for values in combinations]

    @abstractmethod
    def fit(self, scans: Scans, independent: bool) -> Iterator[Estimate | str]:
        """Yield each candidate's estimate, or why it failed.

        An `independent` fit may use nothing learnt from the whole scans, not even as a start.
        """


class Tunable(ABC):
    """A method other than the package's own that `stars` and `cross_validate` can tune."""

    name: str

    @abstractmethod
    def path(self, cohort: Cohort, n_clusters: int, given: Mapping[str, Any], seed: int) -> Path:
        """`given` holds the user's value or values for some parameters, and None for the rest."""


def axis(name: str, given: Any, default: Any) -> list[float]:
    """The ascending values of one parameter."""
    if given is None:
        return [float(f"{value:.3g}") for value in default]
    values = sorted({number(name, value, least=0) for value in np.ravel(given).tolist()})
    if not values:
        raise InputError(f"{name} is empty; give at least one value.")
    return values


def largest_covariance(covariance: Floats) -> float:
    """A typical subject's largest off-diagonal entry: the penalty that empties its network."""
    count, p, _ = covariance.shape
    largest = [np.abs(to_edges(covariance[batch])).max(axis=1) for batch in batches(count, p)]
    return float(np.median(np.concatenate(largest)))


def at_grid_edge(axes: Mapping[str, list[float]], choice: Candidate) -> bool:
    """Whether the first parameter, which sets sparsity, could usefully have gone further."""
    name, values = next(iter(axes.items()))
    return len(values) > 1 and choice[name] in (values[0], values[-1]) and choice[name] > 0


def candidate_coords(candidates: list[Candidate]) -> dict[str, Any]:
    coords: dict[str, Any] = {"candidate": np.arange(len(candidates))}
    return coords | {name: ("candidate", [c[name] for c in candidates]) for name in candidates[0]}


def selected_values(choice: Candidate) -> dict[str, float]:
    return {f"selected_{name}": value for name, value in choice.items()}


def describe(choice: Candidate) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in choice.items() if not np.isnan(value))
