"""One sweep of the Gibbs sampler.

Standardising hides each subject's ROI scales, so they are sampled too. They are kept relative
to the scales of the subject's cluster, whose Ω_0⁻¹ is then a correlation matrix.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rccm_prob.arrays import Floats, Ints, diagonal
from rccm_prob.errors import FitError
from rccm_prob.kernels import gibbs_clusters, gibbs_densities, gibbs_subjects
from rccm_prob.kernels.workspace import aligned, block_shape, to_blocks
from rccm_prob.posterior.model import Model
from rccm_prob.posterior.slice_sampling import slice_step


@dataclass
class State:
    """All that a chain carries from one sweep to the next."""

    rng: np.random.Generator
    weight: Floats
    df: float
    covariance: Floats
    """Each cluster's Ω_0⁻¹, without `cluster_scales`."""
    cluster_scales: Floats
    labels: Ints
    scales: Floats
    anchors: Floats
    """Where the search for each (cluster, subject)'s likeliest scales begins; tuned in warm-up."""
    df_width: float = 1.0
    """The slice sampler's step in log λ2; tuned in warm-up."""

    @classmethod
    def at(
        cls,
        model: Model,
        rng: np.random.Generator,
        weight: Floats,
        df: float,
        covariance: Floats,
        labels: Ints,
    ) -> "State":
        """The state in which the model's matrices are taken at face value."""
        ones = np.ones((model.n_clusters, model.n_subjects, model.n_rois))
        state = cls(
            rng, weight, df, covariance.copy(), ones[:, 0].copy(), labels, ones[0].copy(), ones
        )
        if model.standardized:
            state.normalise()
        return state

    def normalise(self) -> None:
        """Make every `covariance` a correlation matrix, leaving the point that it stands for."""
        spread = np.sqrt(diagonal(self.covariance))
        self.covariance /= _outer(spread)
        self.cluster_scales *= spread
        self.scales /= spread[self.labels]


class Sampler:
    """The conditional draws, each of which changes `state` in place."""

    def __init__(self, model: Model, state: State) -> None:
        self.model, self.state = model, state
        count, p = model.n_subjects, model.n_rois
        self.log_joint = np.empty((count, model.n_clusters))
        """log(weight × likelihood) less `Model.normaliser`, as of `draw_labels`."""
        self._order = np.arange(count)
        self._precisions, self._scatters = aligned(count, p, p), aligned(count, p, p)
        self._blocks = aligned(gibbs_densities.N_BLOCKS, *block_shape(p))
        self._matrices = aligned(gibbs_clusters.N_MATRICES, p, p)
        self._vectors = np.zeros((gibbs_clusters.N_VECTORS + count, p))
        self._slots = np.minimum(np.arange(len(model.padded_n)), count - 1)
        self._real = (np.arange(len(self._slots)) < count).astype(np.float64)

    def sweep(self, tune: bool = False, record: Callable[["Sampler"], None] | None = None) -> None:
        """`record` is called at the one point where every quantity belongs to the same draw."""
        log_dets = np.linalg.slogdet(self.state.covariance)[1]
        self.draw_df(log_dets, tune)
        self.draw_labels(log_dets, tune)
        self.draw_subjects()
        if record:
            record(self)
        self.draw_clusters()
        self.draw_weights()

    def subject_precisions(self) -> Floats:
        """Valid between `draw_subjects` and `draw_clusters`."""
        return self._precisions[np.argsort(self._order)]

    def draw_df(self, log_dets: Floats, tune: bool) -> None:
        """λ2, with the subjects' matrices integrated out."""
        model, state, prior = self.model, self.state, self.model.prior
        if not prior.df_spread:
            return
        scaled = to_blocks(model.sample * _outer(state.scales))
        clusters = to_blocks(state.covariance[state.labels])
        log_det = log_dets[state.labels].sum()

        def log_density(log_excess: float) -> float:
            df = prior.df_floor + math.exp(log_excess)
            likelihood = gibbs_densities.df_log_likelihood(
                scaled, clusters, model.padded_n, self._real, df, self._blocks
            )
            return float(likelihood + df / 2 * log_det + prior.log_df_density(log_excess))

        old = math.log(state.df - prior.df_floor)
        new = slice_step(state.rng, log_density, old, state.df_width)
        state.df = prior.df_floor + math.exp(new)
        if tune:
            state.df_width = min(2.0, 0.9 * state.df_width + 0.4 * abs(new - old))

    def draw_labels(self, log_dets: Floats, tune: bool) -> None:
        """Memberships, with the subjects' matrices integrated out."""
        model, state = self.model, self.state
        everyone = np.arange(model.n_subjects)
        shared = np.log(state.weight) + state.df / 2 * log_dets
        integrate = gibbs_densities.integrated_densities
        evaluate = gibbs_densities.scaled_densities
        density, modes = self._densities(
            integrate if model.standardized else evaluate, state.anchors
        )
        self.log_joint = density + shared
        _require(np.isfinite(density).all())
        if tune:
            state.anchors = modes
        if model.n_clusters == 1:
            return
        # Scales that suit one cluster would hold a subject there, so what is kept fixed is their
        # ratio to the mode. The draw is exact however roughly the modes were found.
        offered = modes * (state.scales / modes[state.labels, everyone])
        if model.standardized:
            density = self._densities(evaluate, offered)[0]
        state.labels = (density + shared + state.rng.gumbel(size=density.shape)).argmax(axis=1)
        state.scales = offered[state.labels, everyone]

    def _densities(self, kernel: Callable[..., None], scales: Floats) -> tuple[Floats, Floats]:
        """Call a kernel with (cluster, subject, roi) scales laid out in blocks."""
        model, state = self.model, self.state
        n_clusters, count, p = scales.shape
        by_block = scales[:, self._slots].reshape(n_clusters, len(model.blocks), -1, p)
        laid_out = np.ascontiguousarray(by_block.swapaxes(2, 3))
        out = np.empty((n_clusters, len(self._slots)))
        in_layout = laid_out.reshape(n_clusters, len(model.blocks), *self._blocks.shape[2:])
        kernel(
            model.blocks, model.padded_n, state.df, state.covariance, in_layout, out, self._blocks
        )
        return out[:, :count].T, laid_out.swapaxes(2, 3).reshape(n_clusters, -1, p)[:, :count]

    def draw_subjects(self) -> None:
        model, state = self.model, self.state
        self._order = np.argsort(state.labels, kind="stable")
        _require(
            gibbs_subjects.draw_subjects(
                state.rng,
                model.sample,
                model.n,
                model.standardized,
                state.df,
                state.covariance,
                state.labels,
                self._order,
                state.scales,
                self._precisions,
                self._scatters,
                self._matrices,
            )
        )

    def draw_clusters(self) -> None:
        model, state, prior = self.model, self.state, self.model.prior
        rate = prior.strength * prior.precision
        _require(
            gibbs_clusters.draw_clusters(
                state.rng,
                state.df,
                prior.strength,
                rate * _outer(state.cluster_scales),
                np.bincount(state.labels, minlength=model.n_clusters),
                np.bincount(state.labels, model.n, model.n_clusters),
                self._precisions,
                self._scatters,
                state.covariance,
                self._matrices,
                self._vectors,
            )
            and np.isfinite(state.covariance).all()
        )
        if model.standardized:
            state.normalise()
            gibbs_clusters.draw_cluster_scales(
                state.rng, prior.strength, rate, state.covariance, state.cluster_scales
            )

    def draw_weights(self) -> None:
        sizes = np.bincount(self.state.labels, minlength=self.model.n_clusters)
        weight = self.state.rng.dirichlet(self.model.prior.concentration + sizes)
        self.state.weight = np.maximum(weight, np.finfo(float).tiny)


def _outer(scales: Floats) -> Floats:
    return scales[:, :, None] * scales[:, None, :]


def _require(sound: object) -> None:
    if not sound:
        raise FitError(
            "A cluster's matrix became singular while sampling: its scans hold fewer independent "
            "volumes than their sample sizes say. Fit with effective_n='auto' or fewer ROIs, or "
            "raise prior_strength."
        )
