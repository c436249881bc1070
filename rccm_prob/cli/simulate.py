"""`rccm-prob simulate` and `rccm-prob demo`."""

from pathlib import Path
from typing import Annotated

import typer

from rccm_prob.cli import options
from rccm_prob.cli.output import check_free, staged
from rccm_prob.cli.summary import FIT_FILES, describe_fit, write_fit

_TRUTH = "truth.nc"
_SCANS = "sub-*_timeseries.tsv"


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
    seed: options.Seed = 0,
    force: options.Force = False,
) -> None:
    """Simulate a cohort: one table a subject, and truth.nc."""
    import rccm_prob as rp

    earlier = {path.name for path in out.glob(_SCANS)}
    check_free(out, [_TRUTH, *sorted(earlier)], force)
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
        seed=seed,
    )
    names = [f"{subject}_timeseries.tsv" for subject in truth.subject.values]
    if strays := sorted(earlier - set(names)):
        raise rp.InputError(
            f"{out} holds other scans, such as {strays[0]}, which would mix with the new cohort. "
            "Remove them or choose another --out."
        )
    with staged(out) as stage:
        rp.save(truth, stage / _TRUTH)
        for name, scan in zip(names, truth.series, strict=True):
            scan.to_pandas().to_csv(stage / name, sep="\t", index=False)
    typer.echo(f"Wrote {len(names)} scans as {out / _SCANS}, and their truth as {out / _TRUTH}")


def demo(
    out: options.Out = Path("rccm-demo"), seed: options.Seed = 0, force: options.Force = False
) -> None:
    """Simulate a cohort of the paper's size, fit it, and write the result, figures and report."""
    figures = ("networks", "trajectories", "entropy")
    check_free(out, [*FIT_FILES, *(f"{name}.png" for name in figures)], force)
    import diagnostics as dx
    import rccm_prob as rp

    truth = rp.simulate(3, seed=seed)
    result = rp.fit(truth, 3)
    with staged(out) as stage:
        write_fit(result, stage)
        for name in figures:
            getattr(dx, f"plot_{name}")(result).figure.savefig(stage / f"{name}.png", dpi=150)
    score = rp.scores(result, truth)
    typer.echo(describe_fit(result))
    typer.echo(
        f"Against the truth: adjusted Rand index {score.ari:.2f}, edge F1 {score.cluster_f1:.2f} "
        f"for clusters and {score.subject_f1:.2f} for subjects"
    )
    typer.echo(f"Wrote the result and figures to {out}; open {out / 'report.html'}")
