"""Are a fit's clusters groups, or slices of one continuum?"""

import math

import xarray as xr

from rccm_prob.arguments import whole_number
from rccm_prob.effects.embedding import Embedded
from rccm_prob.errors import InputError
from rccm_prob.fitting.clustering import evidence_of
from rccm_prob.fitting.saved import scans_of
from rccm_prob.fitting.settings import resolve_seed
from rccm_prob.parallel import batches_on_threads, single_threaded_blas
from rccm_prob.results.schema import OPTIONAL_VARIABLES, labelled, require_fit, result_attrs
from rccm_prob.subtypes.folds import N_FOLDS, held_out_folds
from rccm_prob.subtypes.valley import LEVEL
from rccm_prob.subtypes.verdict import pair_coords
from rccm_prob.subtypes.views import Views


def subtype_test(
    fit: xr.Dataset,
    *,
    n_draws: int = 0,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Test the clusters against one continuum of any single-peaked shape.

    The search is repeated without each tenth of the persons, who are then placed on the line that
    it found. With :math:`d_i` what person :math:`i` adds to the kernel count at one side less
    what they add to that in the middle, the statistic is the smaller, over both sides, of
    :math:`\\sum d_i / \\sqrt{\\sum d_i^2}`.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`, with two or more clusters. Its covariates, persons and kind of view
        are kept.
    n_draws : int
        Fresh held-out searches, in whole rounds of ten. With 0 the answer is the fit's own
        `subtype_*` variables, which are computed if it lacks them.
    seed : int, optional
        Of fresh searches.
    n_jobs : int, optional
        Workers; every core by default.
    progress : bool
        Whether to show a bar.

    Returns
    -------
    xarray.Dataset
        `verdict` ("groups", "continuum", or "too few" where it is undecided), `overall_p_value`,
        `n_groups` and each cluster's `group`; for each `pair` its `p_value`, `valley`, `needed`,
        `separation` and `chance`; and `position` (pair, subject).

    References
    ----------
    Cox (1975), A note on data-splitting for the evaluation of significance levels, Biometrika 62,
    441–444.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> evidence = subtype_test(rp.fit(rp.simulate(2, lambda2=100), 3))
    >>> evidence.verdict.item(), evidence.n_groups.item()
    ('groups', 2)
    """
    fit, seed = require_clusters(fit), resolve_seed(seed)
    n_draws, names = whole_number("n_draws", n_draws, least=0), OPTIONAL_VARIABLES["subtypes"]
    with single_threaded_blas(), batches_on_threads(n_jobs):
        # Earlier formats hold a test that was made in the sample.
        if not n_draws and "view" in fit.attrs and all(name in fit.data_vars for name in names):
            values = {name: fit[name].values.copy() for name in names}
        else:
            scans, count = scans_of(fit), fit.sizes["cluster"]
            views, local = Views(Embedded.of(scans, count)), fit.attrs.get("view", "[]") != "[]"
            rounds, own = math.ceil(n_draws / N_FOLDS), int(fit.attrs["seed"])
            draws = (seed, rounds) if n_draws else (own, 1)
            folds = held_out_folds(views, local, count, *draws, n_jobs, progress)
            shares = fit.marginal_responsibility if "model_confusion" in fit else fit.responsibility
            members = shares.values[scans.units.first_scan]
            values = evidence_of(views, folds, members, "factor" in fit.dims).variables()
    result = labelled(
        values | {"label": fit.label.values.copy()},
        {"subject": fit.subject.values},
        result_attrs("subtype_test", level=LEVEL, n_draws=n_draws, seed=seed),
        pair_coords(fit.sizes["cluster"]),
    )
    return result.rename({name: name.removeprefix("subtype_") for name in names})


def require_clusters(fit: xr.Dataset) -> xr.Dataset:
    if require_fit(fit).sizes["cluster"] < 2:
        raise InputError(
            "This fit has one cluster, so there is no split to judge. Fit two clusters, and pass "
            "that result."
        )
    return fit
