"""`posterior_predictive`: replicate cohorts, and their statistics beside the real cohort's."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rccm_prob.arguments import whole_number
from rccm_prob.arrays import Floats, Ints
from rccm_prob.distributions.wishart import Wishart
from rccm_prob.memory import check_memory
from rccm_prob.parallel import count_workers, run_tasks, single_threaded_blas
from rccm_prob.posterior import statistics
from rccm_prob.posterior.approximate.hierarchy import Hierarchy
from rccm_prob.posterior.approximate.stored import stored_fit
from rccm_prob.posterior.groups import dimension_labels, group
from rccm_prob.posterior.replicates import Scanner
from rccm_prob.posterior.sampling import seed_sequence
from rccm_prob.results.inference import for_arviz, require_posterior, tree_of
from rccm_prob.results.schema import result_attrs

_KEPT_UNASKED_BYTES = 2**28

Values = dict[str, Floats]


def posterior_predictive(
    draws: Any,
    *,
    replicates: int = 200,
    keep_cohorts: bool | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Any:
    """Simulate cohorts from a posterior, to see what the model fails to reproduce.

    In a replicate every subject keeps its cluster, effective sample size, covariates and factor
    scores. It gets a new precision matrix and a new scan, standardised if the data were.

    Parameters
    ----------
    draws : arviz.InferenceData or xarray.DataTree
        A result of `sample_posterior` or `load`.
    replicates : int
        The number of cohorts, from draws spread evenly over the chains.
    keep_cohorts : bool, optional
        Keep each replicate's `sample_covariance`; by default, only if all fit in 256 MiB.
    seed, n_jobs : int or None
        The result depends on `seed` and not on `n_jobs`, which is every core by default.
    progress : bool
        Show a bar once the work takes a while.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        `edge_spread` (edge), `distance` (subject) and `eigenvalue` (component) in three groups:
        by chain and draw, `posterior_predictive` for the replicates and `realized` for the real
        cohort under the same draws; and `observed_data` for the mean of the latter.
        `attrs["power_spectrum"]` says whether scans were replicated as "ar1" or "band"-passed,
        whichever better matches the cohort's eigenvalues.

    References
    ----------
    Gelman, Meng and Stern (1996). Posterior predictive assessment of model fitness via realized
    discrepancies. Statistica Sinica 6, 733–807.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> draws = rp.sample_posterior(rp.fit(rp.simulate(2), 2), draws=20)
    >>> rp.posterior_predictive(draws, replicates=10).posterior_predictive["distance"].shape
    (1, 10, 104)
    """
    tree, count = require_posterior(draws), whole_number("replicates", replicates)
    observed, constant = tree["observed_data"].to_dataset(), tree["constant_data"].to_dataset()
    sample, root = observed.sample_covariance.values, seed_sequence(seed)
    keep = count * sample.nbytes <= _KEPT_UNASKED_BYTES if keep_cohorts is None else keep_cohorts
    check_memory(
        (count * bool(keep) + 8 * count_workers(n_jobs)) * sample.nbytes
        + 2 * count * sample[0].nbytes,
        f"Simulating {count:,} cohorts",
        "Use fewer replicates" + ", keep_cohorts=False" * bool(keep),
    )
    standardized = bool(tree.attrs["standardized"])
    chosen, n = _spread_evenly(tree, root.spawn(count)), constant.n_effective.values
    with single_threaded_blas():
        approximate = tree.attrs.get("method") == "approximate"
        model = Hierarchy.of(stored_fit(tree)) if approximate else None
        spectrum = statistics.eigenvalue(sample)
        tasks = {
            name: _Replicate(sample, model, Scanner(length, n, len(spectrum), standardized), keep)
            for name, length in (("ar1", constant.n_samples.values), ("band", n))
        }
        # A fit keeps no series, so their power spectrum is told from the eigenvalues.
        power = min(tasks, key=lambda name: tasks[name].eigenvalue_error(chosen[0], spectrum))
    outcomes = run_tasks(
        tasks[power], chosen, n_jobs=n_jobs, progress=progress, description="Replicating"
    )
    replicated: Values = {}
    realized: Values = {"eigenvalue": np.tile(spectrum, (1, count, 1))}
    for at, pair in enumerate(outcomes):
        for stacks, values in zip((replicated, realized), pair, strict=True):
            for name, value in values.items():
                if at == 0:
                    stacks[name] = np.empty((1, count, *value.shape))
                stacks[name][0, at] = value
    labels = dimension_labels(observed)
    means = {name: values.mean(axis=(0, 1)) for name, values in realized.items()}
    groups = {
        "posterior_predictive": group(replicated, labels),
        "realized": group(realized, labels),
        "observed_data": group(means, labels, per_draw=False).merge(observed, compat="override"),
    }
    attrs = result_attrs(
        "predictive", standardized=standardized, power_spectrum=power, seed=root.entropy
    )
    return for_arviz(tree_of(groups, attrs))


class _Draw(NamedTuple):
    precision: Floats
    df: float
    labels: Ints
    seed: np.random.SeedSequence


def _spread_evenly(tree: xr.DataTree, seeds: list[np.random.SeedSequence]) -> list[_Draw]:
    posterior = tree["posterior"].to_dataset()
    precision = posterior.cluster_precision
    holder = posterior if "lambda2" in posterior else tree["constant_data"].to_dataset()
    df = np.broadcast_to(holder.lambda2.values, precision.shape[:2])
    labels = tree["sample_stats"].to_dataset().label.sel(chain=precision.chain, draw=precision.draw)
    places = np.unravel_index(np.arange(len(seeds)) * df.size // len(seeds), df.shape)
    return [
        _Draw(precision.values[*at].astype(float), df[*at], labels.values[*at], seed)
        for *at, seed in zip(*places, seeds, strict=True)
    ]


@dataclass(frozen=True)
class _Replicate:
    """A task: statistics of a new cohort and of the real one, under the same draw."""

    sample: Floats
    model: Hierarchy | None
    """Of an approximate posterior."""
    scanner: Scanner
    keep: bool

    def __call__(self, draw: _Draw) -> tuple[Values, Values]:
        cohort, precision = self._cohort(draw), draw.precision[draw.labels]
        replicated, realized = (
            {
                "edge_spread": statistics.edge_spread(matrices, draw.labels),
                "distance": statistics.distance(matrices, precision),
            }
            for matrices in (cohort, self.sample)
        )
        replicated["eigenvalue"] = statistics.eigenvalue(cohort)
        if self.keep:
            replicated["sample_covariance"] = cohort
        return replicated, realized

    def eigenvalue_error(self, draw: _Draw, observed: Floats) -> float:
        """Of one replicate, in relative terms: it is the small eigenvalues that tell."""
        spectrum = statistics.eigenvalue(self._cohort(draw))
        total = spectrum + observed + 1e-3 * observed.mean()  # A short scan has zeros.
        return float(np.linalg.norm((spectrum - observed) / total))

    def _cohort(self, draw: _Draw) -> Floats:
        rng = np.random.default_rng(draw.seed)
        if self.model:
            own = self.model.prior_sample(rng, draw.precision, draw.labels, draw.df)
        else:
            own = Wishart(draw.precision[draw.labels], draw.df).sample(seed=rng)
        return self.scanner.scan(rng, own)
