"""Print the tables of docs/study.md: a study's means beside the paper's.

rccm-prob study --out study --replicates 20 --baseline-replicates 5
python benchmarks/study_tables.py study/summary.csv
"""

import sys
from pathlib import Path

import pandas as pd

SETTING = ["n_clusters", "magnitude", "overlap"]
KEYS = [*SETTING, "method", "tuning"]
METHODS = {
    "marginal": "Default",
    "joint": "RCCM",
    "ward_ggl": "Ward & GGL",
    "glasso_kmeans": "GLasso & K-means",
}
RATES = {
    f"{level}_{rate}": f"{rate.upper()} {mark}"
    for level, mark in (("cluster", "g"), ("subject", "k"))
    for rate in ("tpr", "fpr", "ppv")
}
SCORES = {"ri": "RI", "ari": "ARI", **RATES}


def cell(row, name):
    mine, theirs = row.get(name), row.get(f"{name}_paper")
    text = "" if pd.isna(mine) else f"{mine:z.2f}"
    return text if pd.isna(theirs) else f"{text or '–'} ({theirs:z.2f})"


def show(title, header, rows):
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(cells), "|")


ours = pd.read_csv(sys.argv[1])
if ours.failed.any():
    print("Left out of the means:", ours.loc[ours.failed > 0, [*KEYS, "failed"]], sep="\n")
paper = pd.read_csv(Path(__file__).with_name("paper_figures.csv"), comment="#")
both = ours.merge(paper, "left", KEYS, suffixes=("", "_paper"))
both["setting"] = both[SETTING].astype(str).agg(", ".join, axis=1)

means = both.groupby(["method", "tuning"], sort=False).mean(numeric_only=True)
columns = {"ari": "ARI", **RATES, "cluster_f1": "F1 g", "subject_f1": "F1 k"}
tunings = {"none": "none", "stars": "stARS", "cv": "CV"}
rows = [
    [METHODS[m], tunings[t], *(cell(row, name) for name in columns)]
    for (m, t), row in means.iterrows()
]
show("Means over the 12 settings", ["Method", "Tuning", *columns.values()], rows)

for title, wanted in (
    ("Tuned by stARS", ("none", "stars")),
    ("Tuned by cross-validation", ("cv",)),
):
    part = both[both.tuning.isin(wanted)]
    names = part.setting.mask(part.setting.duplicated(), "")
    rows = [
        [names[i], METHODS[row.method], *(cell(row, name) for name in SCORES)]
        for i, row in part.iterrows()
    ]
    show(title, ["Setting", "Method", *SCORES.values()], rows)

joint, default = (
    both[both.gap_correct.notna() & (both.method == m)] for m in ("joint", "marginal")
)
rows = [
    [a.setting, cell(a, "gap_correct"), cell(b, "gap_correct"), cell(b, "rule_correct")]
    for (_, a), (_, b) in zip(joint.iterrows(), default.iterrows(), strict=True)
]
show("The true number of clusters", ["Setting", "Gap, RCCM", "Gap, default", "Default rule"], rows)
