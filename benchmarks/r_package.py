"""Call the authors' R package, if it is installed, on a cohort of the paper's size."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

R_CALL = """
a <- commandArgs(TRUE); v <- as.numeric(a[-1]); setwd(a[1])
y <- array(readBin("series", "double", 104 * 177 * 10), c(10, 177, 104))
x <- lapply(1:104, function(k) t(y[, , k]))
run <- function() rccm::rccm(x, lambda1 = v[1], lambda2 = v[2], lambda3 = v[3], nclusts = v[4])
fit <- run()
seconds <- system.time(run())[["elapsed"]]
writeBin(c(seconds, rowMeans(fit$weights), fit$Omega0, fit$Omegas), "answer")
"""


def has_r():
    probe = ["Rscript", "-e", "library(rccm)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def fit_in_r(cohort, count, penalties):
    """Seconds, weights, cluster matrices and subject matrices."""
    with tempfile.TemporaryDirectory() as folder:
        np.stack(cohort.series).tofile(Path(folder, "series"))
        Path(folder, "call.R").write_text(R_CALL)
        arguments = [f"{folder}/call.R", folder, *map(str, (*penalties, count))]
        subprocess.run(["Rscript", *arguments], check=True, capture_output=True)
        answer = np.fromfile(Path(folder, "answer"))
    matrices = answer[1 + count :].reshape(-1, 10, 10)
    clusters, subjects = np.split((matrices + matrices.transpose(0, 2, 1)) / 2, [count])
    return answer[0], answer[1 : 1 + count], clusters, subjects
