"""`sample_posterior`, the entry point of both samplers."""

from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arguments import one_of, whole_number
from rccm_prob.errors import InputError, warn
from rccm_prob.fitting.saved import parameters_of, scans_of
from rccm_prob.fitting.settings import settings_of
from rccm_prob.memory import check_memory
from rccm_prob.parallel import count_workers, single_threaded_blas
from rccm_prob.posterior.approximate import sampler
from rccm_prob.posterior.approximate.stored import fit_variables
from rccm_prob.posterior.draws import Schedule, Target, bytes_kept
from rccm_prob.posterior.exact.chains import run_chains
from rccm_prob.posterior.exact.relabel import align
from rccm_prob.posterior.exact.state import dispersed_start
from rccm_prob.posterior.groups import posterior_groups
from rccm_prob.posterior.priors import make_prior
from rccm_prob.results.inference import for_arviz, tree_of
from rccm_prob.results.schema import require_fit, result_attrs

_OVERSTATED = 1.5
_MOST_EXACT_WORK = 2.5e6
"""Subjects × ROIs³, at which the default chains take about a minute."""


def sample_posterior(
    fit: xr.Dataset,
    *,
    draws: int = 1000,
    warmup: int = 200,
    chains: int = 4,
    thin: int = 1,
    keep_subjects: bool = False,
    method: str = "auto",
    prior_precision: Any = None,
    prior_strength: float | None = None,
    prior_concentration: float = 4.0,
    prior_lambda2: float | None = None,
    prior_lambda2_spread: float = 2.0,
    prior_similarity: float | None = None,
    prior_similarity_spread: float = 2.0,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Any:
    """Draw from the posterior of the model, about a fit.

    For a default fit this is the posterior of a cut model: memberships are the fit's, with the
    doubt that held-out people show, and the Wishart hierarchy is drawn given them. The posterior
    is dense: the fit's lasso penalties, if it had any, play no part in it.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit` or `load`. It gives the data, their effective sample sizes, the number
        of clusters and their numbering.
    draws, warmup, chains, thin : int
        Each chain discards `warmup` sweeps, then keeps one sweep in `thin` until it has `draws`.
    keep_subjects : bool
        Also keep the partial correlations of each scan and, where people have several scans in
        one cluster, of each person. They take far more memory and time than the rest.
    method : {"auto", "exact", "approximate"}
        "exact" is a Gibbs sampler for fits without factors, covariates or repeated scans. "auto"
        takes it for the paper's model (`n_factors=0` or `method="joint"`), up to about 100
        subjects and 29 ROIs. "approximate" is the cut posterior, with normal matrices in the
        tangent space, and takes any fit. Its draws are independent, so `warmup` and `thin` do
        nothing and R-hat shows nothing. `attrs["method"]` says which was used.
    prior_precision : array_like, optional
        The (roi, roi_2) matrix about which clusters are expected to lie. By default the fit's
        `prior_precision`, which pools the cohort.
    prior_strength : float, optional
        The weight of that guess in volumes; by default p + 2.
    prior_concentration : float
        Of the symmetric Dirichlet prior on the weights. Smaller values let clusters empty.
    prior_lambda2, prior_lambda2_spread : float, optional
        The prior median of λ2, by default p + 1 plus the mean effective sample size, and the
        standard deviation of log(λ2 − p + 1). A spread of 0 holds λ2 at `prior_lambda2`, or else
        at the fit's.
    prior_similarity, prior_similarity_spread : float, optional
        The same for `similarity`, above p + 1, which is to clusters what λ2 is to subjects: the
        larger, the more alike. The approximation shrinks clusters by a fixed weight, two spreads
        below this median.
    seed, n_jobs : int or None
        The draws depend on `seed` and not on `n_jobs`, which is every core by default.
    progress : bool
        Show a bar once the work takes a while.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ takes. The group `posterior` has, by chain and draw:

        - `lambda2`, `similarity`, `weight` (cluster) and `membership_logit` (subject, cluster)
        - `cluster_precision` (cluster, roi, roi_2), `cluster_partial_correlation` (cluster, edge)
        - with covariates, `covariate_effect` (term, edge)
        - with `keep_subjects`, `subject_partial_correlation` (subject, roi, roi_2) and
          `person_partial_correlation` (person, roi, roi_2), the latter less covariates

        Edges are named like "roi-0 – roi-1". A constant has no R-hat, so constants are omitted and
        memberships are log-odds. The other groups are:

        - `prior`: the same for λ2, `similarity`, the weights and the clusters
        - `log_likelihood`: `scan` (subject, or person if scans repeat)
        - `sample_stats`: `label` (subject), `cluster_size` (cluster; states count scans),
          `relabelled` and `total_log_likelihood`
        - `observed_data`: `sample_covariance` and the covariates
        - `constant_data`: `n_samples`, `n_effective`, `fit_label`, `edge_roi`, `edge_roi_2`,
          `prior_precision`, any fixed `lambda2`, and `fit_` variables that replicates need

    References
    ----------
    DiLernia, Quevedo, Camchong, Lim, Pan and Zhang, "Penalized model-based clustering of fMRI
    data", Biostatistics 23(3), 825–843 (2022).

    Examples
    --------
    >>> import rccm_prob as rp
    >>> draws = rp.sample_posterior(rp.fit(rp.simulate(2), 2), draws=100)
    >>> draws.posterior["weight"].mean(["chain", "draw"]).values.round(1).tolist()
    [0.6, 0.4]
    """
    require_fit(fit)
    schedule = Schedule(
        whole_number("chains", chains),
        whole_number("warmup", warmup, least=0),
        whole_number("draws", draws),
        whole_number("thin", thin),
        bool(keep_subjects),
    )
    prior = make_prior(
        fit,
        precision=prior_precision,
        strength=prior_strength,
        concentration=prior_concentration,
        lambda2=prior_lambda2,
        lambda2_spread=prior_lambda2_spread,
        similarity=prior_similarity,
        similarity_spread=prior_similarity_spread,
    )
    target = Target(scans_of(fit), fit.sizes["cluster"], prior)
    exact, root = _is_exact(fit, target, method), seed_sequence(seed)
    working = (2 + 6 * min(count_workers(n_jobs), schedule.chains)) * target.scans.covariance.nbytes
    check_memory(
        bytes_kept(target, schedule) + working,
        f"Keeping {schedule.chains * schedule.draws:,} draws of {target.scans.n_rois} ROIs",
        "Use fewer draws"
        + " with a larger thin" * exact
        + ", keep_subjects=False" * schedule.keep_subjects,
    )
    _warn_of_overstated_sizes(fit)
    prior_seed, *seeds = root.spawn(1 + (schedule.chains if exact else 1))
    with single_threaded_blas():
        if exact:
            states = [
                dispersed_start(target, parameters_of(fit), fit.label.values, s) for s in seeds
            ]
            kept = run_chains(target, schedule, states, n_jobs=n_jobs, progress=progress)
            relabelled = align(kept, fit.marginal_responsibility.values)
        else:
            fit = sampler.unpenalised(fit)
            task = sampler.Approximation.of(fit, target, schedule)
            kept = sampler.run_blocks(task, seeds[0], n_jobs=n_jobs, progress=progress)
            relabelled = np.zeros((schedule.chains, schedule.draws), bool)
        groups = posterior_groups(fit, target, kept, relabelled, np.random.default_rng(prior_seed))
    if not exact:
        groups["constant_data"].update(fit_variables(fit))
    attrs = result_attrs(
        "posterior",
        method="exact" if exact else "approximate",
        approximation=None if exact else sampler.APPROXIMATION,
        n_clusters=target.n_clusters,
        cluster_by="scan" if target.scans.states else "person",
        covariates=target.scans.design.to_json(),
        standardized=target.scans.standardized,
        warmup=schedule.warmup if exact else 0,
        thin=schedule.thin if exact else 1,
        prior_strength=prior.top.strength,
        prior_concentration=prior.concentration,
        prior_lambda2=prior.df.median,
        prior_lambda2_spread=prior.df.spread,
        prior_similarity=prior.similarity.median,
        prior_similarity_spread=prior.similarity.spread,
        seed=root.entropy,
    )
    return for_arviz(tree_of(groups, attrs))


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    return np.random.SeedSequence(None if seed is None else whole_number("seed", seed, least=0))


def _is_exact(fit: xr.Dataset, target: Target, method: str) -> bool:
    method = one_of("method", method, ("auto", "exact", "approximate"))
    plain = target.scans.plain and "factor" not in fit.dims
    if method == "exact" and not plain:
        raise InputError(
            "method='exact' samples the model without factors, covariates or repeated scans, and "
            "this fit has some. Use method='approximate', or fit with n_factors=0 and no others."
        )
    if method == "exact" and fit.attrs.get("memberships") == "scores":
        warn(
            "method='exact' samples the paper's model, and this fit found its clusters among "
            "scores. The draws may be of other clusters, or too sure. Use method='approximate'."
        )
    # Earlier formats have no held-out doubt to carry, unless they have factors.
    papers = settings_of(fit).papers_model or "memberships" not in fit.attrs
    small = len(target.scans) * target.scans.n_rois**3 <= _MOST_EXACT_WORK
    return method == "exact" or (method == "auto" and plain and papers and small)


def _warn_of_overstated_sizes(fit: xr.Dataset) -> None:
    ratios = (fit.n_effective / fit.n_effective_estimate).dropna("subject")
    if ratios.size and (ratio := float(ratios.median())) > _OVERSTATED:
        warn(
            f"The fit counts {ratio:.1f} times the effective size of its autocorrelated scans, "
            "so subjects' intervals will be too narrow. Fit with effective_n='auto'."
        )
