"""`rccm-prob simulate` and `rccm-prob demo`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from rccm_prob.cli import options
from rccm_prob.cli.head_start import loop_compiled_meanwhile
from rccm_prob.cli.output import check_free, staged
from rccm_prob.cli.report_helper import begin_report, started_helper
from rccm_prob.cli.summary import COVARIATE_FILE, FIT_FILES, describe_fit, write_fit
from rccm_prob.errors import InputError

_TRUTH = "truth.nc"
_PEOPLE = "participants.tsv"
_SCANS = "sub-*_timeseries.tsv"
_DEMO: dict[str, Any] = {
    "cluster_sizes": [110, 70],
    "n_rois": 16,
    "lambda2": 300,
    "separation": 0.4,
    "n_sites": 3,
    "site_effect": 0.15,
    "covariates": {"age": 0.05},
    "n_factors": 2,
    "factor_strength": 0.25,
}


def simulate(
    out: options.Out,
    clusters: Annotated[int, typer.Option(help="The number of clusters.")] = 3,
    n_subjects: Annotated[int | None, typer.Option(help="By default the paper's 104.")] = None,
    n_rois: Annotated[int, typer.Option(help="The number of ROIs.")] = 10,
    n_samples: Annotated[int, typer.Option(help="Volumes in each scan.")] = 177,
    graph: Annotated[str, typer.Option(help="hub or random.")] = "hub",
    magnitude: Annotated[str, typer.Option(help="Strength of edges: high or low.")] = "high",
    overlap: Annotated[float, typer.Option(help="Share of edges that clusters treat alike.")] = 0.2,
    lambda2: Annotated[float | None, typer.Option(help="Draw subjects from this Wishart.")] = None,
    autocorrelation: Annotated[float, typer.Option(help="AR(1) coefficient.")] = 0.0,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Band-pass filter, in cycles a volume."),
    ] = None,
    n_confounds: Annotated[int, typer.Option(help="Confounds to regress out of each scan.")] = 0,
    separation: Annotated[float, typer.Option(help="From 0, no groups, to 1, the paper's.")] = 1.0,
    n_sites: Annotated[int, typer.Option(help="The number of sites.")] = 1,
    site_effect: Annotated[float, typer.Option(help="Their change in partial correlation.")] = 0.1,
    covariates: Annotated[
        list[str] | None, typer.Option(metavar="age=0.05,...", help="Numbers, with their effects.")
    ] = None,
    n_factors: Annotated[int, typer.Option(help="Directions of continuous variation.")] = 0,
    factor_strength: Annotated[float, typer.Option(help="Their change in log variance.")] = 0.4,
    n_visits: Annotated[int | None, typer.Option(help="Scans of each person.")] = None,
    lambda_visit: Annotated[
        float | None, typer.Option(help="Draw a person's scans from this Wishart.")
    ] = None,
    cluster_by: Annotated[str, typer.Option(help="person; or scan, for states.")] = "person",
    seed: options.Seed = 0,
    force: options.Force = False,
) -> None:
    """Simulate a cohort: one table a scan, truth.nc, and participants.tsv if it has covariates."""
    import pandas as pd

    import rccm_prob as rp

    earlier = {path.name for path in out.glob(_SCANS)}
    effects = _effects(covariates)
    columns = ["site"] * (n_sites > 1) + list(effects)
    check_free(out, [_TRUTH, *[_PEOPLE] * bool(columns), *sorted(earlier)], force)
    truth = rp.simulate(
        clusters,
        n_subjects=n_subjects,
        n_rois=n_rois,
        n_samples=n_samples,
        graph=graph,
        magnitude=magnitude,
        overlap=overlap,
        lambda2=lambda2,
        autocorrelation=autocorrelation,
        band=band,
        n_confounds=n_confounds,
        separation=separation,
        n_sites=n_sites,
        site_effect=site_effect,
        covariates=effects,
        n_factors=n_factors,
        factor_strength=factor_strength,
        n_visits=n_visits,
        lambda_visit=lambda_visit,
        cluster_by=cluster_by,
        seed=seed,
    )
    names = [f"{subject}_timeseries.tsv" for subject in truth.subject.values]
    if strays := sorted(earlier - set(names)):
        raise InputError(
            f"{out} holds other scans, such as {strays[0]}, which would mix with the new cohort. "
            "Remove them or choose another --out."
        )
    with staged(out) as stage:
        rp.save(truth, stage / _TRUTH)
        if columns:
            people = truth.coords.get("participant_id", truth.subject).values
            table = pd.DataFrame({"participant_id": people, **{c: truth[c] for c in columns}})
            table.drop_duplicates("participant_id").to_csv(stage / _PEOPLE, sep="\t", index=False)
        for name, scan in zip(names, truth.series, strict=True):
            scan.to_pandas().to_csv(stage / name, sep="\t", index=False)
    typer.echo(f"Wrote {len(names)} scans as {out / _SCANS}, and their truth as {out / _TRUTH}")
    if columns:
        typer.echo(
            f"Their {', '.join(columns)} {'are' if columns[1:] else 'is'} in {out / _PEOPLE}"
        )


def _effects(given: list[str] | None) -> dict[str, float]:
    """
    >>> _effects(["age=0.05,mean_fd=0.1"])
    {'age': 0.05, 'mean_fd': 0.1}
    """
    try:
        pairs = [part.split("=") for part in options.names(given) or []]
        return {name.strip(): float(size) for name, size in pairs}
    except ValueError:
        raise InputError(
            f"--covariates takes names with sizes, as age=0.05; got {given}."
        ) from None


def demo(
    context: typer.Context,
    out: options.Out = Path("rccm-demo"),
    seed: options.Seed = 0,
    force: options.Force = False,
) -> None:
    """Simulate groups hidden by sites and factors, find them, and write the figures and report."""
    figures = ("networks", "differences", "variation", "trajectories", "entropy")
    check_free(out, [*FIT_FILES, COVARIATE_FILE, *(f"{name}.png" for name in figures)], force)
    helper = context.with_resource(started_helper(None))
    context.with_resource(loop_compiled_meanwhile())
    import diagnostics as dx
    import rccm_prob as rp

    truth = rp.simulate(2, seed=seed, **_DEMO)
    result = rp.fit(truth, 2, adjust_for=["site", "age"])
    begin_report(helper, result)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rp.RCCMWarning)
        plain = rp.fit(truth, 2, n_factors=0, n_starts=3)
    with staged(out) as stage:
        for name in figures:
            figure = getattr(dx, f"plot_{name}")(result).figure
            figure.set_dpi(150)
            figure.canvas.print_png(stage / f"{name}.png")  # savefig would draw it twice.
        write_fit(result, stage, helper=helper)
    score = rp.scores(result, truth)
    typer.echo("Simulated two groups at several sites, who vary with age and along factors too")
    typer.echo(describe_fit(result))
    typer.echo(
        f"Against the truth: adjusted Rand index {score.ari:.2f}, and "
        f"{rp.scores(plain, truth).ari:z.2f} without covariates and factors; edge F1 "
        f"{score.cluster_f1:.2f} for clusters"
    )
    typer.echo(f"Wrote the result and figures to {out}; open {out / 'report.html'}")
