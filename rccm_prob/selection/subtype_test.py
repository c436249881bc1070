"""Are a fit's clusters groups, or slices of one continuum?"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from rccm_prob.arguments import whole_number
from rccm_prob.arrays import Floats
from rccm_prob.ecm.clustering import components_for
from rccm_prob.ecm.settings import resolve_seed, settings_of
from rccm_prob.ecm.subtypes.chance import Chance, flat_depth
from rccm_prob.ecm.subtypes.evidence import Evidence, pair_coords
from rccm_prob.ecm.subtypes.gaps import LEVEL, GapTest
from rccm_prob.errors import InputError
from rccm_prob.model.saved import parameters_of, scans_of
from rccm_prob.parallel import count_workers, run_tasks, single_threaded_blas
from rccm_prob.results.schema import OPTIONAL_VARIABLES, labelled, require_fit, result_attrs

_FEWEST_DRAWS = 99
_DRAWS_A_TASK = 20


def subtype_test(
    fit: xr.Dataset,
    *,
    n_draws: int = 0,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Test the clusters against one continuum of any single-peaked shape.

    The statistic is the depth of the valley between two clusters. It is compared with what the
    same search finds in a flat continuum of as many persons and directions. Covariates and
    persons are the fit's.

    Parameters
    ----------
    n_draws
        Continua to simulate for each comparison. With 0 they come from a table, as in the fit's
        own `subtype_*` variables, and the smallest p-value is 0.001.

    Returns
    -------
    xarray.Dataset
        `verdict` ("groups", "continuum" or "too few"), `overall_p_value`, `n_groups` and each
        cluster's `group`; and for each `pair` its `p_value`, `valley` and `separation`.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> evidence = subtype_test(rp.fit(rp.simulate(2), 3))
    >>> evidence.verdict.item(), evidence.n_groups.item()
    ('groups', 2)
    """
    fit, seed = require_clusters(fit), resolve_seed(seed)
    count_workers(n_jobs)
    if 0 < (n_draws := whole_number("n_draws", n_draws, least=0)) < _FEWEST_DRAWS:
        raise InputError(f"n_draws must be 0, for the table, or at least {_FEWEST_DRAWS}.")

    @cache
    def simulated(n_persons: int, n_directions: int) -> Chance:
        task = _Draws(n_persons, n_directions, seed)
        parts = np.array_split(np.arange(n_draws), n_draws // _DRAWS_A_TASK)
        found = run_tasks(task, parts, n_jobs=n_jobs, progress=progress, description="continua")
        return Chance.simulated(np.concatenate(list(found)))

    names = list(OPTIONAL_VARIABLES["subtypes"])
    if not n_draws and all(name in fit.data_vars for name in names):
        values = {name: fit[name].values.copy() for name in names}
    else:
        scans, settings = scans_of(fit), settings_of(fit)
        with single_threaded_blas():
            test = GapTest(
                scans,
                parameters_of(fit),
                fit.label.values[scans.persons.first_scan],
                components_for(scans, settings),
                simulated if n_draws else Chance.tabulated,
            )
            values = Evidence.of(test).variables()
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


@dataclass(frozen=True)
class _Draws:
    n_persons: int
    n_directions: int
    seed: int

    def __call__(self, numbers: np.ndarray) -> Floats:
        generators = (np.random.default_rng([self.seed, number]) for number in numbers)
        return np.array([flat_depth(self.n_persons, self.n_directions, rng) for rng in generators])
