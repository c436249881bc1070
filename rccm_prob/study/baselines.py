"""The paper's two-step rivals: cluster and estimate networks one after the other."""

import contextlib
import io
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arguments import number
from rccm_prob.arrays import Floats, Ints, symmetrize
from rccm_prob.data.cohort import Cohort, as_cohort
from rccm_prob.data.scans import Scans
from rccm_prob.ecm.lasso import graphical_lasso
from rccm_prob.ecm.ordering import canonical_order
from rccm_prob.ecm.starts import PAPER_PENALTY, k_means, ward_labels
from rccm_prob.errors import FitError, InputError
from rccm_prob.fitting.settings import make_settings
from rccm_prob.networks.edges import nonzero_edges
from rccm_prob.parallel import stop_if_abandoned
from rccm_prob.results.schema import cohort_coords, labelled, result_attrs
from rccm_prob.selection.tunable import Estimate, Path, Tunable, axis, largest_covariance

_KMEANS_RESTARTS = 10
_TUNING_TOL = 1e-3
_quiet_lock = threading.Lock()


class GLassoKMeans(Tunable):
    """A graphical lasso for each subject, then k-means on the estimates.

    Each Ω minimises tr SΩ − log det Ω + λ1 Σ_{i≠j} abs(Ω_ij). Pass an instance as the `method` of
    `stars` or `cross_validate` to choose `lambda1`.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008), Sparse inverse covariance estimation with the graphical
    lasso, Biostatistics 9, 432–441.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> np.bincount(GLassoKMeans().fit(rp.simulate(2), 2, lambda1=0.1).label).tolist()
    [67, 37]
    """

    name = "glasso_kmeans"

    def path(self, cohort: Cohort, n_clusters: int, given: Mapping[str, Any], seed: int) -> Path:
        _refuse(self.name, given, "lambda2", "lambda3")
        default = largest_covariance(cohort.covariance) * np.geomspace(0.02, 1, 15)
        return _GlassoPath(
            {"lambda1": axis("lambda1", given["lambda1"], default)}, 1.0 * cohort.n_samples
        )

    def fit(self, data: Any, n_clusters: int, *, lambda1: float, seed: int = 0) -> xr.Dataset:
        """Estimate each subject's network, and cluster them.

        Parameters
        ----------
        data, n_clusters
            As in `rccm_prob.fit`.
        lambda1
            The penalty for each volume.
        seed
            Of the k-means.

        Returns
        -------
        xarray.Dataset
            `label` (subject); `subject_precision` and `subject_edge` (subject, roi, roi_2).
        """
        cohort = as_cohort(data)
        settings = make_settings(cohort, n_clusters, effective_n="nominal", seed=seed)
        precision = _glasso(cohort.covariance, number("lambda1", lambda1, least=0), None)
        rng, order = np.random.default_rng(settings.seed), canonical_order(cohort.covariance)
        flat = precision.reshape(len(cohort), -1)
        labels = k_means(flat, order, settings.n_clusters, rng, _KMEANS_RESTARTS)
        return _result(self.name, cohort, _largest_first(labels), precision, lambda1=lambda1)


class WardGGL(Tunable):
    """The paper's Ward clustering, then the group graphical lasso within each cluster.

    `lambda1` penalises each entry and `lambda2` each pair's entries across subjects, both for
    each volume. A cluster has the edges that most of its subjects have. It needs the GGLasso
    library, which the `baselines` extra installs.

    References
    ----------
    Danaher, Wang and Witten (2014), The joint graphical lasso for inverse covariance estimation
    across multiple classes, Journal of the Royal Statistical Society B 76, 373–397.
    """

    name = "ward_ggl"

    def path(self, cohort: Cohort, n_clusters: int, given: Mapping[str, Any], seed: int) -> Path:
        _refuse(self.name, given, "lambda3")
        load_gglasso()
        top = largest_covariance(cohort.covariance)
        axes = {
            "lambda1": axis("lambda1", given["lambda1"], top * np.geomspace(0.04, 1, 10)),
            "lambda2": axis("lambda2", given["lambda2"], [0.1 * top]),
        }
        for name, values in axes.items():
            number(name, values[0], above=0)
        return _GglPath(axes, 1.0 * cohort.n_samples, n_clusters)

    def fit(self, data: Any, n_clusters: int, *, lambda1: float, lambda2: float) -> xr.Dataset:
        """Cluster the subjects, and estimate their networks cluster by cluster.

        Parameters
        ----------
        data, n_clusters
            As in `rccm_prob.fit`.
        lambda1, lambda2
            The two penalties, both above 0.

        Returns
        -------
        xarray.Dataset
            The variables of `GLassoKMeans.fit`, and `cluster_edge` (cluster, roi, roi_2).
        """
        cohort = as_cohort(data)
        count = make_settings(cohort, n_clusters, effective_n="nominal").n_clusters
        penalties = number("lambda1", lambda1, above=0), number("lambda2", lambda2, above=0)
        labels = _largest_first(_ward(cohort.covariance, count))
        precision = _group_lasso(cohort.covariance, labels, *penalties, tol=1e-5, warm={})
        result = _result(self.name, cohort, labels, precision, lambda1=lambda1, lambda2=lambda2)
        edges = result.subject_edge.values
        votes = np.stack([edges[labels == g].mean(axis=0) > 0.5 for g in range(count)])
        return result.merge(
            labelled({"cluster_edge": votes}, cohort_coords(cohort), {}),
            compat="override",
            combine_attrs="override",
        )


@dataclass
class _GlassoPath(Path):
    axes: dict[str, list[float]]
    n: Floats

    def fit(self, scans: Scans, independent: bool) -> Iterator[Estimate | str]:
        covariance, n = scans.covariance, scans.n
        last = None
        for candidate in self.candidates:
            try:
                last = _glasso(covariance, candidate["lambda1"], last)
                yield Estimate(last, np.ones((len(n), 1)))
            except FitError as error:
                yield str(error)


@dataclass
class _GglPath(Path):
    axes: dict[str, list[float]]
    n: Floats
    n_clusters: int

    def fit(self, scans: Scans, independent: bool) -> Iterator[Estimate | str]:
        covariance, n = scans.covariance, scans.n
        labels, warm = _ward(covariance, self.n_clusters), dict[int, Any]()
        for c in self.candidates:
            try:
                precision = _group_lasso(
                    covariance, labels, c["lambda1"], c["lambda2"], _TUNING_TOL, warm
                )
                yield Estimate(precision, np.ones((len(n), 1)))
            except FitError as error:
                yield str(error)


def _glasso(covariance: Floats, penalty: float, start: Floats | None) -> Floats:
    precision, residuals = graphical_lasso(covariance, penalty, start=start)
    if residuals.max() > 1e-3:
        raise FitError(f"The graphical lasso has no answer at lambda1={penalty:g}; raise it.")
    return precision


def _ward(covariance: Floats, n_clusters: int) -> Ints:
    precision, _ = graphical_lasso(covariance, PAPER_PENALTY, tol=1e-4)
    return ward_labels(precision.reshape(len(covariance), -1), n_clusters)


def load_gglasso() -> Any:
    try:
        from gglasso.solver.admm_solver import ADMM_MGL
    except ImportError as error:
        raise InputError("Ward & GGL needs the GGLasso library: pip install gglasso") from error
    return ADMM_MGL


def _group_lasso(
    covariance: Floats,
    labels: Ints,
    lambda1: float,
    lambda2: float,
    tol: float,
    warm: dict[int, Any],
) -> Floats:
    """Solve cluster by cluster, starting from and updating the solutions in `warm`."""
    out = np.empty_like(covariance)
    for g in np.unique(labels):
        stop_if_abandoned()
        own = covariance[labels == g]
        start = warm.get(g, np.broadcast_to(np.eye(own.shape[-1]), own.shape))
        # The library prints a line for each solve and has no switch for it.
        with _quiet_lock, contextlib.redirect_stdout(io.StringIO()):
            solution, _ = load_gglasso()(
                own, lambda1, lambda2, "GGL", start.copy(), tol=tol / 100, rtol=tol
            )
        out[labels == g] = warm[g] = symmetrize(solution["Theta"])
    if np.linalg.eigvalsh(out).min() <= 0:
        raise FitError("The group lasso ended on a matrix that is not positive definite.")
    return out


def _refuse(method: str, given: Mapping[str, Any], *names: str) -> None:
    if extra := [name for name in names if given[name] is not None]:
        raise InputError(f"{method} has no {extra[0]}; leave it out.")


def _largest_first(labels: Ints) -> Ints:
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def _result(
    name: str, cohort: Cohort, labels: Ints, precision: Floats, **settings: Any
) -> xr.Dataset:
    values = {
        "label": labels,
        "subject_precision": precision,
        "subject_edge": nonzero_edges(precision),
    }
    penalties = {key: float(value) for key, value in settings.items()}
    return labelled(
        values, cohort_coords(cohort), result_attrs("baseline", method=name, **penalties)
    )
