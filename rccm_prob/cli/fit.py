"""`rccm-prob fit`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from rccm_prob.cli import options
from rccm_prob.cli.cluster import on_scheduler
from rccm_prob.cli.flags import spelled_as_flags
from rccm_prob.cli.output import check_free, staged
from rccm_prob.cli.report_helper import started_helper
from rccm_prob.cli.summary import (
    COVARIATE_FILE,
    FIT_FILES,
    PERSON_FILE,
    POSTERIOR_FILE,
    SELECTION_FILE,
    describe_fit,
    write_fit,
)
from rccm_prob.errors import name_some, warn

# From this many ROIs the posterior's draws are independent, and large.
_MANY_ROIS, _DRAWS_OF_MANY_ROIS = 30, 250


def _input(text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel="Input", **more)


def _model(text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel="Model", **more)


@spelled_as_flags
def fit(
    context: typer.Context,
    files: Annotated[list[str], typer.Argument(help="Scans: files, quoted globs or folders.")],
    clusters: Annotated[
        str,
        typer.Option(metavar="3|1-6", help="The number of clusters, or a range to choose from."),
    ],
    out: options.Out,
    rois: Annotated[list[str] | None, _input("Use only these ROIs.", metavar="A,B")] = None,
    exclude: Annotated[list[str] | None, _input("Leave these columns out.", metavar="A,B")] = None,
    layout: Annotated[str, _input("auto, time_by_roi or roi_by_time.")] = "auto",
    atlas: Annotated[Path | None, _input("Table of ROI names and coordinates.")] = None,
    participants: Annotated[Path | None, _input("Table of site, diagnosis or motion.")] = None,
    sessions: Annotated[
        str | None, _input("Sessions tables, if not where BIDS keeps them.", metavar="GLOB")
    ] = None,
    subjects: Annotated[
        str | None, _input("Names of the subjects, in the order of the inputs.", metavar="A,B|FILE")
    ] = None,
    missing: Annotated[
        list[str] | None, _input("Codes for a missing value; '' for none.", metavar="-9999,99")
    ] = None,
    censor: Annotated[
        list[str] | None, _input("Files that mark volumes to leave out.", metavar="GLOB")
    ] = None,
    no_censor: Annotated[bool, _input("Pass over XCP-D's _outliers.tsv.", "--no-censor")] = False,
    subject_column: Annotated[
        str | None, _input("Column that names subjects in a long table.")
    ] = None,
    subject_axis: Annotated[int | None, _input("Axis of subjects in a 3-D array.")] = None,
    variable: Annotated[str | None, _input("Array or sheet to read within each file.")] = None,
    header: Annotated[
        bool | None, _input("Whether the first row names the ROIs.", "--header/--no-header")
    ] = None,
    encoding: Annotated[str | None, _input("Encoding of text files, such as cp1252.")] = None,
    ignore: Annotated[list[str] | None, _input("Skip files that match.", metavar="GLOB")] = None,
    join_runs: Annotated[bool, _input("Join each subject's runs.", "--join-runs")] = False,
    standardize: Annotated[bool, _input("Scale each series to unit variance.")] = True,
    n_samples: Annotated[
        int | None, _input("The files are connectivity matrices from this many volumes.")
    ] = None,
    n_confounds: Annotated[
        str | None,
        _input("Regressors removed from each scan, or their column.", metavar="36|COLUMN"),
    ] = None,
    fisher_z: Annotated[
        bool | None, _input("Whether the matrices are Fisher z.", "--fisher-z/--no-fisher-z")
    ] = None,
    vectorized: Annotated[
        str | None, _input("Order of connectomes stored as vectors: lower, upper or nilearn.")
    ] = None,
    adjust_for: Annotated[
        list[str] | None,
        _model("Columns of --participants that must not make the clusters.", metavar="A,B"),
    ] = None,
    n_factors: Annotated[str, _model("Continuous factors: auto, or a number from 0.")] = "auto",
    person: Annotated[
        str | None,
        _model("Column that says whose scan each is, as participant_id.", metavar="COLUMN"),
    ] = None,
    cluster_by: Annotated[
        str, _model("person; or scan, for states that a person moves between.")
    ] = "person",
    posterior: Annotated[
        bool, _model("Sample the posterior, for 90% intervals of the edges.", "--posterior")
    ] = False,
    method: Annotated[str, _model("marginal, or joint for the paper's estimator.")] = "marginal",
    lambda1: Annotated[float | None, _model("Lasso penalty on subjects.")] = None,
    lambda2: Annotated[float | None, _model("Wishart degrees of freedom.")] = None,
    lambda3: Annotated[float | None, _model("Lasso penalty on clusters.")] = None,
    effective_n: Annotated[str | None, _model("auto, nominal or a number.")] = None,
    fdr: Annotated[float, _model("False discovery rate of edges.")] = 0.05,
    n_starts: Annotated[int | None, _model("Starts; 10 by default.")] = None,
    init: Annotated[
        str, _model("First start: auto, ward, random, tangent, partial, correlation.")
    ] = "auto",
    stop: Annotated[str, _model("residual, or paper for the paper's rule.")] = "residual",
    tol: Annotated[float, _model("Optimality residual to reach.")] = 1e-6,
    max_iter: Annotated[int, _model("Most iterations of a start.")] = 1000,
    seed: options.Seed = 0,
    n_jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Fit scans, and write fit.nc, subjects.csv, edges.csv and report.html."""
    counts = options.whole_numbers("--clusters", clusters)
    covariates = options.names(adjust_for)
    optional = {COVARIATE_FILE: covariates, PERSON_FILE: person, POSTERIOR_FILE: posterior}
    files_out = [*FIT_FILES, *(name for name, wanted in optional.items() if wanted)]
    check_free(out, [*files_out, SELECTION_FILE], force)
    # Draws are too large to send, so a helper would only sit idle.
    helper = None if posterior else context.with_resource(started_helper(n_jobs))
    import rccm_prob as rp

    if person:
        # The reader's advice to give person has been followed.
        warnings.filterwarnings("ignore", ".* several runs or sessions", rp.RCCMWarning)
    cohort = rp.read_cohort(
        files,
        rois=options.names(rois),
        exclude=options.names(exclude),
        layout=layout,
        atlas=atlas,
        participants=[participants, sessions],
        subjects=options.names_or_file(subjects),
        missing=options.names(missing),
        censor=censor or (False if no_censor else None),
        subject_column=subject_column,
        subject_axis=subject_axis,
        variable=variable,
        header="auto" if header is None else header,
        encoding=encoding,
        ignore=ignore or None,
        join_runs=join_runs,
        standardize=standardize,
        n_samples=n_samples,
        n_confounds=_number_or_word(n_confounds),
        fisher_z=fisher_z,
        vectorized=vectorized,
        progress=not quiet,
    )
    settings: dict[str, Any] = {
        "adjust_for": covariates,
        "n_factors": int(n_factors) if n_factors.isdecimal() else n_factors,
        "person": person,
        "cluster_by": cluster_by,
        "method": method,
        "lambda1": lambda1,
        "lambda2": lambda2,
        "lambda3": lambda3,
        "effective_n": _number_or_word(effective_n),
        "fdr": fdr,
        "n_starts": n_starts,
        "init": init,
        "stop": stop,
        "tol": tol,
        "max_iter": max_iter,
        "seed": seed,
        "n_jobs": n_jobs,
        "progress": not quiet,
    }
    with on_scheduler(scheduler):
        selection = rp.select_n_clusters(cohort, counts, **settings) if len(counts) > 1 else None
        count = counts[0] if selection is None else int(selection.selected)
        result = rp.fit(cohort, count, **settings)
        shared = {name: settings[name] for name in ("seed", "n_jobs", "progress")}
        if cohort.n_rois >= _MANY_ROIS:
            shared["draws"] = _DRAWS_OF_MANY_ROIS
        draws = rp.sample_posterior(result, **shared) if posterior else None
    replaced = (out / "fit.nc").exists()
    with staged(out) as stage:
        write_fit(result, stage, selection, draws, helper)
    if selection is None:
        # It belonged to the fit that --force has just replaced.
        (out / SELECTION_FILE).unlink(missing_ok=True)
    else:
        files_out.append(SELECTION_FILE)
    left = [name for name in optional if name not in files_out and (out / name).exists()]
    if replaced and left:
        warn(f"{out} still holds {name_some(left)} from before, which this fit did not write.")
    typer.echo(describe_fit(result, selection, draws))
    typer.echo(f"Wrote {', '.join(files_out)} to {out}")


def _number_or_word(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
