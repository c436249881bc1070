"""How often each criterion picks the true number of clusters, out of one to four.

python benchmarks/n_clusters.py [COHORTS_A_SETTING]

Cohorts from the authors' own simulator are added where ../shared holds them.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import SHARED
from tqdm import tqdm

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


def simulated():
    for family, settings in FAMILIES.items():
        for (number, setting), replicate in product(enumerate(settings), range(COHORTS)):
            yield family, setting, rp.simulate(**setting, seed=50_000 + 1000 * number + replicate)


def reference():
    path = SHARED / "reference" / "simulations.npz"
    for key, stack in np.load(path).items() if path.exists() else ():
        for matrices in stack if key.endswith("/covariance") else ():
            setting = {"n_clusters": int(key.split("_")[1][1]), "name": key}
            yield "the authors' simulator", setting, rp.Cohort.from_covariances(matrices, 177)


warnings.simplefilter("ignore", rp.RCCMWarning)
rows = []
for family, setting, cohort in tqdm([*simulated(), *reference()]):
    table = rp.select_n_clusters(cohort, range(1, 5), n_references=0, n_jobs=1, progress=False)
    right = table.choice.to_series() == setting["n_clusters"]
    rows.append({"cohorts": family, **right})
    if not right["distinct_loo"]:
        tqdm.write(f"missed: {setting} chose {int(table.selected)}; p = {table.p_value.values}")
groups = pd.DataFrame(rows).groupby("cohorts", sort=False)
print(groups.mean().round(3).assign(count=groups.size()).to_string())
