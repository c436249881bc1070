"""One sweep of the Gibbs sampler."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from rccm_prob.arrays import Floats
from rccm_prob.errors import FitError
from rccm_prob.kernels.gibbs import clusters as gibbs_clusters
from rccm_prob.kernels.gibbs import densities as gibbs_densities
from rccm_prob.kernels.gibbs import subjects as gibbs_subjects
from rccm_prob.kernels.simd.workspace import aligned, block_shape, to_blocks
from rccm_prob.posterior.model import Model
from rccm_prob.posterior.priors import LogNormal
from rccm_prob.posterior.slice_sampling import slice_step
from rccm_prob.posterior.state import State, outer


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
        if self.model.n_clusters > 1:
            self.draw_centre(tune)
            self.draw_weights()

    def subject_precisions(self) -> Floats:
        """Valid between `draw_subjects` and `draw_clusters`."""
        return self._precisions[np.argsort(self._order)]

    def draw_df(self, log_dets: Floats, tune: bool) -> None:
        """λ2, with the subjects' matrices integrated out."""
        model, state = self.model, self.state
        if not model.prior.df.spread:
            return
        scaled = to_blocks(model.sample * outer(state.scales))
        clusters = to_blocks(state.covariance[state.labels])
        log_det = log_dets[state.labels].sum()

        def log_likelihood(df: float) -> float:
            rest = gibbs_densities.df_log_likelihood(
                scaled, clusters, model.padded_n, self._real, df, self._blocks
            )
            return float(rest + df / 2 * log_det)

        self._slice("df", model.prior.df, log_likelihood, tune)

    def _slice(
        self, name: str, prior: LogNormal, log_likelihood: Callable[[float], float], tune: bool
    ) -> None:
        """Redraw one of the state's degrees of freedom, on the scale of its prior."""
        state = self.state
        old = math.log(getattr(state, name) - prior.floor)
        new = slice_step(
            state.rng,
            lambda x: log_likelihood(prior.floor + math.exp(x)) + prior.log_density(x),
            old,
            state.widths[name],
        )
        setattr(state, name, prior.floor + math.exp(new))
        if tune:
            state.widths[name] = min(1.0, 0.9 * state.widths[name] + 0.4 * abs(new - old))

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
        model, state = self.model, self.state
        rate = state.similarity * state.centre
        _require(
            gibbs_clusters.draw_clusters(
                state.rng,
                state.df,
                state.similarity,
                rate * outer(state.cluster_scales),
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
                state.rng, state.similarity, rate, state.covariance, state.cluster_scales
            )

    def draw_centre(self, tune: bool) -> None:
        """The clusters' similarity with their centre integrated out, and then that centre."""
        state, prior, count = self.state, self.model.prior, self.model.n_clusters
        covariance = state.covariance * outer(state.cluster_scales)
        total, index = covariance.sum(axis=0), np.arange(self.model.n_rois)
        if prior.similarity.spread:
            roots = np.linalg.eigvalsh(prior.whitener.T @ total @ prior.whitener)
            log_det = np.linalg.slogdet(prior.whitener.T @ covariance @ prior.whitener)[1].sum()

            def log_likelihood(m: float) -> float:
                df = prior.strength + count * m
                terms = gammaln((df - index) / 2) - count * gammaln((m - index) / 2)
                terms += count * m / 2 * math.log(m) - df / 2 * np.log1p(m * roots)
                return float(terms.sum() + m / 2 * log_det)

            self._slice("similarity", prior.similarity, log_likelihood, tune)
        df = prior.strength + count * state.similarity
        rate = prior.centre_rate + state.similarity * total
        _require(gibbs_clusters.draw_centre(state.rng, df, rate, state.centre, self._matrices))
        if self.model.standardized:
            # The scales that centre and clusters share are held by nothing but the centre's prior.
            common = np.ones((1, len(index)))
            gibbs_clusters.draw_cluster_scales(
                state.rng, prior.strength, prior.centre_rate, state.centre[None], common
            )
            state.centre *= outer(common[0])
            state.cluster_scales /= common

    def draw_weights(self) -> None:
        sizes = np.bincount(self.state.labels, minlength=self.model.n_clusters)
        weight = self.state.rng.dirichlet(self.model.prior.concentration + sizes)
        self.state.weight = np.maximum(weight, np.finfo(float).tiny)


def _require(sound: object) -> None:
    if not sound:
        raise FitError(
            "A cluster's matrix became singular while sampling: its scans hold fewer independent "
            "volumes than their sample sizes say. Fit with effective_n='auto' or fewer ROIs."
        )
