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
    return ", ".join(f"{name}={value:.4g}" for name, value in parameters) or "no penalty"


def _judge_choice(fit: xr.Dataset, result: xr.Dataset, rule: str, value: float) -> Outcome:
    """What can be wrong with any choice from a grid of penalties."""
    selected = int(result["selected"])
    found = f"{rule} chose {describe_candidate(result, selected)}"
    failed = int((result["status"].values != "ok").sum())
    unused = [
        f"{name}={float(fit[name]):.4g}"
        for name, chosen in candidate_parameters(result, selected).items()
        if name in fit and not np.isclose(float(fit[name]), chosen, rtol=1e-3)
    ]
    if result["at_grid_edge"]:
        return Outcome("warn", value, f"{found}, at the edge of its grid; widen the grid.")
    if unused:
        advice = f"{found}, but the fit has {name_some(unused)}; refit with the choice."
        return Outcome("warn", value, advice)
    if failed:
        advice = f"{found}, but {counted(failed, 'candidate')} failed; see its status variable."
        return Outcome("warn", value, advice)
    return Outcome("pass", value, f"{found}, inside its grid.")


def stars_choice(fit: xr.Dataset, stars: xr.Dataset) -> Outcome:
    value = float(stars["monotone_instability"].values[int(stars["selected"])])
    beta = stars.attrs["beta"]
    if not value <= beta:
        advice = f"No candidate's instability is within beta={beta:g}; add larger penalties."
        return Outcome("fail", value, advice)
    if stars["empty_graph"]:
        advice = "stARS chose networks without edges; use a finer grid or a larger beta."
        return Outcome("fail", value, advice)
    return _judge_choice(fit, stars, "stARS", value)


def cross_validation_choice(fit: xr.Dataset, result: xr.Dataset) -> Outcome:
    score = float(result["score"].values[int(result["selected"])])
    return _judge_choice(fit, result, "Cross-validation", score)


def n_clusters_choice(fit: xr.Dataset, result: xr.Dataset) -> Outcome:
    """For the result of `select_n_clusters` or of `gap_statistic`."""
    selected, fitted = int(result["selected"]), fit.sizes["cluster"]
    tried = result["n_clusters"].values
    rule = result.attrs["rule"] if result.attrs["kind"] == "n_clusters" else "gap"
    found = f"The {rule} criterion chose {counted(selected, 'cluster')}"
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
