"""The report's account of what was done: settings, versions and a methods paragraph."""

import json
import platform
from importlib.metadata import version

import numpy as np
import xarray as xr

from diagnostics.checks.optimiser import SAME_CLUSTERING_ARI
from diagnostics.checks.tuning import departures, describe_rule
from diagnostics.errors import counted, name_some
from diagnostics.page.blocks import cell
from diagnostics.results import (
    Floats,
    adjusted_for,
    cluster_sizes,
    count_persons,
    covariate_types,
    found_among_scores,
    has_states,
    is_held_out,
    member,
    person_noun,
    started_among_scores,
    view,
)
from diagnostics.tables.separation import p_words
from diagnostics.tables.starts import convergence_table

_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "scikit-learn", "matplotlib")
_NOT_SETTINGS = (
    "kind",
    "format_version",
    "package_version",
    "dropped_rois",
    "lambda2_ceiling",
    "covariates",
    "dependent_rois",
    "n_subjects",
    "n_rois",
)
_FLAGS = ("standardized", "lambda2_estimated", "moves")
_NEAR_CEILING = 0.99


def _span(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.0f}" for value in (values.min(), values.max())))


def describe_people(fit: xr.Dataset) -> str:
    people = counted(count_persons(fit), person_noun(fit))
    return f"{fit.sizes['subject']:,} scans of {people}" if person_noun(fit) == "person" else people


def headline(fit: xr.Dataset) -> str:
    sizes, adjusted = fit.sizes, adjusted_for(fit)
    factors = (
        f" and {counted(sizes['factor'], 'factor')}" if "factor_score" in fit.data_vars else ""
    )
    return (
        f"{describe_people(fit)}, {sizes['roi']:,} ROIs, {_span(fit['n_samples'].values)} volumes; "
        f"{counted(sizes['cluster'], 'cluster')}{factors} by the {fit.attrs['method']} method"
        + (f", adjusted for {name_some(adjusted, 8)}" if adjusted else "")
    )


def describe_covariates(fit: xr.Dataset) -> str:
    return "; ".join(f"{name}: {kind}" for name, kind in covariate_types(fit).items())


def dropped_rois(fit: xr.Dataset) -> dict[str, str]:
    return json.loads(fit.attrs.get("dropped_rois", "{}"))


def _chosen_by_stars(fit: xr.Dataset) -> list[str]:
    return json.loads(fit.attrs.get("chosen_by_stars", "[]"))


def settings(fit: xr.Dataset) -> dict[str, str]:
    rows = {
        name: cell(bool(value)) if name in _FLAGS else str(value)
        for name, value in fit.attrs.items()
        if name not in _NOT_SETTINGS
    }
    rows["chosen_by_stars"] = ", ".join(_chosen_by_stars(fit)) or "none"
    rows["view"] = ", ".join(view(fit)) or "whole brain"
    rows["adjust_for"] = describe_covariates(fit) or "none"
    lambdas = ("lambda1", "lambda2", "lambda3", "lambda_person", "lambda_visit")
    return rows | {name: f"{float(fit[name]):.6g}" for name in lambdas if name in fit.data_vars}


def versions(fit: xr.Dataset) -> dict[str, str]:
    """The version that made the fit, and those of the libraries that write this page."""
    return {
        "rccm-prob, for the fit": fit.attrs["package_version"],
        "Python": platform.python_version(),
        **{name: version(name) for name in _LIBRARIES},
    }


def methods_paragraph(
    fit: xr.Dataset,
    stars: xr.Dataset | None,
    selection: dict[str, xr.Dataset],
    tested: xr.Dataset | None = None,
) -> str:
    sentences = [*_data(fit), *_model(fit), *_choices(fit, stars, selection), *_outcome(fit)]
    return " ".join(sentences if tested is None else [*sentences, _test(tested)])


def _test(tested: xr.Dataset) -> str:
    outcome = {
        "groups": "found evidence against a single continuum",
        "continuum": "found no valley",
        "too few": "left it undecided whether they are groups",
    }[tested["verdict"].item()]
    how = "A test of the valley between clusters, which allows for the search that chose them,"
    if is_held_out(tested):
        how = (
            "The search was repeated without each tenth of the people, who were then placed on the "
            "line that it found. A test for a valley in their density between the clusters"
        )
    return f"{how} {outcome} ({p_words(float(tested['overall_p_value']))})."


def _data(fit: xr.Dataset) -> list[str]:
    sizes, dropped, used = fit.sizes, len(dropped_rois(fit)), fit["n_effective"].values
    sentences = [
        f"We analysed the {'correlations' if fit.attrs['standardized'] else 'covariances'} of "
        f"{sizes['roi']:,} regions of interest (ROIs) in {describe_people(fit)}, "
        f"each with {_span(fit['n_samples'].values)} volumes"
        + (f", after dropping {counted(dropped, 'unusable ROI')}." if dropped else ".")
    ]
    if np.array_equal(used, fit["n_samples"].values):
        return [*sentences, "Volumes were treated as independent."]
    how = "we set"
    if fit.attrs["effective_n"] == "auto":
        how = "its rank" if np.isnan(fit["autocorrelation"].values).all() else "its autocorrelation"
        how = f"estimated from {how}, allowing for any confounds known to have been regressed out"
    return [
        *sentences,
        f"Each scan was weighted by an effective sample size {how} (median {np.median(used):.0f}).",
    ]


def _model(fit: xr.Dataset) -> list[str]:
    attrs, df = fit.attrs, float(fit["lambda2"])
    lambda1, lambda3 = float(fit["lambda1"]), float(fit["lambda3"])
    joint = attrs["method"] == "joint"
    estimator = (
        "Subject and cluster matrices were estimated jointly by penalised likelihood"
        if joint
        else "Subject matrices were integrated out, and the marginal likelihood was maximised "
        "under a weak prior centred on the pooled matrix"
    )
    if not attrs["lambda2_estimated"]:
        freedom = f"were fixed at {cell(df)}"
    elif df >= _NEAR_CEILING * attrs["lambda2_ceiling"]:
        freedom = (
            f"reached their upper bound of {df:,.0f}, meaning that a cluster's subjects differed "
            "by no more than sampling error"
        )
    else:
        freedom = f"were estimated as {cell(df)}"
    if joint or lambda3:
        edges = f"the non-zero entries under a lasso penalty of λ3 = {lambda3:.4g}"
    else:
        edges = f"found by tests of each entry at a false discovery rate of {attrs['fdr']:g}"
    own = (
        f"; subject edges were the non-zero entries under λ1 = {lambda1:.4g}"
        if joint or lambda1
        else ""
    )
    return [
        f"We fitted the random covariance clustering model of DiLernia et al. (“Penalized "
        f"model-based clustering of fMRI data”) with {counted(fit.sizes['cluster'], 'cluster')}, "
        f"using rccm-prob {attrs['package_version']}; in it, each subject's precision matrix is a "
        "Wishart draw around its cluster's.",
        *_centres(fit),
        *_memberships(fit),
        f"{estimator}, with an expectation/conditional maximisation algorithm.",
        f"The Wishart degrees of freedom (λ2) {freedom}.",
        f"Cluster edges were {edges}{own}.",
    ]


def _centres(fit: xr.Dataset) -> list[str]:
    """How covariates, factors and persons enter."""
    sentences, adjusted = [], adjusted_for(fit)
    typed = [f"{name} ({kind})" for name, kind in covariate_types(fit).items()]
    parts = [f"the effects of {name_some(typed, len(typed))}"] if adjusted else []
    if "factor_score" in fit.data_vars:
        how = " (a number chosen from the data)" if fit.attrs["n_factors_rule"] == "auto" else ""
        parts.append(f"{counted(fit.sizes['factor'], 'continuous factor')}{how}")
    if parts:
        sentences.append(
            "We extended it so that each scan's centre departs from its cluster's, in the tangent "
            f"space at the pooled matrix, by {', and by '.join(parts)}."
        )
    if has_states(fit):
        sentences.append(
            "Each scan had its own label, and each person a random effect on their scans' centres."
        )
    if "lambda_visit" in fit.data_vars:
        sentences.append(
            "Each person had one label, and a level between cluster and scan, with "
            f"{cell(float(fit['lambda_person']))} degrees of freedom for persons and "
            f"{cell(float(fit['lambda_visit']))} for their scans."
        )
    return sentences


def _memberships(fit: xr.Dataset) -> list[str]:
    """How labels and their probabilities were found, where that is not the paper's way."""
    if fit.sizes["cluster"] == 1:
        return []
    held = "and were held while the matrices were estimated from the adjusted scans."
    if not is_held_out(fit):
        mixture = "a mixture of t distributions with a shared scatter on the factor scores"
        return [f"Memberships came from {mixture}, {held}"] * found_among_scores(fit)
    sentences = []
    if found_among_scores(fit):
        rois = view(fit)
        space = f"the connections of {name_some(rois, len(rois))}" if rois else "the whole brain"
        sentences = [
            "Memberships came from a normal mixture with a shared covariance, on principal "
            f"components of the scans in the tangent space, {held}",
            "The whole brain and each ROI's own connections were searched, and held-out people "
            f"showed the clusters more clearly in {space}.",
        ]
    elif started_among_scores(fit):
        sentences = ["The ECM began from the best of the starts of a normal mixture on scores."]
    papers = fit.attrs["n_factors_rule"] == "given" and not found_among_scores(fit)
    if not papers and fit.attrs["method"] != "joint":
        sentences.append(
            "Membership probabilities were tempered to the doubt of people left out of the search."
        )
    return sentences


def _choices(
    fit: xr.Dataset, stars: xr.Dataset | None, selection: dict[str, xr.Dataset]
) -> list[str]:
    """A choice of penalties is told only if the fit uses it."""
    sentences = []
    for kind, result in (selection | ({} if stars is None else {"stars": stars})).items():
        selected = int(result["selected"])
        if kind in ("gap", "n_clusters"):
            sentences.append(
                f"Among {_span(result['n_clusters'].values)} clusters, {describe_rule(result)} "
                f"chose {selected}."
            )
        elif not departures(fit, result):
            rule = (
                f"stARS with β = {result.attrs['beta']:g}"
                if kind == "stars"
                else "cross-validation"
            )
            sentences.append(f"The penalties were chosen by {rule}.")
    if stars is None and (chosen := _chosen_by_stars(fit)):
        sentences.append(f"stARS chose {name_some(chosen).replace('lambda', 'λ')}.")
    return sentences


def _outcome(fit: xr.Dataset) -> list[str]:
    starts = convergence_table(fit)
    residual = starts.loc[starts["best"], "residual"].item()
    ending = "converged" if fit["converged"] else "stopped before convergence"
    which = f"The best of {len(starts)} starts" if len(starts) > 1 else "The one start"
    sentence = f"{which} (seed {fit.attrs['seed']}) {ending}, with a residual of {residual:.1e}"
    if fit.sizes["cluster"] == 1:
        return [f"{sentence}."]
    if len(starts) > 1:
        others = (starts["ari"] >= SAME_CLUSTERING_ARI).sum() - 1
        sentence += (
            f", and {counted(others, 'other')} reached its clustering (adjusted Rand index at "
            f"least {SAME_CLUSTERING_ARI})"
        )
    sizes = name_some((f"{size:,}" for size in cluster_sizes(fit)), most=fit.sizes["cluster"])
    return [f"{sentence}.", f"The clusters held {sizes} {member(fit)}s."]
