"""Were the penalties and the number of clusters well chosen, and does the fit use them?"""

import json

import numpy as np
import xarray as xr

from diagnostics.checks.outcome import Outcome, grade
from diagnostics.errors import counted, name_some


def candidate_parameters(result: xr.Dataset, candidate: int) -> dict[str, float]:
    """A candidate's tuning parameters, without those that were left to be estimated."""
    names = json.loads(result.attrs["parameters"])
    values = {name: float(result[name].values[candidate]) for name in names}
    return {name: value for name, value in values.items() if not np.isnan(value)}


def describe_candidate(result: xr.Dataset, candidate: int) -> str:
    parameters = candidate_parameters(result, candidate).items()
    return ", ".join(f"{name}={value:.4g}" for name, value in parameters if value) or "no penalty"


def describe_rule(result: xr.Dataset) -> str:
    """What chose a number of clusters, in the result's own words."""
    if result.attrs["kind"] == "gap":
        return "the gap statistic"
    if "p_value" in result:
        return "the test for a gap between every two clusters"
    return f"the criterion “{result[result.attrs['rule']].attrs['long_name']}”"


def departures(fit: xr.Dataset, result: xr.Dataset) -> list[str]:
    """The fit's penalties that are not the chosen ones."""
    return [
        f"{name}={float(fit[name]):.4g}"
        for name, chosen in candidate_parameters(result, int(result["selected"])).items()
        if name in fit and not np.isclose(float(fit[name]), chosen, rtol=1e-3)
    ]


def _judge_choice(result: xr.Dataset, rule: str, value: float, unused: list[str]) -> Outcome:
    """What can be wrong with any choice from a grid of penalties."""
    found = f"{rule} chose {describe_candidate(result, int(result['selected']))}"
    failed = int((result["status"].values != "ok").sum())
    if result["at_grid_edge"]:
        return Outcome("warn", value, f"{found}, at the edge of its grid; widen the grid.")
    if unused:
        advice = f"{found}, but the fit has {name_some(unused)}; refit with the choice."
        return Outcome("warn", value, advice)
    if failed:
        advice = f"{found}, but {counted(failed, 'candidate')} failed; see its status variable."
        return Outcome("warn", value, advice)
    return Outcome("pass", value, f"{found}, inside its grid.")


def stars_choice(stars: xr.Dataset, unused: list[str]) -> Outcome:
    value = float(stars["monotone_instability"].values[int(stars["selected"])])
    beta = stars.attrs["beta"]
    if not value <= beta:
        advice = f"No candidate's instability is within beta={beta:g}; add larger penalties."
        return Outcome("fail", value, advice)
    if stars["empty_graph"]:
        advice = "stARS chose networks without edges; use a finer grid or a larger beta."
        return Outcome("fail", value, advice)
    return _judge_choice(stars, "stARS", value, unused)


def cross_validation_choice(result: xr.Dataset, unused: list[str]) -> Outcome:
    score = float(result["score"].values[int(result["selected"])])
    return _judge_choice(result, "Cross-validation", score, unused)


def penalty_choices(fit: xr.Dataset, results: list[xr.Dataset]) -> dict[str, Outcome]:
    """Judge stARS and cross-validation. A fit need follow only one, and without a lasso none."""
    judges = {"stars": stars_choice, "cross_validation": cross_validation_choice}
    untuned = fit.attrs["method"] == "marginal" and not (fit["lambda1"] or fit["lambda3"])
    followed = untuned or any(not departures(fit, result) for result in results)
    return {
        f"{result.attrs['kind']}_choice": judges[result.attrs["kind"]](
            result, [] if followed else departures(fit, result)
        )
        for result in results
    }


def n_clusters_choice(fit: xr.Dataset, result: xr.Dataset) -> Outcome:
    """For the result of `select_n_clusters` or of `gap_statistic`."""
    selected, fitted = int(result["selected"]), fit.sizes["cluster"]
    tried = result["n_clusters"].values
    rule = "subtype test" if "p_value" in result else f"{result.attrs.get('rule', 'gap')} criterion"
    found = f"The {rule} chose {counted(selected, 'cluster')}"
    if selected != fitted:
        return Outcome(
            grade(warn=True, fail=selected == 1),
            selected,
            f"{found}, but the fit has {fitted}; refit with n_clusters={selected}.",
        )
    if selected == tried.max() or selected == tried.min() > 1:
        advice = f"{found}, at the end of the range tried; widen the range."
        return Outcome("warn", selected, advice)
    return Outcome("pass", selected, f"{found}, as the fit has.")
