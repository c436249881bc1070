"""The report's sections on the networks and the fit, each with a line on how to read it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import diagnostics as dx
from diagnostics.page.blocks import MOST_ROWS, Blocks, picture, plotted, tabled
from diagnostics.plots.brain import why_no_brain
from diagnostics.results import has_states, member, scan_noun, started_among_scores

_MOST_COVARIATES = 3
_WORTH_A_FIGURE = 0.05


def networks(fit: xr.Dataset) -> Blocks:
    yield plotted(
        "Cluster networks",
        "Each ROI has the same place in every panel. Red edges are positive partial correlations "
        "and blue ones negative; the wider, the stronger.",
        dx.plot_networks,
        fit,
    )
    if why_no_brain(fit) is None:
        yield plotted(
            "On the brain",
            "The strongest edges from behind, from the side and from above.",
            dx.plot_glass_brain,
            fit,
        )
    if fit.sizes["cluster"] == 1:
        yield plotted(
            "Partial correlations",
            "Every pair is shown below the diagonal, and only the network's edges above it.",
            dx.plot_matrices,
            fit,
        )
    yield plotted(
        "How members' networks differ",
        "p(1 − p), where p is the share of members that have the edge: white where they agree, and "
        "darkest where half have it.",
        dx.plot_edge_variance,
        fit,
    )


def membership(fit: xr.Dataset, stability: xr.Dataset | None) -> Blocks:
    if fit.sizes["cluster"] > 1:
        caution = (
            " The joint method pulls each subject toward its cluster before judging it, so its own "
            "responsibilities are overconfident: read the marginal ones."
        )
        yield plotted(
            "Certainty of the labels",
            f"On the left each {member(fit)} is a thin bar, wholly of its cluster's colour if that "
            "is sure even in a fit that left them out. On the right, entropy that appears only "
            "when they are left out means that they hold themselves in place."
            + (caution if fit.attrs["method"] == "joint" else ""),
            dx.plot_entropy,
            fit,
        )
        yield tabled(
            "Certainty by cluster",
            "Means over members. loo_probability is the leave-one-out probability of the label.",
            dx.entropy(fit, by="cluster").round(3),
        )
    if stability is not None:
        yield plotted(
            "Stability under resampling",
            "Each point is a refit on resampled subjects; at 1 the cluster came back whole.",
            dx.plot_stability,
            stability,
        )
    yield plotted(
        "Distance from the cluster",
        f"Each point is a {scan_noun(fit)}. Those above the line are described by no cluster.",
        dx.plot_outliers,
        fit,
    )
    if len(outliers := dx.outlying_subjects(fit)):
        yield tabled("Outlying subjects", "The farthest come first.", outliers)


def covariates(fit: xr.Dataset) -> Blocks:
    if (tests := dx.covariate_tests(fit)).empty:
        return
    yield tabled(
        "Clusters against covariates",
        "An effect runs from 0, unrelated, to 1. The p-values do not allow for the number of rows. "
        "A nuisance is site, motion or scan length; n_samples is the number of volumes."
        + " The tests allow for a person's scans being alike. States that follow a task or "
        "condition are what one hopes to find, and no confound." * has_states(fit),
        tests,
    )
    # The first is shown in any case, and others only where there is something to see.
    related = tests.index[(tests["p_value"] < _WORTH_A_FIGURE) | (tests.index == tests.index[0])]
    for name in related[:_MOST_COVARIATES]:
        table, reading = (
            dx.covariate_table(fit, name),
            "Clusters that are unrelated to it look alike.",
        )
        height = np.clip(1.2 + 0.2 * table.shape[1], 2.4, 5.2)
        yield plotted(f"Clusters by {name}", reading, dx.plot_covariate, fit, name, height=height)
        if table.shape[1] <= MOST_ROWS:
            yield tabled("", "", table)


def starts(fit: xr.Dataset) -> Blocks:
    search = "mixture on scores" if started_among_scores(fit) else "Wishart mixture"
    if fit.sizes["iteration"] > 1:
        yield plotted(
            "Trajectories",
            f"Each line is a start of the {search}. On the left no line may rise, and those that "
            "end at 0 match the best. On the right a start has converged once it is below the "
            "line at tol.",
            dx.plot_trajectories,
            fit,
        )
    yield tabled(
        "Starts, best first",
        "gap is the objective above the best's, and ari the agreement with its labels (1 is full).",
        dx.convergence_table(fit)
        .sort_values(["optimum", "best"], ascending=[True, False], kind="stable")
        .drop(columns="best")
        .assign(gap=lambda table: table["gap"].round(2)),
    )
    if fit.sizes["cluster"] == 1 or fit.sizes["start"] == 1:
        return
    yield tabled(
        "Distinct optima",
        "n_moved counts the members that an optimum puts in another cluster than the fit does.",
        dx.optima_table(fit).round({"gap": 2}),
    )
    if (dependent := dx.start_dependent_subjects(fit)).empty:
        return
    yield plotted(
        "Agreement between starts",
        "Where starts agree, the left map is dark throughout and the right has solid blocks.",
        dx.plot_start_agreement,
        fit,
    )
    yield tabled(
        "Subjects whose label depends on the start",
        "start_support is the share of starts that give the label. gap belongs to the best "
        "start that does not; a start with a gap above about 6 fits clearly worse.",
        dependent.round({"gap": 2}),
    )


def tuning(stars: xr.Dataset | None, selection: dict[str, xr.Dataset]) -> Blocks:
    shown: dict[str, tuple[str, str, Callable[..., Any]]] = {
        "n_clusters": (
            "The number of clusters",
            "Each criterion's own choice is ringed; the one with the bold title decides. A number "
            "of clusters without a point was ruled out or failed.",
            dx.plot_criteria,
        ),
        "gap": (
            "Gap statistic",
            "The choice is the fewest clusters whose gap is within a standard error of the next.",
            dx.plot_gap,
        ),
        "cross_validation": (
            "Cross-validation",
            "Higher is better. A choice at the end of the grid may hide a better one beyond it.",
            dx.plot_cross_validation,
        ),
    }
    for kind, result in selection.items():
        yield plotted(*shown[kind], result)
    if stars is not None:
        yield plotted(
            "stARS instability",
            "The choice is the densest candidate whose running maximum stays within β.",
            dx.plot_instability,
            stars,
        )
        if np.isfinite(stars["edge_frequency"].values[int(stars["selected"])]).any():
            yield plotted(
                "Edge frequency at the choice",
                "A dark pair is an edge in most subjects and subsamples, and a white one in none.",
                dx.plot_edge_frequency,
                stars,
            )


def posterior_figures(posterior: Any, predictive: Any) -> Blocks:
    if posterior is not None or predictive is not None:
        from diagnostics.posterior import report_figures

        for title, reading, figure in report_figures(posterior, predictive):
            yield picture(title, reading, figure)
