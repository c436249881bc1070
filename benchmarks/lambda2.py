"""The estimate of λ2 over its true value, on cohorts of 104 scans of 177 volumes from the model.

Needs no data: its cohorts are simulated.

python benchmarks/lambda2.py
"""

import numpy as np

import rccm_prob as rp

for p, true in ((10, 15), (10, 60), (10, 200), (10, 600), (30, 60), (30, 200), (60, 130)):
    cells = []
    for autocorrelation in (0, 0.5, 0.8):
        options = {"n_rois": p, "lambda2": true, "autocorrelation": autocorrelation}
        cohorts = (rp.simulate(2, seed=100 + s, **options) for s in range(20 if p == 10 else 3))
        ratios = [float(rp.fit(cohort, 2, progress=False).lambda2) / true for cohort in cohorts]
        cells.append(f"AR {autocorrelation}: {np.mean(ratios):.2f} ± {np.std(ratios, ddof=1):.2f}")
    print(f"{p} ROIs, λ2 = {true}:", "; ".join(cells), flush=True)
