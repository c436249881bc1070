"""How often each criterion picks the true number of clusters, out of one to five.

python benchmarks/n_clusters.py [COHORTS_A_SETTING]
"""

import sys
import warnings
from itertools import product

import pandas as pd

import rccm_prob as rp

COHORTS = int(sys.argv[1]) if len(sys.argv) > 1 else 20
GROUPED = [
    {"n_clusters": count, "magnitude": magnitude, "overlap": overlap}
    for count, magnitude, overlap in product((2, 3), ("high", "low"), (0.2, 0.5, 0.8))
]
KINDS = [{"magnitude": "high"}, {"magnitude": "low"}, {"lambda2": 60}]
FAMILIES = {
    "the paper's 12 settings": GROUPED,
    "no groups, white": [{"n_clusters": 1, **kind} for kind in KINDS],
    "no groups, AR(1) 0.8": [{"n_clusters": 1, "autocorrelation": 0.8, **kind} for kind in KINDS],
}

warnings.simplefilter("ignore", rp.RCCMWarning)
rows = []
for family, settings in FAMILIES.items():
    for (number, setting), replicate in product(enumerate(settings), range(COHORTS)):
        cohort = rp.simulate(**setting, seed=50_000 + 1000 * number + replicate)
        table = rp.select_n_clusters(cohort, range(1, 6), n_references=0, progress=False)
        right = table.choice.to_series() == setting["n_clusters"]
        rows.append({"cohorts": family, **right})
        if not right["distinct_loo"]:
            print(f"missed: {setting} chose {int(table.selected)}", file=sys.stderr)
groups = pd.DataFrame(rows).groupby("cohorts", sort=False)
print(groups.mean().round(3).assign(count=groups.size()).to_string())
