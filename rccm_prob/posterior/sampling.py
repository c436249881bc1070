"""`sample_posterior`, the entry point of the Gibbs sampler."""

import math
from typing import Any

import numpy as np
import xarray as xr

from rccm_prob.arguments import whole_number
from rccm_prob.errors import warn
from rccm_prob.memory import check_memory
from rccm_prob.model.saved import parameters_of, scans_of
from rccm_prob.parallel import count_workers, single_threaded_blas
from rccm_prob.posterior.exact.chains import Schedule, draw_shapes, run_chains
from rccm_prob.posterior.exact.state import dispersed_start
from rccm_prob.posterior.exact.target import Target
from rccm_prob.posterior.groups import MOST_PRIOR_DRAWS, posterior_groups
from rccm_prob.posterior.priors import make_prior
from rccm_prob.posterior.relabel import align
from rccm_prob.results.inference import for_arviz, tree_of
from rccm_prob.results.schema import require_fit, result_attrs

_OVERSTATED = 1.5


def sample_posterior(
    fit: xr.Dataset,
    *,
    draws: int = 1000,
    warmup: int = 200,
    chains: int = 4,
    thin: int = 1,
    keep_subjects: bool = False,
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
    """Draw from the posterior of the model, by Gibbs sampling from around a fit.

    The posterior is dense: the fit's lasso penalties, if it had any, play no part in it.

    Parameters
    ----------
    fit
        A result of `fit` or `load`. It gives the data, their effective sample sizes, the number
        of clusters and their numbering.
    draws, warmup, chains, thin
        Each chain discards `warmup` sweeps, then keeps one sweep in `thin` until it has `draws`.
    keep_subjects
        Also keep `subject_partial_correlation`, which takes far more memory than the rest.
    prior_precision, prior_strength
        The matrix about which clusters are expected to lie, and the weight of that guess in
        volumes. By default the fit's `prior_precision`, which pools the cohort, and p + 2.
    prior_concentration
        Of the symmetric Dirichlet prior on the weights. Smaller values let clusters empty.
    prior_lambda2, prior_lambda2_spread
        The prior median of λ2, by default p + 1 plus the mean effective sample size, and the
        standard deviation of log(λ2 − p + 1). A spread of 0 holds λ2 at `prior_lambda2`, or else
        at the fit's.
    prior_similarity, prior_similarity_spread
        The same for `similarity`, above p + 1, which is to clusters what λ2 is to subjects: the
        larger, the more alike.
    seed, n_jobs, progress
        The draws depend on `seed` and not on `n_jobs`, which is every core by default.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ takes, with groups `posterior`, `log_likelihood`,
        `sample_stats`, `observed_data`, `constant_data` and `prior`.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> draws = rp.sample_posterior(rp.fit(rp.simulate(2), 2), draws=100, warmup=20)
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
    root = seed_sequence(seed)
    check_memory(
        _bytes_needed(target, schedule, count_workers(n_jobs)),
        f"Keeping {schedule.chains * schedule.draws:,} draws of {target.scans.n_rois} ROIs",
        "Use fewer draws with a larger thin" + ", keep_subjects=False" * schedule.keep_subjects,
    )
    _warn_of_overstated_sizes(fit)
    prior_seed, *chain_seeds = root.spawn(1 + schedule.chains)
    with single_threaded_blas():
        estimate = parameters_of(fit), fit.label.values
        states = [dispersed_start(target, *estimate, chain_seed) for chain_seed in chain_seeds]
        kept = run_chains(target, schedule, states, n_jobs=n_jobs, progress=progress)
        relabelled = align(kept, fit.marginal_responsibility.values)
        groups = posterior_groups(fit, target, kept, relabelled, np.random.default_rng(prior_seed))
    attrs = result_attrs(
        "posterior",
        n_clusters=target.n_clusters,
        standardized=target.scans.standardized,
        warmup=schedule.warmup,
        thin=schedule.thin,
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


def _bytes_needed(target: Target, schedule: Schedule, workers: int) -> float:
    sizes = {name: math.prod(s) for name, s in draw_shapes(target, schedule.keep_subjects).items()}
    count = schedule.chains * schedule.draws
    # Partial correlations add half the matrices' size, and aligning copies the memberships.
    kept = count * (sum(sizes.values()) + sizes["cluster_precision"] + 4 * sizes["log_membership"])
    prior = 5 * min(count, MOST_PRIOR_DRAWS) * sizes["cluster_precision"]
    working = (2 + 6 * min(workers, schedule.chains)) * target.scans.covariance.size
    return 8.0 * (kept + prior + working)


def _warn_of_overstated_sizes(fit: xr.Dataset) -> None:
    ratios = (fit.n_effective / fit.n_effective_estimate).dropna("subject")
    if ratios.size and (ratio := float(ratios.median())) > _OVERSTATED:
        warn(
            f"The fit counts {ratio:.1f} times as many volumes as its autocorrelated scans are "
            "worth, so subjects' intervals will be too narrow. Fit with effective_n='auto'."
        )
