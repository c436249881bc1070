"""Run every check, and sum them up in a sentence."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from diagnostics.checks import clusters, optimiser, scans, tuning
from diagnostics.checks.outcome import STATUSES, Outcome
from diagnostics.errors import DiagnosticsError, name_some
from diagnostics.results import SELECTION_KINDS, require

Selection = xr.Dataset | Sequence[xr.Dataset] | None

_FIT_CHECKS = (
    optimiser.convergence,
    optimiser.monotone_objective,
    optimiser.start_agreement,
    clusters.assignment_certainty,
    clusters.cluster_separation,
    clusters.cluster_size,
    scans.outlying_subjects,
    scans.autocorrelation,
    scans.confounding,
    optimiser.conditioning,
)


def by_kind(selection: Selection) -> dict[str, xr.Dataset]:
    """The results given as `selection`, which may be one or a list."""
    if selection is None:
        return {}
    given = selection if isinstance(selection, list | tuple) else [selection]
    results = [require(result, *SELECTION_KINDS, argument="selection") for result in given]
    kinds = {result.attrs["kind"]: result for result in results}
    if len(kinds) < len(results):
        raise DiagnosticsError("selection has two results of one kind; pass one of each.")
    return kinds


def _require_same(fit: xr.Dataset, other: xr.Dataset, *dims: str) -> None:
    for dim in dims:
        if dim in other.indexes and set(other[dim].values) != set(fit[dim].values):
            raise DiagnosticsError(
                f"The {other.attrs['kind']} result and the fit differ in their {dim} coordinate. "
                "Pass results from the same cohort and number of clusters."
            )


def audit(
    fit: xr.Dataset,
    *,
    stars: xr.Dataset | None = None,
    selection: Selection = None,
    stability: xr.Dataset | None = None,
    posterior: Any = None,
    predictive: Any = None,
) -> pd.DataFrame:
    """Can this fit be trusted?

    Parameters
    ----------
    fit
        The result of `rp.fit`.
    stars, stability, posterior, predictive
        Results of `rp.stars`, `rp.stability`, `rp.sample_posterior` and
        `rp.posterior_predictive`. Each adds its checks.
    selection
        A result of `rp.select_n_clusters`, `rp.gap_statistic` or `rp.cross_validate`, or a list.

    Returns
    -------
    pandas.DataFrame
        Indexed by check, with `status` ("pass", "warn" or "fail"), `value` and `advice`.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> table = audit(rp.fit(rp.simulate(3), 3))
    >>> table.loc["cluster_size", "advice"]
    'Cluster 2, the smallest, has 19 subjects.'
    """
    require(fit, "fit")
    further: dict[str, Outcome] = {}
    if stability is not None:
        _require_same(fit, require(stability, "stability"), "cluster", "subject")
        further["cluster_stability"] = clusters.cluster_stability(stability)
    choices = by_kind(selection) | ({} if stars is None else {"stars": require(stars, "stars")})
    for result in choices.values():
        _require_same(fit, result, "roi", "subject")
    grids = [choices.pop(kind) for kind in ("stars", "cross_validation") if kind in choices]
    further |= tuning.penalty_choices(fit, grids)
    further |= {f"{kind}_choice": tuning.n_clusters_choice(fit, r) for kind, r in choices.items()}
    if posterior is not None or predictive is not None:
        from diagnostics.posterior import posterior_checks

        further |= {row[0]: Outcome(*row[1:]) for row in posterior_checks(posterior, predictive)}
    outcomes = {check.__name__: check(fit) for check in _FIT_CHECKS} | further
    table = pd.DataFrame(list(outcomes.values()), index=pd.Index(list(outcomes), name="check"))
    return table.astype({"value": float})


def overall_status(table: pd.DataFrame) -> str:
    return max(table["status"], key=STATUSES.index)


def verdict(audit_table: pd.DataFrame) -> str:
    """One sentence on the table that `audit` returns, beginning with its worst status.

    Examples
    --------
    >>> verdict(pd.DataFrame({"status": ["pass", "warn"]}, ["convergence", "cluster_size"]))
    'WARN: read this fit with care, as it has a warning on cluster_size (1 of 2 checks passed).'
    """
    status = audit_table.get("status") if isinstance(audit_table, pd.DataFrame) else None
    if status is None or status.empty or not status.isin(STATUSES).all():
        raise DiagnosticsError("verdict takes the table that audit returns: verdict(audit(fit)).")
    passed, warned, failed = (status.index[status == name] for name in STATUSES)
    if len(passed) == len(status):
        return f"PASS: none of the {len(status)} checks found a reason to doubt this fit."
    faults = [f"fails {name_some(failed)}"] if len(failed) else []
    if len(warned):
        faults.append(
            f"has {'warnings' if len(warned) > 1 else 'a warning'} on {name_some(warned)}"
        )
    opening = "FAIL: do not rely on this fit" if len(failed) else "WARN: read this fit with care"
    return (
        f"{opening}, as it {', and '.join(faults)} ({len(passed)} of {len(status)} checks passed)."
    )
