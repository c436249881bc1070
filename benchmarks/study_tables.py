"""Write docs/evidence/study.csv and its figure: a study's means beside the paper's.

Data: the summary that `rccm-prob study` writes, and paper_figures.csv. Without a summary it only
draws the figure again.

rccm-prob study --out study --replicates 20 --baseline-replicates 5
python benchmarks/study_tables.py study/summary.csv
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

TABLE = Path(__file__).parents[1] / "docs" / "evidence" / "study.csv"
KEYS = ["n_clusters", "magnitude", "overlap", "method", "tuning"]
RATES = [f"{level}_{rate}" for level in ("cluster", "subject") for rate in ("tpr", "fpr", "ppv")]
SCORES = ["ri", "ari", *RATES]
METHODS = {
    "joint": ("RCCM", "#0072B2"),
    "ward_ggl": ("Ward & GGL", "#E69F00"),
    "glasso_kmeans": ("GLasso & K-means", "#009E73"),
}
TUNINGS = {"stars": ("stARS", "o"), "cv": ("cross-validation", "x")}
PANELS = {
    "ari": "Adjusted Rand index",
    "cluster_tpr": "Cluster edges: true positive rate",
    "cluster_fpr": "Cluster edges: false positive rate",
    "subject_tpr": "Subject edges: true positive rate",
    "subject_fpr": "Subject edges: false positive rate",
}


def beside_the_paper(summary):
    paper = pd.read_csv(Path(__file__).with_name("paper_figures.csv"), comment="#")
    ours = summary[[*KEYS, "replicates", *SCORES]].round(2)
    return ours.merge(paper[[*KEYS, *SCORES]], "left", KEYS, suffixes=("", "_paper"))


def draw(table):
    figure = Figure(figsize=(9.6, 6.4), layout="constrained")
    names = list(PANELS)
    axes = figure.subplot_mosaic([names[:3], ["legend", *names[3:]]])
    for score, title in PANELS.items():
        ax = axes[score]
        ax.axline((0, 0), slope=1, color="0.7", linewidth=1, zorder=0)
        for method, (name, colour) in METHODS.items():
            for tuning, (tuned_by, marker) in TUNINGS.items():
                rows = table[(table.method == method) & (table.tuning == tuning)]
                style = {"color": colour, "marker": marker, "s": 22, "alpha": 0.75}
                ax.scatter(
                    rows[f"{score}_paper"], rows[score], label=f"{name}, {tuned_by}", **style
                )
        ax.set(xlim=(-0.07, 1.05), ylim=(-0.07, 1.05), xlabel="The paper", ylabel="Here")
        ax.set_title(title, fontsize=10)
    axes["legend"].axis("off")
    axes["legend"].legend(*ax.get_legend_handles_labels(), loc="center", frameon=False, fontsize=9)
    return figure


if __name__ == "__main__":
    if sys.argv[1:]:
        summary = pd.read_csv(sys.argv[1])
        table = beside_the_paper(summary)
        table.to_csv(TABLE, index=False)
        both = summary.join(table.filter(like="_paper")).drop(columns=KEYS[:3])
        print(both.groupby(KEYS[3:], sort=False).mean().round(2).T.to_string())
    draw(pd.read_csv(TABLE)).savefig(TABLE.with_suffix(".png"), dpi=100)
