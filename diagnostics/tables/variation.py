"""What varies beside the clusters: covariates' effects on edges, and factors."""

import numpy as np
import pandas as pd
import xarray as xr

from diagnostics.results import first_scans, member_numbers, require_part, roi_pairs
from diagnostics.tables.covariates import explained_share, member_covariates

_WORTH_NAMING = 0.05


def variation_table(fit: xr.Dataset) -> pd.DataFrame:
    """Share out the variation between scans.

    Parameters
    ----------
    fit
        The result of `rp.fit`.

    Returns
    -------
    DataFrame
        The `share` of the clusters, each covariate adjusted for, the factors and the rest. The rest
        includes sampling noise, which is most of it when scans are short.
    """
    return require_part(fit, "variance_share").to_series().rename_axis("source").to_frame("share")


def covariate_edge_table(fit: xr.Dataset, *, changed_only: bool = True) -> pd.DataFrame:
    """List the edges that the covariates change, the surest first.

    Parameters
    ----------
    fit
        The result of `rp.fit` with ``adjust_for=``.
    changed_only
        With False, every term and pair of ROIs has a row.

    Returns
    -------
    DataFrame
        A row for each `covariate`, `term`, `roi` and `roi_2`. `effect` is the change in partial
        correlation for one unit of a number, or a level's departure from the average. `q_value` is
        adjusted over a covariate's terms and edges, and `changed` if within the fit's `fdr`.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. JRSS B 57, 289–300.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> fit = rp.fit(rp.simulate(2, covariates={"age": 0.1}), 2, adjust_for=["age"])
    >>> covariate_edge_table(fit)["term"].unique().tolist()
    ['age']
    """
    effects, q_values = require_part(fit, "covariate_effect").values, fit["covariate_edge_q"].values
    table = roi_pairs(
        fit,
        {"covariate": fit["term_covariate"].values, "term": fit["term"].values},
        {"effect": effects, "q_value": q_values, "changed": q_values <= fit.attrs["fdr"]},
    )
    table = table[table["changed"]] if changed_only else table
    order = np.lexsort((-table["effect"].abs(), table["q_value"]))
    return table.iloc[order].reset_index(drop=True)


def changed_edges(fit: xr.Dataset) -> pd.DataFrame:
    """One row a covariate: its terms, and the pairs of ROIs that any of them changes."""
    owners = require_part(fit, "covariate_effect")["term_covariate"].values
    changed = fit["covariate_edge_q"].values <= fit.attrs["fdr"]
    rows = {
        name: {
            "n_terms": (owners == name).sum(),
            "n_changed_edges": np.triu(changed[owners == name].any(axis=0), 1).sum(),
            "overlap": fit["covariate_overlap"].values[owners == name][0],
        }
        for name in dict.fromkeys(owners)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("covariate")


def factor_table(fit: xr.Dataset) -> pd.DataFrame:
    """Tell which edge each factor moves most, and what its scores go with.

    Parameters
    ----------
    fit
        The result of `rp.fit`, with factors.

    Returns
    -------
    DataFrame
        A row a factor: `roi`, `roi_2` and their `loading`, the change in partial correlation for a
        score of 1; `cluster_share`, the adjusted R² of the scores on the clusters; and the largest
        on a covariate, `covariate_share`, whose `covariate` is named from 5 %.
    """
    loadings = require_part(fit, "factor_loading").values
    edges = roi_pairs(fit, {"factor": fit["factor"].values}, {"loading": loadings})
    strongest = edges["loading"].abs().groupby(edges["factor"]).idxmax()
    table, shares = edges.loc[strongest].set_index("factor"), factor_shares(fit)
    labels = pd.Series(fit["label"].values[first_scans(fit)].astype(str), name="cluster")
    table["cluster_share"] = explained_share(_member_scores(fit), labels.to_frame())
    table["covariate"] = shares.idxmax(axis=1).where(shares.max(axis=1) >= _WORTH_NAMING)
    table["covariate_share"] = shares.max(axis=1)
    return table


def factor_shares(fit: xr.Dataset) -> pd.DataFrame:
    """(factor, covariate): the share of each factor's scores that each covariate explains."""
    scores, known = _member_scores(fit), member_covariates(fit)
    shares = {name: explained_share(scores, known[[name]]) for name in known}
    return pd.DataFrame(shares, fit.get_index("factor"))


def _member_scores(fit: xr.Dataset) -> np.ndarray:
    return pd.DataFrame(fit["factor_score"].values).groupby(member_numbers(fit)).mean().to_numpy()
