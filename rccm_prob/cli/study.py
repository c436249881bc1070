"""`rccm-prob study`."""

from typing import Annotated

import typer

from rccm_prob.cli import options
from rccm_prob.cli.cluster import on_scheduler
from rccm_prob.cli.output import check_free, staged, write_csv
from rccm_prob.errors import InputError

_TABLES = ("replicates.csv", "summary.csv")


def study(
    out: options.Out,
    replicates: Annotated[int, typer.Option(help="Cohorts a setting; the paper used 100.")] = 100,
    baseline_replicates: Annotated[
        int | None, typer.Option(help="Fewer cohorts for the two baselines.")
    ] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Some of marginal, joint, ward_ggl, glasso_kmeans."),
    ] = None,
    settings: Annotated[str, typer.Option(help="Which of the paper's 12 settings.")] = "1-12",
    seed: options.Seed = 0,
    n_jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Run the paper's simulation study. Run it again to resume, or to add replicates."""
    chosen = options.whole_numbers("--settings", settings)
    if chosen[0] < 1 or chosen[-1] > 12:
        raise InputError(f"--settings are numbered from 1 to 12; got {settings!r}.")
    # A study's own tables are rebuilt from its cells, so replacing them loses nothing.
    check_free(out, _TABLES, force or (out / "cells").is_dir())
    from rccm_prob.study.design import METHODS
    from rccm_prob.study.runner import run_study, summarise

    with on_scheduler(scheduler):
        rows = run_study(
            out / "cells",
            replicates=replicates,
            baseline_replicates=baseline_replicates,
            methods=options.names(methods) or list(METHODS),
            settings=[number - 1 for number in chosen],
            seed=seed,
            n_jobs=n_jobs,
            progress=not quiet,
        )
    summary = summarise(rows)
    with staged(out) as stage:
        for name, table in zip(_TABLES, (rows, summary), strict=True):
            write_csv(table, stage / name)
    shown = summary.columns.intersection(["ari", "cluster_f1", "subject_f1"])
    typer.echo(summary.groupby(["method", "tuning"], sort=False)[shown].mean().round(3).to_string())
    typer.echo(f"Wrote {' and '.join(_TABLES)} to {out}")
