"""What the commands that fit write and print."""

from pathlib import Path
from typing import TYPE_CHECKING

from rccm_prob.cli.output import write_csv

if TYPE_CHECKING:
    import xarray as xr

FIT_FILES = ("fit.nc", "subjects.csv", "edges.csv", "report.html")
SELECTION_FILE = "selection.nc"


def write_fit(fit: "xr.Dataset", folder: Path, selection: "xr.Dataset | None" = None) -> None:
    import diagnostics as dx
    from rccm_prob.results.storage import save

    save(fit, folder / "fit.nc")
    if selection is not None:
        save(selection, folder / SELECTION_FILE)
    write_csv(dx.subject_table(fit).reset_index(), folder / "subjects.csv")
    write_csv(dx.edge_table(fit), folder / "edges.csv")
    dx.report(fit, folder / "report.html", selection=selection)


def describe_fit(fit: "xr.Dataset", selection: "xr.Dataset | None" = None) -> str:
    import diagnostics as dx

    sizes = [int((fit.label == g).sum()) for g in fit.cluster]
    edges = (fit.cluster_edge.sum(("roi", "roi_2")) // 2).values.tolist()
    penalties = ", ".join(
        f"{name} {float(fit[name]):.4g}" for name in ("lambda1", "lambda2", "lambda3") if fit[name]
    )
    converged = int((fit.start_status == "converged").sum())
    merged = int((fit.start_status == "merged").sum())
    starts = f"{converged} of {fit.start.size} starts converged"
    starts += f", and {merged} merged with others" * bool(merged)
    cohort = f"{fit.sizes['subject']} subjects, {fit.sizes['roi']} ROIs"
    lines = [
        f"{cohort}; method {fit.attrs['method']}, {penalties}",
        f"Cluster sizes {sizes}, edges {edges}; {starts}",
    ]
    if selection is not None:
        tried, chosen = selection.n_clusters.values.tolist(), int(selection.selected)
        lines.insert(
            1, f"Of {tried} clusters, {chosen} was selected" + ": no groups" * (chosen == 1)
        )
    audit = dx.audit(fit, selection=selection)
    lines.append(dx.verdict(audit))
    lines += [
        f"  {row.status} {name}: {row.advice}"
        for name, row in audit[audit.status != "pass"].iterrows()
    ]
    return "\n".join(lines)
